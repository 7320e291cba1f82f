package agent

import (
	"fmt"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// twoSockets has four cores of two threads, numbered in turn across the sockets.
func twoSockets() [][]int {
	sysfs := fstest.MapFS{}
	for cpu := range 8 {
		dir := fmt.Sprintf("cpu%d/topology/", cpu)
		sysfs[dir+"thread_siblings_list"] = &fstest.MapFile{Data: fmt.Appendf(nil, "%d,%d\n", cpu%4, cpu%4+4)}
		sysfs[dir+"core_siblings_list"] = &fstest.MapFile{Data: []byte([]string{"0,2,4,6\n", "1,3,5,7\n"}[cpu%2])}
	}
	return byCore([]int{0, 1, 2, 3, 4, 5, 6, 7}, sysfs)
}

func TestSharesKeepCoresAndSocketsWhole(t *testing.T) {
	for ranks, want := range map[int]string{
		1:  "[[0 1 2 3 4 5 6 7]]",
		2:  "[[0 2 4 6] [1 3 5 7]]",
		3:  "[[0 4] [2 6] [1 3 5 7]]",
		8:  "[[0] [4] [2] [6] [1] [5] [3] [7]]",
		10: "[[0] [0] [4] [2] [6] [1] [1] [5] [3] [7]]",
	} {
		var got [][]int
		for local := range ranks {
			got = append(got, shares{ranks: ranks, cores: twoSockets()}.cpus(local))
		}
		if fmt.Sprint(got) != want {
			t.Errorf("%d ranks got %v, want %s", ranks, got, want)
		}
	}
	if got := fmt.Sprint(byCore([]int{1, 4}, fstest.MapFS{})); got != "[[1] [4]]" {
		t.Errorf("without sysfs, the cores are %s", got)
	}
}

func TestARanksEnvironment(t *testing.T) {
	const all = "CUDA_VISIBLE_DEVICES=4,5,6,7"
	gpus, split := []gpuList{{"CUDA_VISIBLE_DEVICES", parseGPUs("4,5,6,7")}}, link.Share{SplitCores: true}
	for _, c := range []struct {
		shares    shares
		env, want []string
	}{
		{shares{ranks: 2, procs: 8}, []string{all}, []string{"FTRUN_CPUS=1,3,5,7", "GOMAXPROCS=4", all}},
		{shares{ranks: 2, procs: 6}, nil, []string{"GOMAXPROCS=3"}},
		{shares{ranks: 64, procs: 8}, nil, []string{"GOMAXPROCS=2"}},
		{shares{ranks: 2048, procs: 8}, nil, []string{"GOMAXPROCS=1"}},
		{shares{ranks: 2, procs: 8}, []string{"GOMAXPROCS=1"}, []string{"GOMAXPROCS=1"}},
		{shares{ranks: 2, gpus: gpus}, []string{all}, []string{"CUDA_VISIBLE_DEVICES=6,7"}},
		{shares{ranks: 8, gpus: gpus}, []string{all}, []string{"CUDA_VISIBLE_DEVICES=4"}},
		{shares{ranks: 2, procs: 8, Share: split}, []string{"OMP_NUM_THREADS=8"}, []string{"OMP_NUM_THREADS=4"}},
		{shares{ranks: 2, procs: 4, Share: split}, nil, []string{"OMP_NUM_THREADS=2"}},
		{shares{ranks: 64, procs: 8, Share: split}, nil, []string{"OMP_NUM_THREADS=1"}},
		{shares{ranks: 2, procs: 8, Share: split, given: []string{"OMP_NUM_THREADS=7"}}, []string{"OMP_NUM_THREADS=7"}, []string{"OMP_NUM_THREADS=7"}},
	} {
		c.shares.cores = twoSockets()
		got := c.shares.environment(1, c.env)
		for _, want := range c.want {
			if !slices.Contains(got, want) {
				t.Errorf("%+v gave %q, want %s", c.shares, got, want)
			}
		}
	}
}

func TestWhichGPUsAreSplit(t *testing.T) {
	const cuda, rocm = "CUDA_VISIBLE_DEVICES=", "ROCR_VISIBLE_DEVICES="
	for _, c := range []struct {
		how        link.GPUShare
		env, given []string
		want       string
	}{
		{link.AllGPUs, []string{cuda + "0,1"}, nil, "[] <nil>"},
		{link.SchedulersGPUs, []string{cuda + "3"}, nil, "[{CUDA_VISIBLE_DEVICES [3]}] <nil>"},
		{link.SchedulersGPUs, []string{cuda + "0,1", rocm}, []string{cuda + "0,1"}, "[] <nil>"},
		{link.OwnGPUs, []string{cuda + "2, GPU-a1"}, []string{cuda + "2, GPU-a1"}, "[{CUDA_VISIBLE_DEVICES [2 GPU-a1]}] <nil>"},
		{link.OwnGPUs, []string{cuda, rocm + "0,1,2"}, nil, "[{ROCR_VISIBLE_DEVICES [0 1 2]}] <nil>"},
		{link.OwnGPUs, []string{cuda + "0,-1,1"}, nil, "[] 2 ranks need a GPU each, but there is only CUDA_VISIBLE_DEVICES=0; use -ppn 1"},
		{link.OwnGPUs, []string{cuda + "NoDevFiles"}, nil, "[] there is no GPU in CUDA_VISIBLE_DEVICES"},
	} {
		if lists, err := gpusToSplit(c.how, 2, c.env, c.given); fmt.Sprint(lists, " ", err) != c.want {
			t.Errorf("%+v gave %v and %v", c, lists, err)
		}
	}
}
