//go:build linux

package ctest

import (
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A sanitizer would turn the faults into an exit status.
var endings = &program{name: "endings", line: "c++ -std=c++11 -pthread testdata/endings.cpp"}

var process = &program{name: "process", line: "cc -std=c11 -pthread testdata/process.c"}

func each(t *testing.T, hows, wheres string, test func(t *testing.T, args string)) {
	for how := range strings.FieldsSeq(hows) {
		for where := range strings.FieldsSeq(wheres) {
			t.Run(how+" "+where, func(t *testing.T) {
				t.Parallel()
				test(t, how+" "+where)
			})
		}
	}
}

// The job must end at the first fault, and not pass the work on to the next rank.
func TestFaultsAreBugs(t *testing.T) {
	begin(t, "c++")
	for hows, signal := range map[string]syscall.Signal{"null stack": syscall.SIGSEGV, "abort assert throw": syscall.SIGABRT, "divide": syscall.SIGFPE, "file_size": syscall.SIGXFSZ} {
		check := func(j *job) {
			j.t.Helper()
			if j.aborts(128+int(signal), "died of "+unix.SignalName(signal)+", which is a bug"); strings.Contains(j.Stderr, "go on") {
				j.fail("no recovery")
			}
		}
		each(t, hows, "start main handler task thread", func(t *testing.T, args string) { check(endings.run(t, "-np 3", args)) })
		each(t, hows, "step", func(t *testing.T, args string) {
			check(launch(t, "-np 3", "sh", "-c", `"$0" `+args+`; exit $?`, endings.path(t)))
		})
	}
}

func TestSignalsFromOutsideAreCrashes(t *testing.T) {
	begin(t, "c++")
	each(t, "sent_segv sent_abrt kill", "main handler thread", func(t *testing.T, args string) {
		endings.run(t, "-np 3", args).answers("2").crashed(1)
	})
	for _, kill := range []string{"1@token:SEGV", "1@token:ABRT", "1@start:SEGV"} {
		endings.run(t, "-np 3 --kill "+kill, "none none").answers("2").crashed(1)
	}
}

func TestWarningsEndNoRank(t *testing.T) {
	begin(t, "c++")
	each(t, "warnings", "main handler thread", func(t *testing.T, args string) { endings.run(t, "-np 3", args).answers("3") })
}

func TestExits(t *testing.T) {
	begin(t, "c++")
	const inFunctions = " handler task combine operation step"
	for _, c := range []struct {
		how, wheres string
		status      int
		text        string
	}{
		{"exit0", "main", 1, "rank 1 returned without entering"},
		{"exit0", inFunctions, 1, "exited with status 1"},
		{"finalize", "step", 1, "in the middle of a checkpoint's function"},
		{"short_buffer", "main", 1, "a buffer is shorter than its count"},
		{"exit3", "start main thread" + inFunctions, 3, "exited with status 3"},
		{"_exit0", "main", 1, "not by _exit"},
		{"ftrun_abort", "main thread everywhere" + inFunctions, 9, "ftrun_abort with code 9"},
		{"ftrun_abort0", "main", 1, "ftrun_abort with code 0"},
		{"message", "start main everywhere", 5, "the input is missing"},
		{"abort_with_error", "main everywhere", 1, "77 is no communicator"},
		{"exit_with_error", "main everywhere", 1, "77 is no communicator"},
	} {
		each(t, c.how, c.wheres, func(t *testing.T, args string) { endings.run(t, "-np 3", args).aborts(c.status, c.text) })
	}
	endings.run(t, "-np 3", "exit0 end").answers("3")
	endings.run(t, "-np 3", "kill main no_recovery").aborts(1, "did not recover")
}

// In a Go program, that status would stand for SIGTERM there.
func TestStatus2InAContainerIsABug(t *testing.T) {
	begin(t, "c++", "unshare")
	if _, err := command(".", nil, "unshare", "-rpf", "true"); err != nil {
		lacks(t, "user and PID namespaces")
	}
	launch(t, "-np 3", "unshare", "-rpf", endings.path(t), "exit2", "task").aborts(2, "exited with status 2").crashed(0)
}

func TestLifeOfTheProcess(t *testing.T) {
	begin(t)
	runCases(t, process, "2 waits_for_a_signal", "2 has_a_large_handler", "2 polls_for_another_thread")
	process.run(t, "-np 2", "exits_in_a_handler").aborts(9, "exited with status 9")
	process.run(t, "-np 2", "aborts_during_finalize").aborts(9, "the watchdog gave up")
	process.run(t, "-np 1", "forgets_init").aborts(113, "before ftrun_init")
	process.run(t, "-np 3", "returns_an_old_crash").aborts(1, "the code of a crash")
	process.run(t, "-np 1", "steps_too_far").aborts(1, "has done one more")
}

// After 3 s without a call, ftrun takes a program for one without the library, unless it can see the library in it.
func TestSlowStartSurvivesACrash(t *testing.T) {
	begin(t, "c++")
	endings.run(t, "-np 3 --kill 1@start", "slow none").answers("2").crashed(1)
}
