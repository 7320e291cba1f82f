package rank_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

var (
	soakJobs = flag.Uint64("jobs", 12, "how many jobs with crashes TestSoak runs")
	soakSeed = flag.Uint64("seed", 1, "the seed of TestSoak's first job")
)

// TestSoak runs real jobs of random sizes, with random signals at random points.
// The earliest timed ones land while all pairs of ranks make their links. Each job
// checks its own counts, and that no handler ran after a phase ended.
func TestSoak(t *testing.T) {
	skipIfShort(t)
	jobs := *soakJobs
	if testing.Short() {
		jobs = min(jobs, 3)
	}
	var ran, withCrashes, crashes uint64
	for ; withCrashes < jobs && ran < 2*jobs+10 && !t.Failed(); ran++ {
		if n := soakJob(t, *soakSeed+ran); n > 0 {
			withCrashes, crashes = withCrashes+1, crashes+uint64(n)
		}
	}
	t.Logf("%d jobs, %d with crashes, %d crashes", ran, withCrashes, crashes)
	if withCrashes < jobs && !t.Failed() {
		t.Error("too few of the signals arrived while their jobs ran")
	}
}

// soakJob returns how many ranks crashed.
func soakJob(t *testing.T, seed uint64) int {
	random := rand.New(rand.NewPCG(seed, 0))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	dir := t.TempDir()
	report, pids := filepath.Join(dir, "report"), filepath.Join(dir, "pids")
	ranks, rounds, tasks := 2+random.IntN(3<<random.IntN(5)), 2+random.IntN(4), 1+random.IntN(40000)
	args := []string{"-np", fmt.Sprint(ranks), "--seed", fmt.Sprint(seed), "--report", report, "--pid-file", pids}
	// A stopped rank costs the hang time-out, so only some jobs have any.
	signals := []string{"KILL", "KILL", "KILL", "TERM", "INT", "HUP", "SEGV", "ABRT"}
	if random.IntN(10) == 0 {
		signals, args = append(signals, "STOP", "STOP", "STOP"), append(args, "--hang-timeout", "2s")
	}
	if random.IntN(8) == 0 {
		args = append(args, "--connect", "eager")
	}
	args = append(args, "--detector", pick("ft", "tree"))
	for _, victim := range random.Perm(ranks)[:1+random.IntN(ranks-1)] {
		when := pick("start", "token", "token", "announce", "announce", "0ms..2ms", "0ms..10ms", "0ms..30ms", "0ms..30ms", "10ms..100ms", "20ms")
		args = append(args, "--kill", fmt.Sprintf("%d@%s:%s", victim, when, pick(signals...)))
	}
	args = append(args, scenario(t), "soak", filepath.Join(dir, "board"), fmt.Sprint(rounds), fmt.Sprint(tasks))
	result := testjob.Ftrun(t, args...)
	if result.Status != 0 || result.Stdout != fmt.Sprintln(rounds*tasks) {
		t.Fatalf("-seed %d: ftrun %s: %v", seed, strings.Join(args, " "), result)
	}
	started, err := os.ReadFile(pids)
	if lines := strings.Count(string(started), "\n"); lines != ranks {
		t.Fatalf("-seed %d: the pid file has %d lines: %v", seed, lines, err)
	}
	for line := range strings.Lines(string(started)) {
		// Each rank leads a process group.
		if pid, _ := strconv.Atoi(strings.Fields(line)[2]); syscall.Kill(-pid, 0) == nil {
			t.Errorf("-seed %d left a process: %s", seed, line)
		}
	}
	return len(readReport(t, report).Crashes)
}
