//go:build linux

package ctest

import (
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

var (
	collectives = testProgram("collectives")
	calls       = testProgram("calls")
	misuse      = testProgram("misuse")
	whole       = testProgram("whole")
	stored      = testProgram("stored")
	mixed       = testProgram("mixed")
)

// runCases takes lines of the form "RANKS CASE [RANK...]". The last are the ranks that crash before the case.
func runCases(t *testing.T, p *program, lines ...string) {
	for _, line := range lines {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			ranks, args, _ := strings.Cut(line, " ")
			p.run(t, "-np "+ranks, args).answers("ok")
		})
	}
}

func TestCollectives(t *testing.T) {
	begin(t)
	runCases(t, collectives, "1 predefined_operations", "5 predefined_operations 1", "1 small", "4 small", "5 small 0 3",
		"3 large 1", "1 groups", "6 groups 2", "5 interrupted")
}

func TestMessages(t *testing.T) {
	begin(t)
	runCases(t, calls, "1 messages", "4 messages 1", "3 stale_messages", "2 small_pointers")
}

func TestPhases(t *testing.T) {
	begin(t)
	runCases(t, calls, "1 phase_sizes", "4 phase_sizes 2", "3 many_phases", "3 polling", "1 threads", "3 threads")
}

func TestPools(t *testing.T) {
	begin(t)
	runCases(t, calls, "1 pool", "4 pool 0", "3 pool_with_crash", "1 search", "4 search 0", "3 search_with_crash")
}

func TestCheckpoints(t *testing.T) {
	begin(t)
	runCases(t, calls, "1 checkpoints", "3 checkpoints", "6 checkpoints 1", "2 interval")
}

func TestReportCountsMessages(t *testing.T) {
	begin(t)
	j := calls.run(t, "-np 3", "counted").answers("ok")
	if got := fmt.Sprint(j.report.Messages, j.report.PerRank); got != "3030 [{1010} {1010} {1010}]" {
		t.Errorf("the messages sent, and those that each rank received, are %s", got)
	}
}

func TestSanitizerIsInForce(t *testing.T) {
	begin(t)
	calls.run(t, "-np 1", "overflow").aborts(1, "ERROR: AddressSanitizer: heap-buffer-overflow")
	if j := calls.run(t, "-np 1", "leak"); j.Status == 0 || !strings.Contains(j.Stderr, "LeakSanitizer: detected memory leaks") {
		j.fail("a leak")
	}
}

func TestWholePrograms(t *testing.T) {
	begin(t)
	for seed := range testjob.Size(4, 16, 300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			alone := whole.run(t, "-np 1", fmt.Sprint(seed, 0))
			if alone.Status != 0 {
				alone.fail("an answer")
			}
			ranks, detector := 3+seed%4, []string{"ft", "ft", "tree"}[seed%3]
			victims := min(1+seed%5, ranks-1)
			whole.run(t, fmt.Sprintf("-np %d --detector %s", ranks, detector), fmt.Sprint(seed, victims)).
				answers(strings.TrimSpace(alone.Stdout)).crashed(victims)
		})
	}
}

func TestMisuseIsRefused(t *testing.T) {
	begin(t)
	runCases(t, misuse, "1 buffers", "1 ranks_and_tags", "1 handles", "1 nulls", "1 jobs", "1 long_solution", "2 busy", "2 mismatches", "2 forks")
}

func TestMisuseEndsTheJob(t *testing.T) {
	begin(t)
	for name, text := range map[string]string{
		"send_null":                  "the message is a null pointer",
		"send_null_in_handler":       "the message is a null pointer",
		"send_far":                   "99 is not a rank",
		"send_far_in_handler":        "99 is not a rank",
		"send_huge":                  "the limit is",
		"send_huge_in_handler":       "the limit is",
		"send_to_no_comm":            "needs FTRUN_COMM_WORLD",
		"send_to_no_comm_in_handler": "needs FTRUN_COMM_WORLD",
		"handler_fails":              "the handler returned 7",
		"task_fails":                 "a task returned 7",
		"work_fails":                 "a checkpoint returned 7",
		"init_fails":                 "init returned 7",
		"null_task":                  "the task is a null pointer",
		"huge_task":                  "the limit is",
		"spawn_in_handler":           "runs no task",
		"send_in_task":               "was called during",
		"nan_cost":                   "cost is NaN",
		"null_solution":              "the solution is a null pointer",
		"finalize_in_handler":        "in the middle of",
		"open_phase":                 "without calling Run",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if j := misuse.run(t, "-np 1", name).aborts(1, text); strings.Contains(j.Stderr, "is wrong") || strings.Contains(j.Stderr, "Sanitizer") {
				j.fail("no other complaint")
			}
		})
	}
	misuse.run(t, "-np 2", "other_seeds").aborts(1, "padding")
}

// Users' saves must stay readable, so testdata/version1 must never change.
func TestStoredCheckpoint(t *testing.T) {
	begin(t)
	const original = "testdata/version1"
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(original)))
	stored.run(t, "-np 2", dir+" 16").aborts(1, "block_size 8")
	after := filesUnder(t, dir)
	if delete(after, "lock"); !maps.Equal(after, filesUnder(t, original)) {
		t.Error("the job that was refused has changed the save")
	}
	for _, ranks := range []string{"1", "3"} {
		stored.run(t, "-np "+ranks, dir+" 8").answers("restored")
	}
	stored.run(t, "-np 2", t.TempDir()+" 8").answers("computed")
}

func TestRanksInCAndGo(t *testing.T) {
	begin(t)
	run := func(flags, name string) *job {
		const evenRanksInC = `[ $((FTRUN_RANK % 2)) = 0 ] && exec "$1" "$3"; exec "$2" "$3"`
		return launch(t, flags, "sh", "-c", evenRanksInC, "sh", mixed.path(t), goRanks(t), name)
	}
	run("-np 4", "values").answers("ok")
	run("-np 5 -x VICTIM=0", "values").answers("ok").crashed(1)
	run("-np 4 -x VICTIM=1", "values").answers("ok").crashed(1)
	run("-np 2", "types").answers("ok")
	run("-np 2", "phase").aborts(1, "Phase[bytes, from C]")
}
