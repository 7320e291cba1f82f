package clustertest

import (
	"syscall"
	"testing"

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

func TestSlurmMarksANodeDown(t *testing.T) {
	c := newSlurmCluster(t)
	j := c.prepare(salloc([]string{"-n4", "--no-kill"}, c.ftrun(c.relay()...))).start()
	j.awaitRelay(4)
	c.gamma.killAll()
	c.alpha.shell("scontrol update NodeName=gamma State=DOWN Reason=test")
	j.awaitRelay(2)
	j.stopRelay(2, 3)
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
