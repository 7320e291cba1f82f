//go:build linux

package main

import (
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// startBatch starts a job as a scheduler does, with its variables and without a terminal.
func startBatch(t *testing.T, env []string, args ...string) *launch {
	t.Helper()
	l := prepare(t, args...)
	l.Env, l.SysProcAttr = append(l.Env, env...), &syscall.SysProcAttr{Setsid: true}
	return l.start()
}

var lsf, pbs = []string{"LSB_JOBID=1"}, []string{"PBS_JOBID=1.server"}

func TestLSFEndsAProgramThatKnowsOnlyTerm(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := startBatch(t, lsf, with("-np", "2", "--grace", "1h", "sh", "-c", `"$0" save; exit $?`, program(t, "saver"))...)
		ranks := l.ready(2)
		signalAll(append(families(watchdogs(parent(ranks[0]), parent(ranks[1]))...), l.Process.Pid), syscall.SIGINT)
		l.awaitStderr("^stopping", 2)
		l.signal(l.Process.Pid, syscall.SIGTERM)
		l.release().exits(75).printsLines("saved without []", "saved without []", closedOnce, closedOnce)
	})
}

func TestProgramThatCatchesInterruptGetsNoTerm(t *testing.T) {
	t.Parallel()
	// The agent sends SIGCONT after any SIGTERM.
	l := startBatch(t, pbs, "-np", "1", "--grace", "1h", "sh", "-c",
		`trap 'echo INT' INT; trap 'echo TERM' TERM; trap exit CONT; echo ready 0 $$ >&2; while :; do sleep 0.05; done`)
	l.ready(1)
	signalAll(families(l.Process.Pid), syscall.SIGINT)
	l.exits(130).prints("INT\n")
}

func TestKillCanSendInterruptUnderLSF(t *testing.T) {
	t.Parallel()
	l := startBatch(t, lsf, "-np", "2", "--kill", "1@0s:INT", program(t, "probe"), "until", "go")
	l.awaitStderr("rank 1 crashed: killed by SIGINT", 1)
	l.release().exits(0).prints("lost [1]\n")
}

func TestCheckpointSavesAtAWarningAndAtTheEnd(t *testing.T) {
	t.Parallel()
	for _, signals := range [][2]syscall.Signal{{syscall.SIGUSR2, syscall.SIGINT}, {syscall.SIGXCPU, syscall.SIGHUP}} {
		// The wrapper dies of the warning.
		l := startBatch(t, pbs, "-np", "2", "sh", "-c", `ulimit -c 0; "$@"; exit $?`, "sh",
			testjob.BuildExample(t, "heat"), "--size=16", "--steps=1000000000", "--every=1000000000", "--dir=saves")
		holds := func(pattern string) bool {
			found, _ := filepath.Glob(filepath.Join(l.Dir, "saves", pattern))
			return found != nil
		}
		l.await("checkpoint.Run to begin", func() bool { return holds("lock") })
		signalAll(families(l.Process.Pid), signals[0])
		l.await("a save", func() bool { return holds("save-*/blocks-*") })
		signalAll(families(l.Process.Pid), signals[1])
		if l.exits(75); matches("crashed", l.stderr.String()) > 0 {
			l.fatalf("a signal cost a rank")
		}
	}
}

func TestEachRankGetsAWarningOnce(t *testing.T) {
	t.Parallel()
	l := start(t, "--ssh", program(t, "fakessh"), "-H", "localhost,"+hostA, program(t, "probe"), "until", "go")
	ranks := l.ready(2)
	hosts, launcher := watchdogs(ranks...), l.Process.Pid
	for i, targets := range []func() []int{
		func() []int { return append(families(hosts...), launcher) },
		func() []int { return append(families(hosts[0]), launcher) },
		func() []int { return slices.Concat(hosts, []int{parent(ranks[0]), parent(ranks[1]), launcher}) },
	} {
		// The launcher's messages keep their order, so a second SIGUSR2 would not come later
		// than SIGUSR1.
		signalAll(targets(), syscall.SIGUSR2)
		l.await("SIGUSR2", func() bool { return matches("signal 2$", l.stdout.String()) >= 2*(i+1) })
		l.signal(launcher, syscall.SIGUSR1)
		l.await("SIGUSR1", func() bool { return matches("signal 1$", l.stdout.String()) == 2*(i+1) })
	}
	if matches("signal 2$", l.release().exits(0).says().stdout.String()) != 6 {
		l.fatalf("want three of each signal on each rank")
	}
}

func TestRemoteRanksGetTheEnvironmentOfABatchJob(t *testing.T) {
	t.Parallel()
	job := []string{
		"LOADEDMODULES=gcc/13", "BASH_FUNC_greet%%=() { echo hello\n}", "SGE_TASK_ID=7", "GIVEN=job", "PATH=/opt/module/bin:/usr/bin:/bin",
		"TMPDIR=/local", "CUDA_VISIBLE_DEVICES=3", "SSH_AUTH_SOCK=/local/agent", "PBS_NODENUM=0",
	}
	const show = `echo $LOADEDMODULES $(greet 2>&-) $SGE_TASK_ID $GIVEN $PATH $TMPDIR $CUDA_VISIBLE_DEVICES $SSH_AUTH_SOCK $PBS_NODENUM`
	const inJob, outside = "gcc/13 hello 7 flag /opt/module/bin:/usr/bin:/bin\n", "flag /usr/bin:/bin\n"
	for _, c := range []struct{ scheduler, host, want string }{
		{"PBS_JOBID", hostA, inJob}, {"LSB_JOBID", hostA, inJob}, {"PE_HOSTFILE", hostA, inJob}, {"NONE", hostA, outside}, {"PBS_JOBID", "guest@" + hostA, outside},
	} {
		startBatch(t, append(job, c.scheduler+"=1"), "--ssh", program(t, "fakessh"), "-H", c.host, "-x", "GIVEN=flag", "bash", "-c", show).exits(0).prints(c.want)
	}
	startBatch(t, []string{"PBS_JOBID=1", "OMP_NUM_THREADS=9999"}, "--ssh", program(t, "fakessh"), "-H", hostA, "--split-cores", "sh", "-c", "test $OMP_NUM_THREADS -lt 9999").exits(0)
}
