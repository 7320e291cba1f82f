package pool_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestMain(m *testing.M) { testjob.Main(m) }

// A span is a task that counts its first number, and splits the rest unevenly.
type span struct{ first, end int }

// counting returns a job whose result says how often each number below n was run.
// The result is a map that Combine changes in place.
func counting(n, seeds int, before func(span)) pool.Job[span, map[int]int] {
	job := pool.Job[span, map[int]int]{
		Run: func(s span, seen *map[int]int, spawn func(span)) error {
			if before(s); *seen == nil {
				*seen = map[int]int{}
			}
			(*seen)[s.first]++
			middle := s.first + 1 + (s.first*7919+s.end)%(s.end-s.first)
			for _, part := range []span{{s.first + 1, middle}, {middle, s.end}} {
				if part.first < part.end {
					spawn(part)
				}
			}
			return nil
		},
		Combine: func(a, b map[int]int) map[int]int {
			if a == nil {
				return b
			}
			for k, times := range b {
				a[k] += times
			}
			return a
		},
	}
	for i := range seeds {
		job.Seeds = append(job.Seeds, span{i * n / seeds, (i + 1) * n / seeds})
	}
	return job
}

func runCounting(w *rank.World, n, seeds int, before func(span)) (pool.Stats, error) {
	seen, stats, err := pool.Run(w, counting(n, seeds, before))
	if err != nil {
		return stats, err
	}
	var tasks int64
	for _, count := range stats.Tasks {
		tasks += count
	}
	for k := range n {
		if seen[k] != 1 || len(seen) != n || tasks != int64(n) {
			return stats, fmt.Errorf("task %d of %d counted %d times, among %d tasks", k, n, seen[k], tasks)
		}
	}
	return stats, nil
}

func TestEachTaskCountsOnceWhateverCrashes(t *testing.T) {
	for seed := range testjob.Size[uint64](32, 64, 512) {
		ranks := 1 + int(seed%8)
		job := ranktest.Job{Ranks: ranks, Crashes: ranktest.RandomCrashes(seed, ranks, int(seed/8)%ranks)}
		_, err := job.Run(func(w *rank.World) error {
			_, err := runCounting(w, testjob.Size(2000, 20000, 20000), 1+int(seed%3)*5, func(span) {})
			return err
		})
		if err != nil {
			t.Fatalf("%+v: %v", job, err)
		}
	}
}

// Each time a chosen task starts it kills its rank, three times over, so the later
// crashes hit the recovery of the earlier ones.
func TestOnlyLostWorkRunsAgain(t *testing.T) {
	const ranks, kills = 6, 3
	n := testjob.Size(10000, 50000, 200000)
	for _, fatal := range []int{0, 1234, n / 2, n - 1} {
		var runs [ranks]atomic.Int64
		var attempts atomic.Int64
		result, err := ranktest.Job{Ranks: ranks}.Run(func(w *rank.World) error {
			_, err := runCounting(w, n, 1, func(s span) {
				if runs[w.Rank()].Add(1); s.first == fatal && attempts.Add(1) <= kills {
					ranktest.CrashHere()
				}
			})
			return err
		})
		if err != nil || len(result.Crashed) != kills {
			t.Fatalf("crashed %v: %v", result.Crashed, err)
		}
		for _, crashed := range result.Crashed {
			runs[crashed].Store(0)
		}
		var bySurvivors int64
		for r := range runs {
			bySurvivors += runs[r].Load()
		}
		if bySurvivors != int64(n) {
			t.Errorf("the survivors ran %d tasks for a job of %d", bySurvivors, n)
		}
	}
}

func TestJobsInARowAndWithoutSeeds(t *testing.T) {
	_, err := ranktest.Job{Ranks: 3}.Run(func(w *rank.World) error {
		_, none := runCounting(w, 0, 0, func(span) {})
		_, some := runCounting(w, 1000, 7, func(span) {})
		return errors.Join(none, some)
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestEmptyResultStartsEachRank(t *testing.T) {
	result, err := ranktest.Job{Ranks: 4}.Run(func(w *rank.World) error {
		least, _, err := pool.Run(w, pool.Job[int, int]{
			Seeds:   []int{7, 5},
			Run:     func(n int, least *int, _ func(int)) error { *least = min(*least, n); return nil },
			Combine: func(a, b int) int { return min(a, b) },
			Empty:   func() int { return math.MaxInt },
		})
		w.SetResult(fmt.Sprint(least))
		return err
	})
	if err != nil || result.Text != "5\n" {
		t.Fatalf("got %q, %v", result.Text, err)
	}
}

func TestBadJobsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*rank.World, *pool.Job[span, map[int]int]){
		"different seeds":       func(w *rank.World, job *pool.Job[span, map[int]int]) { job.Seeds = job.Seeds[:1+w.Rank()] },
		"must pass all":         func(w *rank.World, job *pool.Job[span, map[int]int]) { job.Seeds = job.Seeds[w.Rank():][:1] },
		"needs Run and Combine": func(_ *rank.World, job *pool.Job[span, map[int]int]) { job.Combine = nil },
		"task failed": func(_ *rank.World, job *pool.Job[span, map[int]int]) {
			job.Run = func(span, *map[int]int, func(span)) error { return errors.New("task failed") }
		},
	} {
		_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
			job := counting(100, 2, func(span) {})
			spoil(w, &job)
			_, _, err := pool.Run(w, job)
			return err
		})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
