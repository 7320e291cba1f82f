package hosts

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// slurmHosts returns the nodes of the enclosing allocation, or nil outside one.
func slurmHosts(getenv func(string) string) ([]Host, error) {
	nodeList := cmp.Or(getenv("SLURM_JOB_NODELIST"), getenv("SLURM_NODELIST"))
	if nodeList == "" {
		return nil, nil
	}
	nodes, err := parseList(nodeList)
	if err != nil {
		return nil, fmt.Errorf("SLURM_JOB_NODELIST: %w", err)
	}
	for i := range nodes {
		nodes[i].Allocated = true
	}
	// Inside a step, the tasks describe that step's nodes only. The CPUs always
	// describe the whole allocation.
	for _, variable := range []string{"SLURM_TASKS_PER_NODE", "SLURM_JOB_CPUS_PER_NODE"} {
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
