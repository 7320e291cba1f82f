//go:build linux

package main

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestQuietJobPrintsItsResultOnce(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		for _, detector := range []string{"ft", "tree", "fs"} {
			l := start(t, with("-np", "5", "--detector", detector, program(t, "probe"), "ring")...).exits(0).prints("lost []\n")
			if l.stderr.String() != "" {
				l.fatalf("want silence")
			}
		}
	})
}

func TestResultIsTheLowestSurvivors(t *testing.T) {
	t.Parallel()
	start(t, "-np", "4", "--kill", "0,1@start", program(t, "probe"), "own-result").exits(0).prints("from 2\n")
}

func TestSignalFromAnotherShellIsACrash(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "4", "--pid-file", "pids", "--report", "report.json", program(t, "probe"), "until", "go")...)
		pids := l.ready(4)
		lines := strings.Split(l.read("pids"), "\n")
		for rank, pid := range pids {
			if len(lines) != 5 || matches(fmt.Sprintf(`^%d \S+ %d$`, rank, pid), lines[rank]) != 1 {
				l.fatalf("the pid file holds %q, and the ranks are %v", lines, pids)
			}
		}
		l.signal(pids[0], syscall.SIGKILL)
		l.awaitStderr("crashed", 1)
		l.signal(pids[3], syscall.SIGTERM)
		l.awaitStderr("crashed", 2)
		l.release().exits(0).prints("lost [0 3]\n").
			says("rank 0.* crashed: killed by SIGKILL; 3 ranks go on$", "rank 3.* crashed: killed by SIGTERM; 2 ranks go on$")
		r := l.report()
		if len(r.Crashes) != 2 || r.Crashes[1].Rank != 3 || r.Crashes[1].Cause != "killed by SIGTERM" || r.Crashes[1].Host == "" ||
			!slices.IsSorted([]float64{0, r.StartSeconds, r.Crashes[0].Seconds, r.Crashes[1].Seconds, r.Seconds}) ||
			!r.PerRank[0].Crashed || r.PerRank[1].Crashed {
			l.fatalf("report: %+v", r)
		}
	})
}

func TestEverySignalOfKillIsACrash(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		args, want := []string{"-np", "8", "--output-dir", "out"}, []string{}
		for rank, signal := range []string{"KILL", "TERM", "INT", "HUP", "QUIT", "ABRT", "SEGV"} {
			args = append(args, "--kill", fmt.Sprintf("%d@50ms:%s", rank, signal))
			want = append(want, fmt.Sprintf("rank %d.* crashed: killed by SIG%s from --kill;", rank, signal))
		}
		l := start(t, with(append(args, program(t, "probe"), "until", "go")...)...)
		l.awaitStderr("1 rank goes on", 1)
		l.release().exits(0).prints("lost [0 1 2 3 4 5 6]\n").says(want...)
	})
}

func TestKillAtPoints(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		probe := program(t, "probe")
		start(t, with("-np", "3", "--kill", "0@start", probe, "ring")...).exits(0).prints("lost [0]\n").says("rank 0.* crashed")
		start(t, with("-np", "3", "--kill", "0,2@token", probe, "ring")...).exits(0).prints("lost [0 2]\n").says("rank 0.* crashed", "rank 2.* crashed")
		tree := func(kill string) *launch {
			return start(t, with("-np", "4", "--detector", "tree", "--kill", kill, probe, "ring")...).exits(0)
		}
		tree("0,2,3@token").prints("lost [0 2 3]\n").says("rank 0.* crashed", "rank 2.* crashed", "rank 3.* crashed")
		// The root, an inner rank and a leaf all get there.
		for _, rank := range []string{"0", "2", "3"} {
			tree(rank + "@announce").says("rank " + rank + ".* crashed")
		}
		// Whoever announces dies, until nobody is left.
		start(t, with("-np", "2", "--kill", "0-1@announce", "--detector", "fs", probe, "ring")...).exits(137).prints("").says("rank . .*crashed")
	})
}

func TestHarmlessSignalAtAPointResumesTheRank(t *testing.T) {
	t.Parallel()
	start(t, "-np", "2", "--hang-timeout", "2s", "--kill", "1@token:USR1", program(t, "probe"), "ring").
		exits(0).says().prints("got user defined signal 1\nlost []\n")
}

func TestKillThatNeverFiredIsReported(t *testing.T) {
	t.Parallel()
	start(t, "-np", "5", "--kill", "0,2-4@1h", "--kill", "1@start", "--kill", "1@token", program(t, "probe"), "ring").exits(0).prints("lost [1]\n").
		says("rank 1 crashed", "--kill 0,2-4@1h never fired for ranks 0,2-4, which ended first", "--kill 1@token never fired for rank 1, which never held the token")
}

func TestTimedKillCountsFromTheStart(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "2", "--kill", "0@300ms", "--report", "report.json", "sh", "-c", `sleep 1; exec "$0" until go`, program(t, "probe"))
	l.awaitStderr("crashed", 1)
	if r := l.release().exits(0).report(); r.StartSeconds < 1 || r.Crashes[0].Seconds < r.StartSeconds+0.3 {
		l.fatalf("report: %+v", r)
	}
}

func TestPrintedSeedRepeatsTheChoices(t *testing.T) {
	t.Parallel()
	args := []string{"-np", "12", "--kill", "random=5@start", "--report", "report.json", program(t, "probe"), "ring"}
	first := start(t, args...).exits(0)
	seed := fmt.Sprint(first.report().Seed)
	if matches("--seed "+seed+"$", first.stderr.String()) != 1 || len(first.report().Crashes) != 5 {
		first.fatalf("want the seed and five crashes")
	}
	if again := start(t, append([]string{"--seed", seed}, args...)...).exits(0).prints(first.stdout.String()); matches("seed", again.stderr.String()) > 0 {
		again.fatalf("a given seed was printed")
	}
}

func TestCrashesThatNothingAbsorbs(t *testing.T) {
	t.Parallel()
	probe := program(t, "probe")
	for name, c := range map[string]struct {
		args   []string
		status int
		want   []string
	}{
		"fs": {[]string{"--detector", "fs", "--kill", "1@10ms:TERM", probe, "until", "never"}, 143,
			[]string{"rank 1 crashed: killed by SIGTERM from --kill; --detector fs cannot survive a crash"}},
		"every rank": {[]string{"--kill", "0-1@10ms", probe, "until", "never"}, 137,
			[]string{"rank . crashed: .*; 1 rank goes on", "rank . crashed: .*; no rank survives"}},
		"every rank at the start": {[]string{"--kill", "0-1@start", probe, "ring"}, 137,
			[]string{"rank . crashed: .*; 1 rank goes on", "rank . crashed: .*; no rank survives"}},
		"no library": {[]string{"sh", "-c", `[ $FTRUN_RANK = 0 ] || kill -SEGV $$; exec sleep 600`}, 139,
			[]string{"rank 1 crashed: killed by SIGSEGV; a program that does not use the library"}},
		"no library, others finish": {[]string{"sh", "-c", `[ $FTRUN_RANK = 0 ] || kill $$`}, 143,
			[]string{"rank 1 crashed: killed by SIGTERM; a program that does not use the library"}},
		"no library, timed kill": {[]string{"--kill", "0@10ms", "sleep", "600"}, 137,
			[]string{"rank 0 crashed: killed by SIGKILL from --kill; a program that does not use the library"}},
		"nobody saw it": {[]string{probe, "unseen-crash"}, 137,
			[]string{"rank 1 crashed: killed by SIGKILL", "rank 1 crashed after the survivors' last blocking call, and no rank set a result"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start(t, append([]string{"-np", "2"}, c.args...)...).exits(c.status).prints("").says(c.want...)
		})
	}
}

func TestBugsAbortTheJob(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		probe := program(t, "probe")
		for _, c := range []struct {
			args   []string
			status int
			want   string
		}{
			{[]string{probe, "error"}, 1, "rank 1.* failed: the disk is full$"},
			{[]string{probe, "panic"}, 2, `rank 1.* failed: panic: out of cheese\n(.*\n)*main\.misbehave`},
			{[]string{probe, "all-fail"}, 7, "rank .* failed: the input is bad$"},
			{[]string{probe, "exit-3"}, 3, "rank 1.* exited with status 3$"},
			{[]string{probe, "exit-137"}, 137, "rank 1.* exited with status 137$"},
			{[]string{probe, "exit-0"}, 1, "rank 1.* exited with status 0 before the job ended"},
			{[]string{"sh", "-c", `[ $FTRUN_RANK = 1 ] || exec "$0" ring`, probe}, 1, "rank 1.* exited with status 0 without joining"},
			{[]string{"sh", "-c", `"$0" error; true`, probe}, 1, "rank 1.* failed: the disk is full$"},
			{[]string{"sh", "-c", `"$0" ring; exit 9`, probe}, 9, "rank .* exited with status 9$"},
			{[]string{"sh", "-c", `[ $FTRUN_RANK = 2 ] && exit 42; exec sleep 600`}, 42, "rank 2.* exited with status 42$"},
			{[]string{"sh", "-c", `"$0" ring; "$0" ring`, probe}, 1, "rank .* failed: it started a second program"},
			{[]string{program(t, "puppet"), "other-version", "0"}, 1, "rank .* failed: its library speaks protocol"},
			{[]string{program(t, "puppet"), "too-old", "0"}, 1, "rank .* failed: its library speaks protocol"},
			{[]string{"--detector", "tree", program(t, "puppet"), "old", "0"}, 1, "rank .* failed: its library is from a release without the tree detector"},
			{[]string{program(t, "puppet"), "junk", "0"}, 1, "rank .* failed: its control socket carried nonsense"},
		} {
			start(t, with(append([]string{"-np", "3"}, c.args...)...)...).exits(c.status).prints("").says(c.want)
		}
	})
}

func TestCrashBehindAWrapper(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		script     string
		killParent bool
		leftovers  []string
	}{
		"wrapper passes the status on":    {script: `"$0" until go; exit $?`},
		"wrapper carries on":              {script: `"$0" until go || sleep 600`, leftovers: []string{"killed what the ranks left running: .*sleep"}},
		"daemon holds the socket":         {script: `setsid sleep 600 & "$0" until go; exit $?`, leftovers: []string{"killed what the ranks left running: sleep"}},
		"wrapper is killed":               {script: `"$0" until go; exit $?`, killParent: true},
		"program has left the dead group": {script: `setsid "$0" until go; exit $?`, killParent: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := start(t, "-np", "3", "--hang-timeout", "3s", "--grace", "1", "sh", "-c", c.script, program(t, "probe"))
			victim := l.ready(3)[1]
			if c.killParent {
				victim = parent(victim)
			}
			l.signal(victim, syscall.SIGKILL)
			l.awaitStderr("knows that 1 is dead", 2)
			l.release().exits(0).prints("lost [1]\n").says(append(c.leftovers, "rank 1 crashed")...)
		})
	}
}

func TestWrapperStatusBeforeHelloIsACrash(t *testing.T) {
	t.Parallel()
	start(t, "-np", "2", "sh", "-c", `[ $FTRUN_RANK = 0 ] && exit 137; exec "$0" ring`, program(t, "probe")).
		exits(0).prints("lost [0]\n").says("rank 0 crashed: exited with status 137, as a wrapper does after SIGKILL; 1 rank goes on")
}

func TestBrokenLinksFenceTheFewestRanks(t *testing.T) {
	t.Parallel()
	start(t, "-np", "5", "--hang-timeout", "2s", program(t, "puppet"), "run", "1", "0-3", "1-3", "3-4").exits(0).prints("lost [3]\n").
		says(`rank 0 lost its link to rank 3 \(no route\); fencing rank 3 `, "rank 3 crashed: fenced.*; 4 ranks go on")
}

func TestFencingPrefersTheLaunchersHost(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	start(t, "--ssh", program(t, "fakessh"), "-H", hostA+",localhost,"+hostB, "--hang-timeout", "2s", program(t, "puppet"), "run", "1", "0-1").
		exits(0).prints("lost [0]\n")
	start(t, "--ssh", program(t, "fakessh"), "-H", hostA+",localhost,"+hostB, "--hang-timeout", "2s", program(t, "puppet"), "run", "1", "2-1").
		exits(0).prints("lost [2]\n")
}

func TestLinkToAHungRankFencesNobody(t *testing.T) {
	t.Parallel()
	start(t, "-np", "3", "--hang-timeout", "2s", program(t, "puppet"), "last-hangs", "1", "0-2").
		exits(0).prints("lost [2]\n").says("rank 2 crashed: evicted")
}

func TestLinkThatWasNeverMadeFailsTheJob(t *testing.T) {
	t.Parallel()
	start(t, "--ssh", program(t, "fakessh"), "-H", hostA+","+hostB, "--hang-timeout", "2s", program(t, "puppet"), "before-start", "1", "1-0").
		exits(1).says("rank 1 on " + hostB + " cannot connect to rank 0 on " + hostA + ": no route")
}
