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
	t.Setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
	const all = "CUDA_VISIBLE_DEVICES=4,5,6,7"
	split := link.Share{SplitGPUs: true}
	for _, c := range []struct {
		shares    shares
		env, want []string
	}{
		{shares{ranks: 2, procs: 8}, []string{all}, []string{"FTRUN_CPUS=1,3,5,7", "GOMAXPROCS=4", all}},
		{shares{ranks: 2, procs: 6}, nil, []string{"GOMAXPROCS=3"}},
		{shares{ranks: 64, procs: 8}, nil, []string{"GOMAXPROCS=2"}},
		{shares{ranks: 2048, procs: 8}, nil, []string{"GOMAXPROCS=1"}},
		{shares{ranks: 2, procs: 8}, []string{"GOMAXPROCS=1"}, []string{"GOMAXPROCS=1"}},
		{shares{ranks: 2, Share: split}, []string{all}, []string{"CUDA_VISIBLE_DEVICES=6,7"}},
		{shares{ranks: 8, Share: split}, []string{all}, []string{"CUDA_VISIBLE_DEVICES=4"}},
		{shares{ranks: 2, Share: split, given: []string{all}}, []string{all}, []string{all}},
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
