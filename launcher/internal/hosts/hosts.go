// Package hosts finds the hosts of a job, in the forms that other launchers and
// batch systems use, and places ranks on them.
//
// A name that this package returns holds only letters, digits and punctuation
// that means nothing to a shell, and never starts with a dash.
package hosts

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
)

// Via is the way to start an agent on a host.
type Via int

// The ways to start an agent.
const (
	// Direct is for the launcher's own host.
	Direct Via = iota
	SSH
	Srun
	// Member is for a host that has connected to the coordinator of a job with a directory.
	Member
)

// Host is one host of a job.
type Host struct {
	// Name is a host name, or an IP address without brackets.
	Name string
	// User is the login name, or empty to leave the choice to ssh.
	User  string
	Slots int
	// MaxSlots is a hard limit on the host's ranks. Zero means none.
	MaxSlots int
	Via      Via
	// Allocated says that the host comes from Slurm's node list, and not from the user.
	Allocated bool
	// Component is the part of a heterogeneous job of Slurm's that the host belongs to.
	Component Component
	// GPUs and GRES are what a step on the host must ask for, since it cannot inherit them.
	GPUs int
	GRES string
	// SplitGPUs says that the job asked for each task to have its own GPUs.
	SplitGPUs bool
	// Net, if set, is the --net with which the host has joined a job.
	Net string
}

// Options are the flags that choose hosts.
type Options struct {
	// Lists holds every value of -H.
	Lists []string
	File  string
	// CustomSSH says that the user named a remote shell. It then reaches every
	// other host, also in a Slurm allocation.
	CustomSSH bool
	// Warn is told of what the user might not expect.
	Warn func(message string)
}

// Find returns the hosts named by the first of these that is present: -H, a
// hostfile, a Slurm allocation, another scheduler's. Without any, it returns this
// host with a slot for each CPU. Beside a hostfile, -H picks some of the file's hosts.
func Find(ctx context.Context, o Options) ([]Host, error) {
	found, err := find(ctx, o, os.Getenv, thisMachine())
	if err != nil || os.Getenv("SLURM_JOB_ID") == "" {
		return found, err
	}
	for _, component := range components(os.Getenv) {
		id := os.Getenv(component.Variable("SLURM_JOB_ID"))
		if !slices.ContainsFunc(found, component.holds) {
			continue
		}
		now, known := parseAllocation(id, askSlurm(ctx, "scontrol", "--details", "show", "job", id))
		if !known {
			o.Warn(fmt.Sprintf("scontrol does not describe job %s, so ranks may lack some of its GPUs", id))
			continue
		}
		var lost []string
		if found, lost = now.update(found, component); len(found) == 0 {
			return nil, fmt.Errorf("job %s has lost all of its nodes", id)
		}
		for _, name := range lost {
			o.Warn(fmt.Sprintf("going on without host %s, which the allocation has lost", name))
		}
	}
	return found, nil
}

func find(ctx context.Context, o Options, getenv func(string) string, self identity) ([]Host, error) {
	allocated, err := slurmHosts(getenv)
	var found []Host
	switch {
	case len(o.Lists) > 0 && o.File != "":
		found, err = pickFromFile(strings.Join(o.Lists, ","), o.File)
	case len(o.Lists) > 0:
		if found, err = parseList(strings.Join(o.Lists, ",")); err != nil {
			err = fmt.Errorf("-H: %w", err)
		}
	case o.File != "":
		found, err = readFile(o.File)
	case err != nil || allocated != nil:
		found = allocated
	default:
		if found, err = batchHosts(getenv); err == nil && found == nil {
			return []Host{{Name: self.hostname, Slots: runtime.NumCPU(), Via: Direct}}, nil
		}
	}
	if err != nil {
		return nil, err
	}
	found = slices.DeleteFunc(found, func(h Host) bool { return h.Slots == 0 })
	if len(found) == 0 {
		return nil, errors.New("every host has 0 slots")
	}
	chooseVia(ctx, found, allocated, o.CustomSSH, self)
	return found, nil
}

// chooseVia uses srun even for the launcher's own node, so that its ranks get
// all of the node's allocated CPUs and not just those of the launcher's step.
func chooseVia(ctx context.Context, found, allocated []Host, customSSH bool, self identity) {
	componentOf := map[string]Component{}
	for _, h := range slices.Backward(allocated) {
		componentOf[h.Name] = h.Component
	}
	var unknown []*Host
	for i := range found {
		h := &found[i]
		component, inAllocation := componentOf[h.Name]
		if !h.Allocated {
			h.Component = component
		}
		switch {
		case inAllocation && h.User == "" && !customSSH:
			h.Via = Srun
		case h.User != "" && h.User != self.user:
			h.Via = SSH
		case self.isNamed(h.Name):
			h.Via = Direct
		default:
			h.Via = SSH
			unknown = append(unknown, h)
		}
	}
	// A custom command may give names a meaning of its own, such as containers.
	if !customSSH {
		self.markAliases(ctx, unknown)
	}
}
