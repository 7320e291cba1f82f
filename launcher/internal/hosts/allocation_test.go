package hosts

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestStepsAskForAllOfANodesGPUs(t *testing.T) {
	for _, c := range []struct {
		request, held, want string
		split               bool
	}{
		{"", "", "0", false},
		{"TresPerNode=gres:gpu:2", "gpu:4(IDX:0-3)", "0", false},
		{"TresPerTask=cpu=4", "", "0", false},
		{"TresPerTask=gres:gpu:1", "gpu:2(IDX:0-1)", "2", true},
		{"TresPerTask=cpu=1,gres/gpu=1", "gpu:a100:2(IDX:0,2),gpu:v100:1(IDX:5)", "3", true},
		{"TresPerTask=gres/gpu:a100=1\n TresBind=gres/gpu:none", "gpu:a100:2(IDX:0-1)", "2", false},
		{"TresPerJob=gres/gpu:4\n NtasksPerTRES=2", "gpu:3(IDX:0-2)", "3", true},
		{"TresPerJob=gres:gpu:4\n TresPerNode=gres:gpu:2", "gpu:4(IDX:0-3)", "0 gpu:2", false},
		{"TresPerJob=gres/gpu:4\n TresPerNode=gres/nic:1", "nic:1(IDX:0),gpu:1(IDX:3)", "1 nic:1", false},
		{"TresPerJob=gres/gpu:1", "", "0 none", false},
	} {
		a, ok := parseAllocation("7", "JobId=71 JobName=other\n NodeList=x\n TresPerJob=gres/gpu:9\n\n"+
			"JobId=7 JobName=mine\n ReqNodeList=(null)\n NodeList=n[1-2]\n  Nodes=n[1-2] CPU_IDs=0-1 Mem=9 GRES="+c.held+"\n "+c.request+
			"\n\nJobId=8 JobName=next\n TresPerTask=gres/gpu=9\n")
		left, lost := a.update([]Host{{Name: "n2", Via: Srun, Allocated: true}, {Name: "n3", Via: Srun, Allocated: true}}, "")
		if !ok || len(left) != 1 || strings.TrimSpace(fmt.Sprintln(left[0].GPUs, left[0].GRES)) != c.want || left[0].SplitGPUs != c.split || !slices.Equal(lost, []string{"n3"}) {
			t.Errorf("%q on %q gave %+v and lost %v; want %q, %t", c.request, c.held, left, lost, c.want, c.split)
		}
	}
	for _, text := range []string{"", "JobId=71 JobName=x\n NodeList=a\n", "JobId=7 JobName=x\n NodeList=(null)\n"} {
		if a, ok := parseAllocation("7", text); ok {
			t.Errorf("%q gave %+v", text, a)
		}
	}
}
