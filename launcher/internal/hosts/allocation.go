package hosts

import (
	"os"
	"regexp"
	"strconv"
	"strings"
)

var (
	nodeListField = regexp.MustCompile(`(?m)^\s*NodeList=(\S+)`)
	nodeDetail    = regexp.MustCompile(`(?m)^\s*Nodes=(\S+) CPU_IDs=.* GRES=(\S*)`)
	requestField  = regexp.MustCompile(`(?m)^\s*(TresPer(?:Job|Node|Socket|Task)|NtasksPerTRES|TresBind)=(\S+)`)
	// heldGPUs matches "gpu:2(IDX:0-1)" and "gpu:a100:2(IDX:0,3)".
	heldGPUs = regexp.MustCompile(`(?:^|,)gpu(?::[^:(,]+)?:(\d+)\(`)
	// askedGPUs matches "gres:gpu:2" and "gres/gpu=1".
	askedGPUs = regexp.MustCompile(`\bgpu\b`)
)

// An allocation is what Slurm's controller says of a job now. The environment says
// only how the job began.
type allocation struct {
	// nodes holds the nodes that are left, and their generic resources.
	nodes map[string]string
	// request holds the fields that say how the job asked for generic resources.
	request map[string]string
}

// parseAllocation reads the output of "scontrol --details show job", which may
// describe the other jobs of an array too.
func parseAllocation(id, text string) (allocation, bool) {
	_, record, found := strings.Cut("\n"+text, "\nJobId="+id+" ")
	record, _, _ = strings.Cut(record, "\nJobId=")
	names := nodeListField.FindStringSubmatch(record)
	if !found || names == nil {
		return allocation{}, false
	}
	left, err := parseList(names[1])
	if err != nil {
		return allocation{}, false
	}
	a := allocation{nodes: map[string]string{}, request: map[string]string{}}
	for _, h := range left {
		a.nodes[h.Name] = ""
	}
	for _, detail := range nodeDetail.FindAllStringSubmatch(record, -1) {
		described, _ := parseList(detail[1])
		for _, h := range described {
			if _, isLeft := a.nodes[h.Name]; isLeft {
				a.nodes[h.Name] = detail[2]
			}
		}
	}
	for _, field := range requestField.FindAllStringSubmatch(record, -1) {
		a.request[field[1]] = field[2]
	}
	return a, true
}

// resources returns what a step of one task must ask for to get all the GPUs that
// the job has on a node. It cannot inherit a request for each task, which would give
// it one task's, or one for the whole job, which one node cannot meet.
func (a allocation) resources(node string) (gpus int, gres string) {
	if !askedGPUs.MatchString(a.request["TresPerJob"] + "," + a.request["TresPerSocket"] + "," + a.request["TresPerTask"]) {
		return 0, ""
	}
	// A step that asks for anything inherits nothing.
	gres = strings.NewReplacer("gres:", "", "gres/", "").Replace(a.request["TresPerNode"])
	if askedGPUs.MatchString(gres) {
		return 0, gres
	}
	for _, held := range heldGPUs.FindAllStringSubmatch(a.nodes[node], -1) {
		count, _ := strconv.Atoi(held[1])
		gpus += count
	}
	if gpus == 0 && gres == "" {
		gres = "none"
	}
	return gpus, gres
}

// splitsGPUs reports whether srun would show each task only its own GPUs.
func (a allocation) splitsGPUs() bool {
	bind := a.request["TresBind"] + os.Getenv("SLURM_GPU_BIND")
	perTask := askedGPUs.MatchString(a.request["TresPerTask"]) || a.request["NtasksPerTRES"] != ""
	return perTask && !strings.Contains(bind, "none") || strings.Contains(bind, "single:") || strings.Contains(bind, "per_task:")
}

// update tells a component's nodes what their steps need, and separates those that it
// has lost.
func (a allocation) update(found []Host, component Component) (left []Host, lost []string) {
	for _, h := range found {
		if _, isLeft := a.nodes[h.Name]; component.holds(h) && h.Allocated && !isLeft {
			lost = append(lost, h.Name)
			continue
		}
		if component.holds(h) && h.Via == Srun {
			h.GPUs, h.GRES = a.resources(h.Name)
			h.SplitGPUs = a.splitsGPUs()
		}
		left = append(left, h)
	}
	return left, lost
}
