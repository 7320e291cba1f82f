package hosts

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Component is the number of one part of a heterogeneous job, as srun's --het-group
// takes it. An ordinary job has one, which is empty.
type Component string

// Variable returns the name that one of Slurm's variables has for the component.
func (c Component) Variable(name string) string {
	if c == "" {
		return name
	}
	return name + "_HET_GROUP_" + string(c)
}

func (c Component) holds(h Host) bool { return h.Component == c && (h.Allocated || h.Via == Srun) }

func components(getenv func(string) string) (all []Component) {
	for c := Component("0"); getenv(c.Variable("SLURM_JOB_NODELIST")) != ""; c = Component(strconv.Itoa(len(all))) {
		all = append(all, c)
	}
	if all == nil {
		return []Component{""}
	}
	return all
}

// slurmHosts returns the nodes of the enclosing allocation, or nil outside one. A node
// that is in two components is two hosts, since no step can have the resources of both.
func slurmHosts(getenv func(string) string) (all []Host, err error) {
	for _, component := range components(getenv) {
		nodes, err := component.nodes(getenv)
		if err != nil {
			return nil, err
		}
		all = append(all, nodes...)
	}
	return all, nil
}

func (c Component) nodes(getenv func(string) string) ([]Host, error) {
	nodeList := cmp.Or(getenv(c.Variable("SLURM_JOB_NODELIST")), getenv("SLURM_NODELIST"))
	if nodeList == "" {
		return nil, nil
	}
	nodes, err := parseList(nodeList)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.Variable("SLURM_JOB_NODELIST"), err)
	}
	for i := range nodes {
		nodes[i].Allocated, nodes[i].Component = true, c
	}
	// Inside a step, the tasks describe that step's nodes only. The CPUs always
	// describe the whole allocation.
	for _, variable := range []string{c.Variable("SLURM_TASKS_PER_NODE"), c.Variable("SLURM_JOB_CPUS_PER_NODE")} {
		text := getenv(variable)
		if text == "" {
			continue
		}
		var counts []int
		if counts, err = parseRepeats(text, len(nodes)); err != nil {
			err = fmt.Errorf("%s=%s: %w", variable, quote(text), err)
			continue
		}
		for i := range nodes {
			nodes[i].Slots = counts[i]
		}
		break
	}
	if err != nil {
		return nil, err
	}
	return nodes, nil
}

// parseRepeats reads "2(x3),1" as 2, 2, 2, 1.
func parseRepeats(text string, nodes int) ([]int, error) {
	mismatch := fmt.Errorf("it does not describe the allocation's %d nodes", nodes)
	var counts []int
	for item := range strings.SplitSeq(text, ",") {
		value, times := item, "1"
		if open, closed := strings.CutSuffix(item, ")"); closed {
			value, times, _ = strings.Cut(open, "(x")
		}
		count, errCount := parseCount(value)
		repeats, errRepeats := parseCount(times)
		if err := cmp.Or(errCount, errRepeats); err != nil {
			return nil, err
		}
		if len(counts)+repeats > nodes {
			return nil, mismatch
		}
		counts = append(counts, slices.Repeat([]int{count}, repeats)...)
	}
	if len(counts) != nodes {
		return nil, mismatch
	}
	return counts, nil
}
