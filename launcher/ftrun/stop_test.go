//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// watchdogs returns the watchdog above each of these ranks.
func watchdogs(ranks ...int) []int {
	var found []int
	for _, pid := range ranks {
		if watchdog := parent(parent(pid)); !slices.Contains(found, watchdog) {
			found = append(found, watchdog)
		}
	}
	return found
}

// families returns these processes and all below them, parents first. The agents'
// sentinels lead, so that a stall of the test does not look like a second sender.
func families(heads ...int) []int {
	all, tree := slices.Clone(heads), proc.Snapshot()
	for _, head := range heads {
		for _, info := range tree.Below(head) {
			if args, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", info.PID)); strings.Contains(string(args), "sentinel") {
				all = slices.Insert(all, 0, info.PID)
			} else {
				all = append(all, info.PID)
			}
		}
	}
	return all
}

const closedOnce = "closed after 1 SIGTERM"

func TestRanksSaveHoweverTermArrives(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		for name, targets := range map[string]func(launcher int, ranks []int) []int{
			"launcher":      func(launcher int, _ []int) []int { return []int{launcher} },
			"watchdogs":     func(_ int, ranks []int) []int { return watchdogs(ranks...) },
			"every process": func(launcher int, ranks []int) []int { return append(families(watchdogs(ranks...)...), launcher) },
			"every host":    func(_ int, ranks []int) []int { return families(watchdogs(ranks...)...) },
			"every ftrun": func(launcher int, ranks []int) []int {
				return append(watchdogs(ranks...), launcher, parent(ranks[0]), parent(ranks[1]))
			},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				l := start(t, with("-np", "3", "--grace", "1h", "--report", "report.json", program(t, "saver"), "save")...)
				pids := l.ready(3)
				signalAll(targets(l.Process.Pid, pids), syscall.SIGTERM)
				l.awaitStderr("^stopping", 3)
				l.signal(pids[1], syscall.SIGKILL)
				const saved = "saved without [1]"
				l.release().exits(75).printsLines(saved, saved, closedOnce, closedOnce).
					says("ending the job on SIGTERM", "rank [02].* stopped: the work is saved$")
				if r := l.report(); r.Status != 75 || len(r.Crashes) != 0 {
					l.fatalf("report: %+v", r)
				}
			})
		}
	})
}

func TestRunReturnsAfterTerm(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
			l := start(t, with("-np", "2", "--grace", "1h", program(t, "saver"), "return")...)
			l.ready(2)
			l.signal(l.Process.Pid, signal)
			l.exits(128+int(signal)).printsLines(closedOnce, closedOnce).says("ending the job on SIG")
		}
	})
}

func TestWrappedScriptsSaveAfterTermToEveryProcess(t *testing.T) {
	t.Parallel()
	// A second SIGTERM would end the sleep, and the wrappers die of the first.
	l := start(t, "-np", "2", "--grace", "1h", "sh", "-c", `sh -c "$0"; exit $?`,
		`trap 'sleep 0.6 && echo saved; exit' TERM; echo ready $FTRUN_RANK $$ >&2; while :; do sleep 0.1; done`)
	l.ready(2)
	signalAll(families(l.Process.Pid), syscall.SIGTERM)
	l.exits(143).prints("saved\nsaved\n").says("ending the job on SIGTERM")
}

func TestRanksThatDieOfTheCancellationHaveNotCrashed(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "4", "--grace", "1h", program(t, "probe"), "until", "never")...)
		signalAll(families(watchdogs(l.ready(4)...)...), syscall.SIGTERM)
		l.exits(143).says("ending the job on SIGTERM")
	})
}

func TestFirstRankToStopCutsNobodyShort(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepare(t, "-np", "2", program(t, "saver"), "save")
	l.write("hold", "", 0o666)
	signalAll(l.release().start().ready(2), syscall.SIGTERM)
	l.awaitStderr("stopped", 1)
	// This outlasts the usual grace.
	time.Sleep(2 * time.Second)
	_ = os.Remove(filepath.Join(l.Dir, "hold"))
	if matches(`^saved without`, l.exits(75).says("rank 1 stopped: the work is saved$").stdout.String()) != 2 {
		l.fatalf("want two saves")
	}
}

func TestTermOnOneHostCostsOnlyItsRanks(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"fail", "save"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			l := start(t, "--ssh", program(t, "fakessh"), "-H", "localhost,"+hostA, "--grace", "2", program(t, "saver"), mode)
			signalAll(families(watchdogs(l.ready(2)[1])...), syscall.SIGTERM)
			l.awaitStderr("crashed", 1)
			l.write("finish", "", 0o666)
			l.exits(0).says("host "+hostA+" got SIGTERM", "rank 1 on .* crashed: its host got SIGTERM; 1 rank goes on")
			if matches(`^lost \[1\]`, l.stdout.String()) != 1 {
				l.fatalf("want the survivor's result")
			}
		})
	}
}

func TestErrorDuringTheGraceIsShownOnce(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "3", "--grace", "1h", program(t, "saver"), "fail")
	l.ready(3)
	l.signal(l.Process.Pid, syscall.SIGTERM)
	l.exits(143).says("ending the job on SIGTERM", "rank . failed: interrupted$")
}

func TestGraceRunsOut(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "2", "--grace", "300ms", program(t, "saver"), "save")
	l.ready(2)
	l.signal(l.Process.Pid, syscall.SIGTERM)
	l.exits(143).prints("").says("ending the job on SIGTERM", `killing ranks 0-1, still running after 300ms \(see --grace\)`)
}
