//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

func TestFrozenRankIsKilledBeforeItIsDeclared(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "3", "--hang-timeout", "2s", program(t, "probe"), "until", "go")...)
		frozen := l.ready(3)[2]
		l.signal(frozen, syscall.SIGSTOP)
		l.awaitStderr("crashed", 1)
		if err := guardedKill(frozen, syscall.SIGCONT); err == nil {
			l.fatalf("the evicted rank is still there to be woken")
		}
		l.release().exits(0).prints("lost [2]\n").says("rank 2.* crashed: evicted after 2s of silence; 2 ranks go on")
	})
}

func TestStoppedRankIsEvictedAtAnyPoint(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	probe := program(t, "probe")
	for name, args := range map[string][]string{
		"start":                         {"--kill", "0@start:STOP", probe, "ring"},
		"token":                         {"--kill", "0@token:STOP", probe, "ring"},
		"behind a wrapper before Hello": {"sh", "-c", `[ $FTRUN_RANK = 0 ] && sh -c 'kill -STOP $$'; exec "$0" ring`, probe},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start(t, append([]string{"-np", "3", "--hang-timeout", "2s"}, args...)...).exits(0).prints("lost [0]\n").says("rank 0 crashed: evicted")
		})
	}
}

func TestRankThatClosesItsSocketIsEvicted(t *testing.T) {
	t.Parallel()
	start(t, "-np", "2", "--hang-timeout", "1s", "--timeout", "30", program(t, "puppet"), "first-hangs-up", "1").exits(0).prints("lost [0]\n").says("rank 0 crashed: evicted")
}

func TestNobodyIsEvicted(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	probe := program(t, "probe")
	for name, args := range map[string][]string{
		"handler computes for three time-outs": {probe, "compute", "3s"},
		"slow starter":                         {"sh", "-c", `sleep $((3*FTRUN_RANK)); exec "$0" ring`, probe},
		"wrapper works on after the job":       {"sh", "-c", `"$0" ring; sleep 3`, probe},
		"no library":                           {"sh", "-c", `sleep 3; [ $FTRUN_RANK = 1 ] || echo "lost []"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start(t, append([]string{"-np", "2", "--hang-timeout", "1s"}, args...)...).exits(0).says().prints("lost []\n")
		})
	}
}

func TestEarlyCrashWaitsForSlowStarters(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepare(t, "-np", "2", "--kill", "0@start", "./wrapper")
	l.write("wrapper", fmt.Sprintf("#!/bin/sh\nsleep 4.5\nexec '%s' ring\n", program(t, "probe")), 0o777)
	l.start().exits(0).prints("lost [0]\n").says("rank 0 crashed")
}

func TestEarlyCrashWaitsForASlowFileSystem(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepare(t, "-np", "2", "--kill", "0@start", "--pid-file", "pids", "sh", "-c", "exec ./slow ring")
	probe, err := os.ReadFile(program(t, "probe"))
	if err != nil {
		t.Fatal(err)
	}
	l.write("slow", string(probe), 0o777)
	slow, err := os.Open(filepath.Join(l.Dir, "slow"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = slow.Close() }()
	// Under a lease, whoever else opens the file waits: the rank, and the agent too.
	l.await("a lease on the file", func() bool {
		_, err := unix.FcntlInt(slow.Fd(), unix.F_SETLEASE, unix.F_WRLCK)
		if err != nil && !errors.Is(err, unix.EAGAIN) {
			t.Skipf("the file system gives no leases: %v", err)
		}
		return err == nil
	})
	l.start().await("the ranks to start", func() bool {
		_, err := os.Stat(filepath.Join(l.Dir, "pids"))
		return err == nil
	})
	time.Sleep(4500 * time.Millisecond)
	_, _ = unix.FcntlInt(slow.Fd(), unix.F_SETLEASE, unix.F_UNLCK)
	l.exits(0).prints("lost [0]\n").says("rank 0 crashed")
}

func TestStopShorterThanTheTimeoutBeforeHelloEvictsNobody(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := start(t, "-np", "1", "--hang-timeout", "4s", "sh", "-c", `echo ready 0 $$ >&2; sleep 1.9; kill -STOP $$; exec "$0" ring`, program(t, "probe"))
	pid := l.ready(1)[0]
	l.await("the rank to stop", func() bool { return stopped(pid) })
	time.Sleep(3 * time.Second)
	l.signal(pid, syscall.SIGCONT)
	l.exits(0).says()
}

func TestShortStopEvictsNobody(t *testing.T) {
	t.Parallel()
	start(t, "-np", "2", "--kill", "1@0s:STOP", "--kill", "1@300ms:CONT", program(t, "probe"), "compute", "500ms").exits(0).says().prints("lost []\n")
}

// This test and the next would starve the parallel ones.
func TestCrowdedHostEvictsNobody(t *testing.T) {
	testjob.SkipSlow(t)
	ranks := testjob.Size("48", "48", "256")
	if testjob.Race() {
		ranks = "12"
	}
	start(t, "-np", ranks, "--hang-timeout", "1s", program(t, "probe"), "compute", "3s").exits(0).says().prints("lost []\n")
}

func TestManyRanks(t *testing.T) {
	ranks := testjob.Size(32, 256, 512)
	start(t, "-np", fmt.Sprint(ranks), "echo", "here").exits(0).says().prints(strings.Repeat("here\n", ranks))
}

func TestOnlyACrowdOfRanksRunsAtALowerPriority(t *testing.T) {
	t.Parallel()
	ordinary := strings.TrimSpace(testjob.Run(t, "nice").Stdout)
	if ordinary == "19" {
		t.Skip("the test itself runs at the lowest priority")
	}
	for ranks, lowered := range map[int]bool{8: false, 16: true} {
		// Rank 0's input flows only once the agent has dealt with it.
		l := prepare(t, "-np", fmt.Sprint(ranks), "sh", "-c", "if read line; then nice; fi")
		l.Stdin = strings.NewReader("go\n")
		var cores unix.CPUSet
		_ = unix.SchedGetaffinity(0, &cores)
		core := 0
		for !cores.IsSet(core) {
			core++
		}
		l.Args, l.Path = append([]string{"env", "taskset", "-c", fmt.Sprint(core)}, l.Args...), "/usr/bin/env"
		if got := strings.TrimSpace(l.start().exits(0).stdout.String()); got == "" || (got != ordinary) != lowered {
			l.fatalf("the test's own nice value is %s", ordinary)
		}
	}
}

func TestWholeJobStoppedAndResumed(t *testing.T) {
	testjob.SkipSlow(t)
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "4", "--hang-timeout", "2s", program(t, "probe"), "until", "go")...)
		l.ready(4)
		all := l.processes()
		signalAll(all, syscall.SIGSTOP)
		time.Sleep(4 * time.Second)
		signalAll(all, syscall.SIGCONT)
		// A wrong verdict would come within a few ticks.
		time.Sleep(time.Second)
		l.release().exits(0).says().prints("lost []\n")
	})
}

func TestSuspendAndContinue(t *testing.T) {
	testjob.SkipSlow(t)
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "4", "--hang-timeout", "2s", program(t, "probe"), "until", "go")...)
		pids := append(l.ready(4), l.Process.Pid)
		l.signal(l.Process.Pid, syscall.SIGTSTP)
		l.await("the ranks and the launcher to stop", func() bool { return stopped(pids...) })
		time.Sleep(4 * time.Second)
		l.signal(l.Process.Pid, syscall.SIGCONT)
		time.Sleep(time.Second)
		l.release().exits(0).says().prints("lost []\n")
	})
}

func TestStoppedLauncherCostsLocalRanksNothing(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := start(t, "-np", "2", "--hang-timeout", "1s", program(t, "probe"), "until", "go")
	l.ready(2)
	l.signal(l.Process.Pid, syscall.SIGSTOP)
	time.Sleep(3 * time.Second)
	l.signal(l.Process.Pid, syscall.SIGCONT)
	l.release().exits(0).says().prints("lost []\n")
}

// In each case the probe itself checks that the lost ranks are dead when it hears of them.
func TestHostLoss(t *testing.T) {
	t.Parallel()
	const agent, watchdog, ssh = 1, 2, 3
	for name, c := range map[string]struct {
		// rank's ancestors of these generations get the signal.
		rank        int
		generations []int
		signal      syscall.Signal
		want        string
	}{
		"link cut silently":         {2, []int{ssh}, syscall.SIGSTOP, "no word for 3s"},
		"ssh killed":                {2, []int{ssh}, syscall.SIGKILL, "the connection closed"},
		"agent killed":              {2, []int{agent}, syscall.SIGKILL, "its agent ended"},
		"agent frozen":              {2, []int{agent}, syscall.SIGSTOP, ""},
		"watchdog killed":           {2, []int{watchdog}, syscall.SIGKILL, "the connection closed"},
		"local agent killed":        {0, []int{agent}, syscall.SIGKILL, "its agent ended"},
		"local agent frozen":        {0, []int{agent}, syscall.SIGSTOP, "its agent was stopped"},
		"local watchdog killed too": {0, []int{watchdog, agent}, syscall.SIGKILL, "its agent ended"},
	} {
		t.Run(name, func(t *testing.T) {
			if name != "link cut silently" && name != "agent killed" {
				testjob.SkipSlow(t)
			}
			t.Parallel()
			l := start(t, "--ssh", program(t, "fakessh"), "-H", "localhost:2,"+hostA+":2", "--hang-timeout", "2s", program(t, "probe"), "until", "go")
			line := []int{l.ready(4)[c.rank]}
			for range ssh {
				line = append(line, parent(line[len(line)-1]))
			}
			l.signal(line[c.generations[0]], c.signal)
			for _, generation := range c.generations[1:] {
				// The first signal may have ended this process too.
				_ = guardedKill(line[generation], c.signal)
			}
			l.awaitStderr("knows that . is dead", 4)
			l.release().exits(0).prints(fmt.Sprintf("lost [%d %d]\n", c.rank, c.rank+1))
			if matches(`crashed: its host was lost \(`+c.want, l.stderr.String()) != 2 {
				l.fatalf("want two crashes for %q", c.want)
			}
		})
	}
}

func TestRankEndsItselfWhenAgentAndWatchdogFreeze(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := start(t, "--ssh", program(t, "fakessh"), "-H", "localhost,"+hostA, "--hang-timeout", "2s", program(t, "probe"), "until", "go")
	agent := parent(l.ready(2)[1])
	frozen := []int{parent(agent), agent}
	signalAll(frozen, syscall.SIGSTOP)
	// The probe panics if it hears of a crash while that rank lives.
	l.awaitStderr("knows that 1 is dead|panic", 1)
	signalAll(frozen, syscall.SIGKILL)
	l.release().exits(0).prints("lost [1]\n")
}

func TestHostWithoutALeaseKillsItsOwnRanks(t *testing.T) {
	t.Parallel()
	l := start(t, "--ssh", program(t, "fakessh"), "-H", "localhost,"+hostA, "--hang-timeout", "2s", program(t, "probe"), "until", "go")
	remote := l.ready(2)[1]
	l.signal(l.Process.Pid, syscall.SIGSTOP)
	l.await("the remote rank to die", func() bool { return !proc.Alive(remote) })
	l.signal(l.Process.Pid, syscall.SIGCONT)
	l.awaitStderr("crashed", 1)
	l.release().exits(0).prints("lost [1]\n")
}
