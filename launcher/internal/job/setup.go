package job

import (
	"cmp"
	"crypto/rand"
	"os"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// joinTimePerRank is what a crowd of ranks on one host adds to the time in which
// two of them must connect, since they starve each other.
const joinTimePerRank = 50 * time.Millisecond

// mayBeSetUp waits for every host, since their addresses decide where ranks listen.
func (all *agents) mayBeSetUp() bool {
	return all.routes == nil && all.coordinator.Failure() == nil && !slices.ContainsFunc(all.list, func(h *host) bool { return h.machine == nil })
}

// setUp has the agents start their ranks.
func (all *agents) setUp(traceEvents int, kills []kill.Order) {
	machines := make([]remote.Machine, len(all.list))
	for i, h := range all.list {
		machines[i] = *h.machine
	}
	all.routes = remote.NewRoutes(machines)
	c, job := all.config, all.coordinator.Job
	welcome := control.Welcome{
		Size:        len(job.Ranks),
		Secret:      make([]byte, control.SecretBytes),
		Detector:    c.Detector,
		Eager:       c.Eager,
		Encrypt:     c.Encrypt,
		Job:         c.JobID,
		Launch:      c.LaunchID,
		Ports:       c.Ports,
		Listen:      all.routes.Listen(),
		Heartbeat:   min(time.Second, c.HangTimeout/5),
		LinkTimeout: job.Lease(),
		TraceEvents: traceEvents,
	}
	_, _ = rand.Read(welcome.Secret)
	if welcome.Listen != "" {
		welcome.LinkTimeout = max(job.Lease(), time.Duration(len(job.Ranks))*joinTimePerRank)
	}
	for _, h := range all.list {
		h.heardAt = all.loop.clock.Now()
		h.outbox.Send(link.ToAgent{Setup: all.setupFor(h, welcome, kills)})
	}
}

func (all *agents) setupFor(h *host, welcome control.Welcome, kills []kill.Order) *link.Setup {
	c := all.config
	for _, other := range all.list {
		if other == h || other.machine.SameKernel(*h.machine) {
			welcome.LocalSize += len(other.view.Ranks)
		}
	}
	if c.Bind {
		welcome.LocalCores = h.machine.CPUs
	}
	setup := &link.Setup{
		Share: link.Share{Bind: c.Bind, SplitCores: c.SplitCores},
		Args:  c.Args, Env: append([]string{sameHashes()}, c.Env...), JobEnv: h.JobEnvironment(), Path: c.Path, Dir: c.Dir, LaunchDir: c.LaunchDir,
		Welcome: welcome, HangTimeout: c.HangTimeout, Options: c.Options, JobDir: c.JobDir,
	}
	if c.Slots != nil {
		setup.Slots, setup.SlotCount = c.Slots[h.view.Index], h.Slots
	}
	if c.SplitGPUs {
		setup.Share.GPUs = link.OwnGPUs
	} else if h.SplitGPUs {
		setup.Share.GPUs = link.SchedulersGPUs
	}
	if h.view.Remote {
		setup.Lease = all.coordinator.Job.Lease()
	}
	for _, r := range h.view.Ranks {
		setup.Ranks = append(setup.Ranks, r.Number)
	}
	for _, order := range kills {
		if order.Point != "" && all.of(order.Rank) == h {
			setup.Kills = append(setup.Kills, order)
		}
	}
	return setup
}

// sendDirectories gives each host the addresses by which it reaches the others.
func (all *agents) sendDirectories() {
	directory := all.coordinator.Job.Directory()
	for from := range all.list {
		for to := range all.list {
			directory.Hosts[to].Addresses = all.routes.Addresses(from, to)
		}
		all.send([]int{from}, coordinator.Order{Ranks: &control.ToRank{Directory: &directory}})
	}
}

// sameHashes makes a string hash alike in all ranks of a Python program, on whichever host. They
// then also go through a set in the same order.
func sameHashes() string {
	const name = "PYTHONHASHSEED"
	return name + "=" + cmp.Or(os.Getenv(name), "0")
}
