package clustertest

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestSlurmNeedsNoFlags(t *testing.T) {
	skipIfShort(t)
	c := newSlurmCluster(t)
	j := c.prepare(salloc([]string{"-n3"}, []string{testjob.Build(t, "launcher/ftrun"), "uname", "-n"}))
	wantLines(t, j.start().finish(0).Stdout, "beta", "beta", "gamma")

	j = c.prepare(salloc(nil, c.ftrun("cat")))
	j.cmd.Env = append(j.cmd.Env, "SLURM_LABELIO=1")
	checkStandardStreams(t, j)

	line := c.ftrun("true")
	for _, h := range []*host{c.alpha, c.beta} {
		h.install(line[0], "/run/bin/ftrun")
	}
	line[0] = "/run/bin/ftrun"
	wantParts(t, c.prepare(salloc(nil, line)).start().finish(127).Stderr, "/run/bin/ftrun is missing on host gamma")
}

// The first job loses gamma while it runs. The second starts before Slurm has
// noticed, and the third after.
func TestSlurmGoesOnWithTheNodesThatAreLeft(t *testing.T) {
	testjob.SkipSlow(t)
	forEachSlurm(t, func(t *testing.T, c *cluster) {
		again := quoted(c.ftrun("sh", "-c", `echo $0 $(uname -n) $CUDA_VISIBLE_DEVICES`))
		j := c.sbatch(fmt.Sprintf("set -e; %s\n%s unnoticed\nuntil [ -e down ]; do sleep 0.1; done\n%[2]s down", quoted(c.ftrun(c.relay()...)), again),
			"-n4", "--no-kill", "--gpus-per-task=1").start()
		j.awaitRelay(4)
		c.gamma.killAll()
		j.awaitRelay(2)
		c.write("stop", "")
		j.await("the second job has run", func() bool { return strings.Count(j.stdout.String(), "unnoticed") == 2 })
		c.alpha.shell("scontrol update NodeName=gamma State=DOWN Reason=test; touch down")
		result := j.finish(0)
		wantLines(t, result.Stdout, "lost [2 3]", "unnoticed beta 0", "unnoticed beta 1", "down beta 0", "down beta 1")
		wantParts(t, result.Stderr, "without host gamma: cannot reach", "without host gamma, which the allocation has lost")
	})
}

func TestSlurmMarksANodeDown(t *testing.T) {
	skipIfShort(t)
	c := newSlurmCluster(t)
	j := c.prepare(salloc([]string{"-n4", "--no-kill"}, c.ftrun(c.relay()...))).start()
	j.awaitRelay(4)
	c.gamma.killAll()
	c.alpha.shell("scontrol update NodeName=gamma State=DOWN Reason=test")
	j.awaitRelay(2)
	j.stopRelay(2, 3)
}

func TestFtrunUnderSrunIsOneJob(t *testing.T) {
	skipIfShort(t)
	forEachSlurm(t, func(t *testing.T, c *cluster) {
		line := quoted(c.ftrun("sh", "-c", "echo $FTRUN_RANK/$FTRUN_SIZE $(uname -n)"))
		result := c.sbatch("srun "+line, "-n4").start().finish(0)
		wantLines(t, result.Stdout, "0/4 beta", "1/4 beta", "2/4 gamma", "3/4 gamma")
		wantParts(t, result.Stderr, "srun started ftrun 4 times")

		result = c.sbatch(`srun sh -c '"$@" || exit' sh `+quoted(c.ftrun("true")), "-n4").start().finish(2)
		wantParts(t, result.Stderr, "leave out srun")
	})
}

func TestSlurmKeepsNothingOfAKilledLauncher(t *testing.T) {
	skipIfShort(t)
	c := newSlurmCluster(t)
	// The allocation outlives the launcher, so Slurm's own clean-up cannot help.
	j := c.prepare(salloc([]string{"-n4"}, append([]string{"sh", "-c", `"$@"; exec sleep 600`, "sh"}, c.ftrun(c.relay()...)...))).start()
	j.awaitRelay(4)
	c.alpha.signal(syscall.SIGKILL, named("ftrun"))
	j.await("the steps have ended", func() bool {
		return !c.alpha.runs("srun") && !c.beta.runs("relay") && !c.gamma.runs("relay") && c.alpha.runs("sleep")
	})
	c.alpha.signal(syscall.SIGKILL, named("sleep"))
	await(t, "the job has ended", j.hasEnded)
	j.awaitNothingLeft()
}

// A step that ends with unread input resets its connection, and output in it is lost.
func TestOutputSurvivesASlowSrun(t *testing.T) {
	skipIfShort(t)
	c := newSlurmCluster(t)
	const size = 500_000
	script := fmt.Sprintf(`echo ready >&2; until [ -e go ]; do sleep 0.05; done; yes | head -c %d`, size)
	j := c.prepare(salloc([]string{"-n2"}, c.ftrun("--hang-timeout", "30s", "sh", "-c", script))).start()
	j.await("both ranks are ready", func() bool { return strings.Count(j.stderr.String(), "ready") == 2 })
	c.alpha.signal(syscall.SIGSTOP, named("srun"))
	c.write("go", "")
	// The pause is the test: it gives the agents time to finish unheard.
	time.Sleep(2 * time.Second)
	c.alpha.signal(syscall.SIGCONT, named("srun"))
	if got := len(j.finish(0).Stdout); got != 2*size {
		t.Errorf("got %d bytes, want %d", got, 2*size)
	}
}

func TestHeterogeneousJob(t *testing.T) {
	skipIfShort(t)
	forEachSlurm(t, func(t *testing.T, c *cluster) {
		// A cluster's OOMKillStep reaches a batch script in this variable.
		const prelude = `greet() { echo hello; }; export -f greet; export SLURM_OOM_KILL_STEP=1; `
		show := quoted(c.ftrun("bash", "-c", `echo $FTRUN_RANK $(uname -n) $(nproc) gpus=$CUDA_VISIBLE_DEVICES $SLURM_CPUS_PER_TASK $(greet) $SLURM_OOM_KILL_STEP`))
		line := strings.Fields("salloc --quiet -N1 -wbeta -n1 -c2 : -N1 -wgamma -n2 -c1 --gpus-per-task=1 bash -c")
		result := c.prepare(append(line, prelude+show)).start().finish(0)
		wantLines(t, result.Stdout+result.Stderr, "0 beta 2 gpus= 2 hello 0", "1 gamma 2 gpus=0 1 hello 0", "2 gamma 2 gpus=1 1 hello 0")
	})
}
