//go:build linux

package main

import (
	"encoding/json"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestReport(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "4", "--seed", "11", "--detector", "fs", "--report", "report.json", program(t, "probe"), "ring").exits(0)
	var keys map[string]json.RawMessage
	_ = json.Unmarshal([]byte(l.read("report.json")), &keys)
	want := "backup_tokens crashes detector messages per_rank phases ranks seconds seed start_seconds status token_bytes token_hops version"
	if got := strings.Join(slices.Sorted(maps.Keys(keys)), " "); got != want || string(keys["crashes"]) != "[]" {
		l.fatalf("keys: %s", got)
	}
	r := l.report()
	if r.Version != 1 || r.Ranks != 4 || r.Seed != 11 || r.Detector != "fs" || r.Phases != 1 || r.Messages != 4 ||
		r.TokenHops < 3 || r.TokenBytes < r.TokenHops || r.BackupTokens != 0 || len(r.PerRank) != 4 {
		l.fatalf("report: %+v", r)
	}
	for i, rank := range r.PerRank {
		if rank.Rank != i || rank.Host == "" || rank.Messages != 1 || rank.Received != 1 || rank.PeakBytes < 1<<20 {
			l.fatalf("rank %d: %+v", i, rank)
		}
	}
	if entries, _ := os.ReadDir(l.Dir); len(entries) != 1 {
		l.fatalf("files left: %v", entries)
	}
}

func TestFailedJobStillGetsItsReportAndTrace(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "3", "--kill", "0-2@token", "--report", "report.json", "--trace", "trace.json", program(t, "probe"), "ring").exits(137)
	if r := l.report(); r.Status != 137 || len(r.Crashes) != 3 || !strings.Contains(r.Error, "no rank survives") {
		l.fatalf("report: %+v", r)
	}
	var trace struct{ TraceEvents []struct{ Name string } }
	if err := json.Unmarshal([]byte(l.read("trace.json")), &trace); err != nil {
		l.fatalf("%v", err)
	}
	for _, name := range []string{"crash", "phase", "active"} {
		if !slices.ContainsFunc(trace.TraceEvents, func(e struct{ Name string }) bool { return strings.Contains(strings.ToLower(e.Name), name) }) {
			l.fatalf("the trace has no %s: %v", name, trace)
		}
	}
}

func TestStatusDump(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "5", program(t, "probe"), "deadlock")...)
		l.awaitStderr("^ready", 5)
		// Ranks reach their calls a moment after they have said so.
		l.await("a dump of the settled job", func() bool {
			before := len(l.stderr.String())
			l.signal(l.Process.Pid, syscall.SIGQUIT)
			l.await("a dump", func() bool { return strings.Contains(l.stderr.String()[before:], "alive") })
			time.Sleep(50 * time.Millisecond)
			return matches(`5 of 5 ranks are alive
ftrun:   rank 0: active in Phase\[int\]
ftrun:   ranks 1,3-4: waiting in Phase\[int\]
ftrun:   rank 2: waiting in Recv\(from 0, tag 7\)
ftrun:   phase 1 has yet to begin on rank 2
ftrun:   the token is held by rank 0`, l.stderr.String()[before:]) == 1
		})
		l.signal(l.Process.Pid, syscall.SIGTERM)
		if strings.Contains(l.exits(143).stderr.String(), "deadlock") {
			l.fatalf("a job with an active rank was called deadlocked")
		}
	})
}

func TestStatusDumpNamesWhomTheWaveWaitsFor(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "5", "--detector", "tree", program(t, "probe"), "deadlock")
	l.awaitStderr("^ready", 5)
	l.await("a dump of the settled job", func() bool {
		l.signal(l.Process.Pid, syscall.SIGQUIT)
		// Rank 0 is active, and rank 2 has not begun the phase.
		return matches("phase 1 has yet to begin on rank 2\nftrun:   the wave waits for ranks 0,2$", l.stderr.String()) > 0
	})
	l.signal(l.Process.Pid, syscall.SIGTERM)
	l.exits(143)
}

func TestReportAndTraceFollowTheWaves(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "4", "--detector", "tree", "--report", "report.json", "--trace", "trace.json", program(t, "probe"), "ring").exits(0)
	var trace struct {
		TraceEvents []struct{ Name, Ph string }
	}
	if err := json.Unmarshal([]byte(l.read("trace.json")), &trace); err != nil {
		l.fatalf("%v", err)
	}
	events := map[string]uint64{}
	for _, e := range trace.TraceEvents {
		events[e.Name+" "+e.Ph]++
	}
	// The first wave takes a report on each of three edges, and a later one an opening too.
	r := l.report()
	if r.Detector != "tree" || r.TokenHops%6 != 3 || r.TokenBytes > 8*r.TokenHops || r.BackupTokens != 0 ||
		events["token sent X"] != r.TokenHops || events["token f"] != r.TokenHops || events["announce i"] != 1 {
		l.fatalf("report %+v, trace %v", r, events)
	}
}

func TestStatusDumpNamesGroupsAndTeams(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "4", program(t, "probe"), "stuck-teams")
	l.awaitStderr("^ready", 4)
	l.await("a dump of the settled job", func() bool {
		l.signal(l.Process.Pid, syscall.SIGQUIT)
		return strings.Contains(l.stderr.String(), `
ftrun:   rank 0: waiting in Barrier in group 7 (ranks 0-1), in team 0 (ranks 0-1)
ftrun:   rank 1: waiting in Recv(from 0, tag 5), in team 0 (ranks 0-1)
ftrun:   rank 2: waiting in Phase[int], in team 1 (ranks 2-3)
ftrun:   rank 3: waiting in Recv(from 0, tag 5), for rank 2 of the job, in team 1 (ranks 2-3)
ftrun:   phase 1 has yet to begin on rank 3, in team 1 (ranks 2-3)
`)
	})
	l.signal(l.Process.Pid, syscall.SIGTERM)
	l.exits(143)
}

func TestStatusDumpNamesADeadlock(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "2", "-v", program(t, "probe"), "all-receive")
	l.awaitStderr("all ranks have joined", 1)
	l.await("the verdict", func() bool {
		l.signal(l.Process.Pid, syscall.SIGQUIT)
		return strings.Contains(l.stderr.String(), "this is a deadlock")
	})
	l.signal(l.Process.Pid, syscall.SIGTERM)
	if matches("token", l.exits(143).stderr.String()) > 0 {
		l.fatalf("there is no token outside a phase")
	}
}

func TestStatusDumpNamesCrashedAndFrozenRanks(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "3", "--hang-timeout", "1h", "--kill", "1@0s", "--kill", "2@0s:STOP", program(t, "probe"), "deadlock")
	l.awaitStderr("rank 1 crashed", 1)
	l.await("a dump of the settled job", func() bool {
		l.signal(l.Process.Pid, syscall.SIGQUIT)
		return matches(`2 of 3 ranks are alive
ftrun:   rank 0: active.*
ftrun:   rank 1: crashed
ftrun:   rank 2: not answering`, l.stderr.String()) > 0
	})
	l.signal(l.Process.Pid, syscall.SIGINT)
	l.exits(130)
}

// How far the ranks have come by then depends on the machine, so any state will do.
func TestTimeoutSaysWhatTheRanksWereDoing(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "3", "--timeout", "1", program(t, "probe"), "deadlock").exits(124)
	if matches(`ran past --timeout 1s\n(.*\n)*ftrun: after .*, 3 of 3 ranks are alive\nftrun:   ranks? 0.*: \w`, l.stderr.String()) != 1 {
		l.fatalf("want the cause, and then the ranks' states")
	}
}

// onTerminal starts a job with a terminal, all of whose output goes to l.stdout.
func onTerminal(l *launch, columns uint16) (keyboard *os.File, closed <-chan struct{}) {
	l.t.Helper()
	keyboard, terminal, err := pty.Open()
	if err != nil {
		l.t.Fatal(err)
	}
	l.t.Cleanup(func() { _ = keyboard.Close() })
	_ = pty.Setsize(keyboard, &pty.Winsize{Rows: 24, Cols: columns})
	l.Stdin, l.Stdout, l.Stderr = terminal, terminal, terminal
	l.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	l.Env = append(l.Env, "TERM=xterm")
	l.start()
	_ = terminal.Close()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = io.Copy(&l.stdout, keyboard)
	}()
	return keyboard, done
}

func (l *launch) awaitShown(pattern string) {
	l.t.Helper()
	l.await(pattern, func() bool { return matches(pattern, l.stdout.String()) > 0 })
}

// screen returns the lines that a terminal is left with.
func screen(output string) []string {
	lines := strings.Split(output, "\r\n")
	for i, line := range lines {
		versions := strings.Split(line, "\r\x1b[K")
		lines[i] = versions[len(versions)-1]
	}
	return lines
}

func TestStatusLineNeverGarblesOutput(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	// Rank 0 is absent because its unfinished lines would take the status line's place.
	for _, flags := range [][]string{{"--kill", "0@start"}, {}} {
		l := prepare(t, append(flags, "-np", "3", program(t, "probe"), "chatter", "go")...)
		_, closed := onTerminal(l, 80)
		if len(flags) > 0 {
			l.awaitShown(`ftrun: \d+s \| 2/3 alive, 2 active \| \d+ msg/s \| 1.2k widgets`)
		} else {
			l.await("some lines", func() bool { return matches("hello", l.stdout.String()) > 30 })
		}
		l.release().exits(0)
		<-closed
		lines := screen(l.stdout.String())
		for _, line := range lines {
			if matches(`^(rank \d says hello|ready \d \d+|ftrun: rank 0 crashed.*on|lost \[0?\]|)$`, line) != 1 {
				l.fatalf("garbled line %q", line)
			}
		}
		if lines[len(lines)-1] != "" || !strings.HasPrefix(lines[len(lines)-2], "lost") {
			l.fatalf("the screen ends in %q", lines[len(lines)-2:])
		}
	}
}

func TestStatusLineFitsAndCtrlCEndsTheJob(t *testing.T) {
	t.Parallel()
	l := prepare(t, "-np", "2", program(t, "probe"), "until", "never")
	keyboard, closed := onTerminal(l, 20)
	l.awaitShown(`ftrun: \d+s`)
	_, _ = keyboard.WriteString("\x03")
	l.exits(130)
	<-closed
	if matches(`ftrun: \d[^\r^]{12}`, l.stdout.String()) > 0 || matches("crashed", l.stdout.String()) > 0 {
		l.fatalf("the status line would wrap, or the ranks got the terminal's signal")
	}
}

func TestNoStatusLineWhenUnwanted(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	args := []string{"-np", "2", program(t, "probe"), "until", "go"}
	redirected, declined := start(t, args...), prepare(t, append([]string{"--no-status"}, args...)...)
	_, closed := onTerminal(declined, 80)
	time.Sleep(2500 * time.Millisecond)
	redirected.release().exits(0).says()
	declined.release().exits(0)
	if <-closed; strings.Contains(declined.stdout.String(), "ftrun") {
		declined.fatalf("want no status line")
	}
}

func TestPromptIsShownBeforeItsAnswer(t *testing.T) {
	t.Parallel()
	l := prepare(t, "-np", "2", "sh", "-c", `[ $FTRUN_RANK = 1 ] || { printf 'Name? '; read name; echo "Hello, $name"; }`)
	keyboard, closed := onTerminal(l, 80)
	l.awaitShown(`Name\? `)
	_, _ = keyboard.WriteString("Ada\n")
	l.exits(0)
	<-closed
	// A slow start shows a status line first.
	if got := screen(l.stdout.String()); !slices.Equal(got, []string{"Name? Ada", "Hello, Ada", ""}) {
		l.fatalf("the screen shows %q", got)
	}
}

func TestBackgroundJobIsNotStoppedByItsTerminal(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepare(t, "-np", "2", program(t, "probe"), "compute", "2s")
	l.Args, l.Path = append([]string{"sh", "-mc", `"$@" & wait $!`, "sh"}, l.Args...), "/bin/sh"
	_, closed := onTerminal(l, 80)
	l.exits(0)
	if <-closed; matches(`^lost \[\]`, l.stdout.String()) != 1 || strings.Contains(l.stdout.String(), "ftrun:") {
		l.fatalf("want the result and no status line")
	}
}
