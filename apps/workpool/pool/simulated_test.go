package pool_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// taskTimes returns a pause that is mostly none, and now and then long enough to
// bring in the progress goroutine.
func taskTimes(w *rank.World, seed uint64) func() {
	random := rand.New(rand.NewPCG(seed, uint64(w.Rank())))
	return func() {
		switch draw := random.IntN(40); {
		case draw == 0:
			time.Sleep(time.Duration(random.IntN(40)) * time.Millisecond)
		case draw < 10:
			time.Sleep(200 * time.Microsecond)
		}
	}
}

// simulateCrashes runs a job under many seeds, and fails unless crashes were common.
func simulateCrashes(t *testing.T, fn func(w *rank.World, seed uint64) error) {
	t.Helper()
	seeds, crashes := testjob.Size[uint64](20, 100, 5000), 0
	for seed := range seeds {
		ranks := 2 + int(seed%9)
		result, err := ranktest.Simulation{Ranks: ranks, Seed: seed, RandomCrashes: ranks}.Run(t, func(w *rank.World) error { return fn(w, seed) })
		if err != nil {
			t.Fatal(err)
		}
		crashes += len(result.Crashed)
	}
	if crashes < int(seeds) {
		t.Errorf("only %d crashes in %d jobs", crashes, seeds)
	}
}

func TestSimulatedTasksCountOnce(t *testing.T) {
	simulateCrashes(t, func(w *rank.World, seed uint64) error {
		pause := taskTimes(w, seed)
		_, err := runCounting(w, 300, 1+int(seed%4)*20, func(span) { pause() })
		return err
	})
}

func TestSimulatedTasksOwnTheirPayloads(t *testing.T) {
	simulateCrashes(t, func(w *rank.World, seed uint64) error { return sumAwkward(w, 4, taskTimes(w, seed)) })
}

func TestSimulatedSearchFindsTheOptimum(t *testing.T) {
	simulateCrashes(t, func(w *rank.World, seed uint64) error {
		return searchMaze(w, seed, 6, cheapest(seed, nil, 6), taskTimes(w, seed))
	})
}

// Each task splits its numbers at random, so whatever one execution does covers each
// number once, and only a mixture of two can give another result.
func TestSimulatedChangesAreBlamedOrHarmless(t *testing.T) {
	blamed := 0
	simulateCrashes(t, func(w *rank.World, seed uint64) error {
		pause, random := taskTimes(w, seed), rand.New(rand.NewPCG(seed, uint64(w.Rank())))
		seen, _, err := pool.Run(w, pool.Job[span, []int]{
			Seeds: []span{{0, 200}},
			Run: func(s span, seen *[]int, spawn func(span)) error {
				if s.end-s.first == 1 {
					*seen = append(*seen, s.first)
				} else {
					middle := s.first + 1 + random.IntN(s.end-s.first-1)
					spawn(span{s.first, middle})
					spawn(span{middle, s.end})
				}
				pause()
				return nil
			},
			Combine: func(a, b []int) []int { return append(a, b...) },
		})
		if errors.Is(err, pool.ErrNotDeterministic) {
			blamed++
			return expectBlame(err, "task {first:")
		}
		if slices.Sort(seen); err == nil && (len(seen) != 200 || len(slices.Compact(seen)) != 200) {
			err = fmt.Errorf("got %v", seen)
		}
		return err
	})
	if blamed == 0 {
		t.Error("no job was blamed")
	}
}

func TestSimulatedPoolReplays(t *testing.T) {
	for seed := range uint64(10) {
		var transcripts [2]strings.Builder
		for i := range transcripts {
			_, err := ranktest.Simulation{Ranks: 6, Seed: seed, RandomCrashes: 3, Transcript: &transcripts[i]}.Run(t, func(w *rank.World) error {
				return errors.Join(sumAwkward(w, 3, taskTimes(w, seed)), searchMaze(w, seed, 5, cheapest(seed, nil, 5), taskTimes(w, seed)))
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		if transcripts[0].Len() == 0 || transcripts[0].String() != transcripts[1].String() {
			t.Fatal("the transcripts differ")
		}
	}
}

// Round times make tasks end at the very moment at which another does, or at which
// one of the pool's timers fires.
func TestSimulatedTiesReplay(t *testing.T) {
	const limit = 2 * time.Second
	for name, job := range map[string]func(*rank.World) error{
		"progress goroutine": func(w *rank.World) error {
			_, err := runCounting(w, 200, 1, func(s span) { time.Sleep(time.Duration(s.first%5) * 2 * time.Millisecond) })
			return err
		},
		"map": func(w *rank.World) error {
			_, err := pool.Map(w, pool.MapJob[int, int]{
				Inputs: slices.Repeat([]int{1, 1, 2, 2, 4, 4, 9, 9}, 4), Parallel: 4, Timeout: limit,
				Run: func(_ context.Context, seconds int) (int, error) {
					time.Sleep(time.Duration(seconds) * time.Second)
					return 0, nil
				},
			})
			if errors.Is(err, pool.ErrTimeout) {
				return nil
			}
			return cmp.Or(err, errors.New("no task passed its limit"))
		},
	} {
		for seed := range uint64(10) {
			var transcripts [2]strings.Builder
			for i := range transcripts {
				simulateMap(t, simulator.Config{Seed: seed, Ranks: 3, Calm: seed%2 == 0, Transcript: &transcripts[i]}, job)
			}
			if transcripts[0].String() != transcripts[1].String() {
				t.Errorf("%s: seed %d ran in two ways", name, seed)
			}
		}
	}
}

// calmly returns how long a job takes on the simulated clock, with two ranks to a host.
func calmly[T any](t *testing.T, ranks int, seeds []T, run func(w *rank.World, task T, spawn func(T))) time.Duration {
	t.Helper()
	result, err := simulator.Run(t, simulator.Config{
		Ranks: ranks, Hosts: ranks / 2, Calm: true, Timeout: time.Hour, MaxEvents: 1e8,
		Main: func(ctx context.Context, _ int) error {
			return rank.Run(ctx, func(w *rank.World) error {
				_, _, err := pool.Run(w, pool.Job[T, int]{
					Seeds: seeds, Run: func(task T, _ *int, spawn func(T)) error { run(w, task, spawn); return nil }, Combine: add,
				})
				return err
			})
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	return result.Elapsed
}

func TestSimulatedSweepKeepsUpWithACentralQueue(t *testing.T) {
	for _, ranks := range []int{8, 32} {
		for seed := range testjob.Size[uint64](1, 2, 30) {
			random, busy := rand.New(rand.NewPCG(seed, 1)), make([]time.Duration, ranks)
			sweep := make([]time.Duration, 200)
			for i := range sweep {
				sweep[i] = time.Duration(1e7 * math.Pow(200, random.Float64()))
				busy[slices.Index(busy, slices.Min(busy))] += sweep[i]
			}
			took := calmly(t, ranks, sweep, func(_ *rank.World, task time.Duration, _ func(time.Duration)) { time.Sleep(task) })
			t.Logf("RATIO %d %.3f", ranks, float64(took)/float64(slices.Max(busy)))
			if central := slices.Max(busy); took > central*115/100 {
				t.Errorf("sweep %d on %d ranks took %v, and a central queue %v", seed, ranks, took, central)
			}
		}
	}
}

func TestSimulatedSlowTasksSpreadAfterQuickOnes(t *testing.T) {
	for _, quick := range []int{0, 200, 5000} {
		took := calmly(t, 8, []int{quick}, func(_ *rank.World, task int, spawn func(int)) {
			switch {
			case task > 0:
				spawn(task - 1)
			case task == 0:
				for range 64 {
					spawn(-1)
				}
			default:
				time.Sleep(100 * time.Millisecond)
			}
		})
		if took > time.Second {
			t.Errorf("after %d quick tasks, eight rounds of 100 ms took %v", quick, took)
		}
	}
}

// Memory stands for time here: entering each seed in a transfer table, and exchanging those,
// takes hundreds of bytes a seed.
func TestCrashAmongManySeedsCostsLittle(t *testing.T) {
	seeds := make([]int, 1_000_000)
	var allocated [2]uint64
	for crashes := range allocated {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		calmly(t, 4, seeds, func(w *rank.World, _ int, _ func(int)) {
			if w.Rank() < crashes {
				ranktest.CrashHere()
			}
		})
		runtime.ReadMemStats(&after)
		allocated[crashes] = after.TotalAlloc - before.TotalAlloc
	}
	t.Log(allocated)
	if allocated[1] > 2*allocated[0] || allocated[1] > 200*uint64(len(seeds)) {
		t.Errorf("the job allocated %d bytes, and %d with a crash", allocated[0], allocated[1])
	}
}
