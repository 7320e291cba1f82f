//go:build linux

package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

func need(t *testing.T, tool string) {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil {
		t.Skip(err)
	}
}

// slowFilter holds a rank's output until well after the rank has ended.
const slowFilter = `exec > >(all=$(cat); sleep 1; echo "$all" > out.$FTRUN_RANK); `

func TestFilterFinishesAfterItsRank(t *testing.T) {
	t.Parallel()
	probe := program(t, "probe")
	for name, c := range map[string]struct {
		args   []string
		status int
		want   []string
	}{
		"the job ends well": {[]string{"bash", "-c", slowFilter + "exec echo kept"}, 0, nil},
		"a rank crashes": {[]string{"--kill", "1@token", "bash", "-c", slowFilter + `echo kept; exec "$0" ring`, probe}, 0,
			[]string{"rank 1 crashed: killed by SIGKILL from --kill; 1 rank goes on$"}},
		"a rank fails": {[]string{"bash", "-c", slowFilter + `echo kept; exec "$0" error`, probe}, 1, []string{"rank 1 failed"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := start(t, append([]string{"-np", "2", "--grace", "1h"}, c.args...)...).exits(c.status).says(c.want...)
			if l.read("out.0") != "kept\n" || l.read("out.1") != "kept\n" {
				l.fatalf("output was lost")
			}
		})
	}
}

func TestWrapperFinishesAfterItsCrashIsReported(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	const script = `"$0" until go; status=$?; until [ -e go ]; do sleep 0.05; done; sleep 1; touch copied.$FTRUN_RANK; exit $status`
	for name, c := range map[string]struct {
		flags  []string
		signal syscall.Signal
	}{
		"killed":  {signal: syscall.SIGKILL},
		"--kill":  {flags: []string{"--kill", "1@0s"}},
		"evicted": {flags: []string{"--kill", "1@0s:STOP"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := start(t, append(c.flags, "-np", "2", "--hang-timeout", "2s", "--grace", "1h", "sh", "-c", script, program(t, "probe"))...)
			if c.signal != 0 {
				l.signal(l.ready(2)[1], c.signal)
			}
			l.awaitStderr("rank 1 crashed", 1)
			l.release().exits(0).prints("lost [1]\n").says("rank 1 crashed").read("copied.1")
		})
	}
}

func TestRanksOwnProcessesDieBeforeItIsDeclared(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := start(t, "-np", "2", "--grace", "1h", "bash", "-c", slowFilter+`sleep 600 & echo $! > child.$FTRUN_RANK; exec "$0" until go`, program(t, "probe"))
	pids := l.ready(2)
	for rank, pid := range pids {
		child, _ := strconv.Atoi(strings.TrimSpace(l.read(fmt.Sprint("child.", rank))))
		l.signal(pid, syscall.SIGKILL)
		if l.awaitStderr("crashed", rank+1); proc.Alive(child) {
			l.fatalf("rank %d was declared while its child lived", rank)
		}
	}
	l.exits(137).says("rank 0 crashed: .*; killed with it: sleep$", "rank 1 crashed: .*no rank survives; killed with it: sleep$").read("out.1")
}

func TestFatalSignalsFromOutsideCostWorkpoolNothing(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	signals := []syscall.Signal{syscall.SIGSEGV, syscall.SIGABRT, syscall.SIGQUIT, syscall.SIGBUS, syscall.SIGILL}
	// The last rank stops when it first holds the token, so the count cannot end early.
	l := start(t, "-np", "7", "-v", "--hang-timeout", "off", "--kill", "6@token:STOP", "--pid-file", "pids", "--output-dir", "out", testjob.Build(t, "apps/workpool"))
	l.awaitStderr("all ranks have joined", 1)
	pids := l.pids()
	for rank, signal := range signals {
		l.signal(pids[rank], signal)
		l.awaitStderr(fmt.Sprintf("rank %d crashed: killed by %s;", rank, coordinator.SignalName(signal)), 1)
	}
	l.await("the last rank to stop", func() bool { return stopped(pids[6]) })
	l.signal(pids[6], syscall.SIGCONT)
	if matches(`\b4,?130,?071\b`, l.exits(0).stdout.String()) == 0 {
		l.fatalf("want the published count")
	}
}

var disguises = map[string]string{
	"plain":             `exec "$0" "$@"`,
	"wrapped":           `"$0" "$@"; exit $?`,
	"redirected":        `"$0" "$@" 2>log.$FTRUN_RANK; exit $?`,
	"no environment":    `exec env -i "$0" "$@" 2>log.$FTRUN_RANK`,
	"GOTRACEBACK=crash": `ulimit -c 0; GOTRACEBACK=crash exec "$0" "$@"`,
	"GOTRACEBACK=none":  `GOTRACEBACK=none exec "$0" "$@"`,
}

func TestFatalSignalFromOutsideIsACrash(t *testing.T) {
	t.Parallel()
	signals := []syscall.Signal{syscall.SIGSEGV, syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGFPE, syscall.SIGTRAP, syscall.SIGSYS}
	for name, script := range disguises {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			signals := signals
			if name != "plain" {
				signals = signals[:2]
			}
			l := start(t, "-np", fmt.Sprint(len(signals)+1), "-v", "--hang-timeout", "1m", "sh", "-c", script, program(t, "probe"), "until", "go")
			l.awaitStderr("all ranks have joined", 1)
			// A rank gives its ID on a message from the one before, which must live until then.
			pids := make([]int, len(signals))
			for rank := range pids {
				pids[rank] = l.programOf(rank)
			}
			for rank, signal := range signals {
				l.signal(pids[rank], signal)
				l.awaitStderr(fmt.Sprintf("rank %d crashed: killed by %s;", rank, coordinator.SignalName(signal)), 1)
			}
			l.release().exits(0)
		})
	}
}

// programOf finds a probe's ID, wherever its standard error goes.
func (l *launch) programOf(rank int) (pid int) {
	l.t.Helper()
	l.await("the rank's ID", func() bool {
		log, _ := os.ReadFile(filepath.Join(l.Dir, fmt.Sprint("log.", rank)))
		_, rest, _ := strings.Cut(string(log)+l.stderr.String(), fmt.Sprintf("ready %d ", rank))
		_, err := fmt.Sscanf(rest, "%d\n", &pid)
		return err == nil
	})
	return pid
}

func TestRealFaultStaysABug(t *testing.T) {
	t.Parallel()
	for name, script := range disguises {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start(t, "-np", "2", "sh", "-c", script, program(t, "probe"), "nil").exits(2).says("rank 1 failed: panic: .*nil pointer")
			start(t, "-np", "2", "--hang-timeout", "1m", "sh", "-c", script, program(t, "probe"), "nil-aside").exits(2).says("rank 1 exited with status 2")
		})
	}
}

func TestWrappersThatCutTheWayToTheAgent(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		for _, script := range []string{`exec env -i "$0" ring`, `"$0" ring 64>&-; exit $?`, `exec 64</dev/null; sh -c 'env -i "$0" ring; exit $?' "$0"`} {
			start(t, with("-np", "3", "--kill", "1@token", "bash", "-c", script, program(t, "probe"))...).exits(0).prints("lost [1]\n").says("rank 1.* crashed")
		}
	})
}

func TestSecondProgramWithoutTheSocketIsRefused(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "1", "bash", "-c", `exec 64>&-; "$0" ring; "$0" ring`, program(t, "probe")).exits(1)
	if matches("^probe: another program has already joined", l.stderr.String()) != 1 {
		l.fatalf("want the cause")
	}
}

func TestRanksChildIsAJobOfItsOwn(t *testing.T) {
	t.Parallel()
	start(t, "-np", "2", program(t, "probe"), "child").exits(0).says().prints("from 0\nfrom 0\n")
}

func TestOtherStartersGetAWarning(t *testing.T) {
	t.Parallel()
	for env, want := range map[string]string{
		"OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=0": "probe: mpirun started 4 separate jobs of one rank each; for one job, use ftrun -np 4 in its place\n",
		"SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=0":         "probe: srun started 2 separate jobs of one rank each; for one job, use ftrun -np 2 in its place\n",
		"SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=1":         "",
		"SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0":         "",
		"SLURM_NTASKS=8 SLURM_PROCID=0":                 "",
	} {
		if got := testjob.Run(t, "env", append(strings.Fields(env), program(t, "probe"), "ring")...); got.Status != 0 || got.Stderr != want {
			t.Errorf("%s: %v", env, got)
		}
	}
}

func TestDebuggerHoldsARank(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	need(t, "gdb")
	l := start(t, "-np", "1", "--hang-timeout", "1s", "gdb", "-q", "-batch", "-ex", "handle SIGURG nostop noprint", "-ex", "catch syscall listen",
		"-ex", "run", "-ex", "shell sleep 3", "-ex", "delete", "-ex", "continue", "--args", program(t, "probe"), "ring")
	if <-l.ended; !strings.Contains(l.stdout.String(), "call to syscall listen") {
		t.Skipf("gdb cannot trace here: %s", l.stderr.String())
	}
	if !strings.HasSuffix(l.exits(0).says().stdout.String(), "lost []\n") {
		l.fatalf("want the result")
	}
}

func TestStdinNone(t *testing.T) {
	t.Parallel()
	l := prepare(t, "-np", "1", "--stdin", "none", "cat")
	l.Args, l.Path = append([]string{"sh", "-c", `"$@"; echo after; cat`, "sh"}, l.Args...), "/bin/sh"
	l.Stdin = strings.NewReader("unread\n")
	l.start().exits(0).prints("after\nunread\n")
}

func TestUnfinishedLinesReachAPipeWhileLive(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	for _, text := range []string{"\r1 of 6", "Name? "} {
		l := prepare(t, "-np", "2", "sh", "-c", `[ $FTRUN_RANK = 1 ] || printf "$0"; until [ -e go ]; do sleep 0.05; done; echo " $FTRUN_RANK"`, text)
		// A prompt is shown only if the input could bring an answer, as a pipe can.
		l.Stdin = strings.NewReader("")
		l.start().await("the unfinished line", func() bool { return l.stdout.String() == text })
		if matches("^ 1$", l.release().exits(0).stdout.String()) != 1 {
			l.fatalf("the lines have mixed")
		}
	}
}

func TestRanksWriteToATerminalOnlyIfFtrunDoes(t *testing.T) {
	t.Parallel()
	// Grep buffers its output as any C program does.
	l := prepare(t, "-np", "2", "--no-status", "sh", "-c", `{ seq 3000; until [ -e go ]; do sleep 0.05; done; seq 3000; } | grep .; stty size <&1`)
	_, closed := onTerminal(l, 57)
	// A terminal may hand over half a line, which from rank 0 is shown and taken back.
	shown := func(pattern string) int { return matches(pattern, strings.Join(screen(l.stdout.String()), "\n")) }
	l.await("every line", func() bool { return shown("^3000$") == 2 })
	l.release().exits(0)
	<-closed
	if lines, sizes := shown(`^\d+$`), shown("^24 57$"); lines != 12000 || sizes != 2 {
		l.fatalf("%d of 12000 lines are unaltered, and %d of 2 ranks have the terminal's size", lines, sizes)
	}
	start(t, "-np", "1", "test", "!", "-t", "1").exits(0)
}

func TestPipesThatBecomeNonBlockingLoseNothing(t *testing.T) {
	t.Parallel()
	var pipes [2]struct{ read, write *os.File }
	for i := range pipes {
		read, write, err := proc.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		pipes[i].read, pipes[i].write = os.NewFile(uintptr(read), "read"), os.NewFile(uintptr(write), "write")
		t.Cleanup(func() { _, _ = pipes[i].read.Close(), pipes[i].write.Close() })
	}
	in, out := pipes[0], pipes[1]
	l := prepare(t, "-np", "1", "sh", "-c", "echo ready 0 $$ >&2; read a; head -c 300000 /dev/zero; echo wrote >&2; cat")
	l.Stdin, l.Stdout = in.read, out.write
	l.start().ready(1)
	_, _ = syscall.SetNonblock(int(in.read.Fd()), true), syscall.SetNonblock(int(out.write.Fd()), true)
	_, _ = in.write.WriteString("go\n")
	l.awaitStderr("^wrote", 1)
	_, _ = in.write.WriteString("last")
	_, _ = in.write.Close(), out.write.Close()
	got, _ := io.ReadAll(out.read)
	if l.exits(0); len(got) != 300004 {
		l.fatalf("%d bytes arrived", len(got))
	}
}

func TestHangTimeoutOff(t *testing.T) {
	if !testjob.Long() {
		t.Skip("it must outwait the default time-out")
	}
	t.Parallel()
	l := start(t, "-np", "2", "--hang-timeout", "off", program(t, "probe"), "until", "go")
	pid := l.ready(2)[1]
	l.signal(pid, syscall.SIGSTOP)
	time.Sleep(defaultHangTimeout + 2*time.Second)
	l.signal(pid, syscall.SIGCONT)
	l.release().exits(0).says().prints("lost []\n")
}
