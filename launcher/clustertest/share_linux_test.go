package clustertest

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// showShare prints who started it, its node, and its CPU mask, GPUs and memory limit.
const showShare = `echo "$0 $(uname -n) $(taskset -p $$ | sed 's/.* //') gpus=$CUDA_VISIBLE_DEVICES kib=$(ulimit -m) user=$(id -un)"`

// A nodeShare is what a node's tasks or ranks have: their CPUs together, and the rest
// each for itself.
type nodeShare struct {
	cpus uint64
	each string
}

func readShares(t *testing.T, output, starter string) map[string]nodeShare {
	t.Helper()
	nodes := map[string]nodeShare{}
	for _, line := range slices.Sorted(strings.Lines(output)) {
		if fields := strings.Fields(line); fields[0] == starter {
			mask, err := strconv.ParseUint(fields[2], 16, 64)
			must(t, err)
			node := nodes[fields[1]]
			each := append(strings.Fields(node.each), strings.Join(fields[3:], ";"))
			nodes[fields[1]] = nodeShare{node.cpus | mask, strings.Join(slices.Sorted(slices.Values(each)), " ")}
		}
	}
	return nodes
}

func TestRanksGetWhatSrunGivesAndSaveOnScancel(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	requests := []struct{ options, prelude, want string }{
		{"-n4 -c1", "", "gpus=;kib=2048000;user=user"},
		{"-n4 -c1", "export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK", "kib=2048000"},
		{"-n4 --gpus-per-task=1", "", "gpus=1;"},
		{"-n4 --gpus=4", "", "gpus=0,1;"},
		{"--gpus=4 --ntasks-per-gpu=1", "", "gpus=1;"},
		{"-n4", "export SLURM_EXACT=1", "kib=2048000"},
	}
	if testjob.Long() {
		requests = append(requests, []struct{ options, prelude, want string }{
			{"-n2 -c1 --mem-per-cpu=300", "", "kib=307200"},
			{"-n2 -c2 --mem=500 --gres=gpu:1", "", "gpus=0;kib=512000"},
			{"-n4 --gpus-per-node=2 --mem-per-gpu=300", "", "gpus=0,1;kib=614400"},
			{"-n4 --gpus=4 --cpus-per-gpu=1", "", "gpus=0,1;"},
			{"-n4 --gpus=2 --ntasks-per-gpu=2", "", "gpus=0;"},
			{"-n2 --gpus=fake:3", "", "gpus=0,1;"},
			{"-n4 --gpus=4 --gpu-bind=single:1", "", "gpus=1;"},
			{"-n2 --gpus-per-task=2", "", "gpus=0,1;"},
			{"-n3 --gpus-per-task=1", "", "gpus=1;"},
			{"--ntasks-per-node=2 --exclusive --gres=gpu:1", "", "gpus=0"},
		}...)
	}
	// Several clusters share the requests, since each takes seconds.
	for some := range slices.Chunk(requests, 3) {
		t.Run(some[0].options, func(t *testing.T) {
			forEachSlurm(t, func(t *testing.T, c *cluster) {
				for _, request := range some {
					show := quoted([]string{"sh", "-c", showShare})
					// ftrun takes the script's place, so Slurm has no reason to end the job before it.
					j := c.sbatch(strings.Join([]string{
						"set -e", request.prelude, "srun " + show + " srun", quoted(c.ftrun()) + " " + show + " ftrun", "echo shown", "exec " + quoted(c.ftrun(saver...)),
					}, "\n"), strings.Fields(request.options)...).start()
					j.await("the shares are shown", func() bool { return strings.Contains(j.stdout.String(), "shown") })
					shown, _, _ := strings.Cut(j.stdout.String(), "shown")
					got, want := readShares(t, shown, "ftrun"), readShares(t, shown, "srun")
					if !maps.Equal(got, want) || len(got) != 2 || !strings.Contains(got["beta"].each, request.want) {
						t.Errorf("%v: ranks got %+v, and srun's tasks %+v", request, got, want)
					}
					j.checkAllSave(strings.Count(shown, "srun"), func() { c.scancel() })
				}
			})
		})
	}
}

// Under salloc, only the nodes' processes are sent SIGTERM. A script's shell dies of it.
func TestOtherWaysToCancel(t *testing.T) {
	skipIfShort(t)
	forEachSlurm(t, func(_ *testing.T, c *cluster) {
		c.prepare(salloc([]string{"-n4"}, c.ftrun(saver...))).start().checkAllSave(4, func() { c.scancel() })
		c.sbatch(quoted(c.ftrun(saver...))+"\necho after", "-n4").start().checkAllSave(4, func() { c.scancel() })
		c.sbatch("exec "+quoted(c.ftrun(saver...)), "-n4").start().checkAllSave(4, func() { c.scancel("--signal=TERM") })
		c.sbatch("exec "+quoted(c.ftrun(saver...)), "-n4").start().checkAllSave(4, func() { c.scancel("--signal=TERM", "--batch") })
	})
}

func TestBindToCore(t *testing.T) {
	testjob.SkipSlow(t)
	c := newSlurmCluster(t)
	show := []string{"sh", "-c", `echo $FTRUN_RANK $FTRUN_CPUS $(taskset -cp $$ | sed 's/.* //') $GOMAXPROCS $SLURM_CPUS_PER_TASK`}
	run := func(flags ...string) string {
		return c.prepare(salloc([]string{"-n4", "-c1"}, c.ftrun(append(flags, show...)...))).start().finish(0).Stdout
	}
	wantLines(t, run("--bind-to", "core"), "0 0 0 2 1", "1 1 1 2 1", "2 0 0 2 1", "3 1 1 2 1")
	wantLines(t, run("-np", "2", "-x", "GOMAXPROCS=7"), "0 0 0,1 7 1", "1 1 0,1 7 1")
}
