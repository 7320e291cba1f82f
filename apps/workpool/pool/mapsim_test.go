package pool_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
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

// simulateMap also returns what the tasks printed.
func simulateMap(t *testing.T, config simulator.Config, fn func(*rank.World) error) (simulator.Result, string) {
	t.Helper()
	var stdout strings.Builder
	config.Timeout, config.MaxEvents, config.Stdout = time.Hour, 10_000_000, &stdout
	config.Main = func(ctx context.Context, _ int) error { return rank.Run(ctx, fn) }
	result, err := simulator.Run(t, config)
	if err != nil {
		t.Fatalf("seed %d: %v", config.Seed, err)
	}
	return result, stdout.String()
}

// sweepTimes spreads times evenly over the orders of magnitude.
func sweepTimes(seed uint64, tasks int, shortest, longest time.Duration) []time.Duration {
	random, times := rand.New(rand.NewPCG(seed, 0)), make([]time.Duration, tasks)
	for i := range times {
		times[i] = time.Duration(float64(shortest) * math.Pow(float64(longest)/float64(shortest), random.Float64()))
	}
	return times
}

func TestSimulatedMapsRepeatLittleAndPrintOnce(t *testing.T) {
	const tasks = 80
	var want []string
	for i := range tasks {
		want = append(want, fmt.Sprint(i))
	}
	slices.Sort(want)
	var repeated, lostFirst, lostAllButOne int
	for seed := range uint64(testjob.Size(40, 150, 5000)) {
		ranks, parallel := 2+int(seed%5), 1+int(seed%7/5)
		times := sweepTimes(seed, tasks, 10*time.Microsecond, []time.Duration{time.Millisecond, time.Second}[seed%2])
		first, second := newStamper(tasks), newStamper(int(seed%3))
		result, stdout := simulateMap(t, simulator.Config{Seed: seed, Ranks: ranks, Hosts: 2, RandomCrashes: ranks - 1, Span: 150}, func(w *rank.World) error {
			err := first.run(w, parallel, func(ctx context.Context, input int) {
				stdout, _ := pool.Output(ctx)
				fmt.Fprint(stdout, input)
				time.Sleep(times[input])
				fmt.Fprintln(stdout)
			})
			w.SetResult("")
			defer time.Sleep(time.Second)
			return errors.Join(err, second.run(w, 1, func(context.Context, int) {}))
		})
		repeats := first.repeats() + second.repeats()
		if got := slices.Sorted(strings.FieldsSeq(stdout)); !slices.Equal(got, want) || repeats > 2*parallel*len(result.Crashed) {
			t.Fatalf("seed %d: %d repeats for crashes %v, and output %v", seed, repeats, result.Crashed, got)
		}
		if repeated += repeats; repeats > 0 && result.Crashed[0] == 0 {
			lostFirst++
		}
		if repeats > 0 && ranks > 2 && len(result.Crashed) == ranks-1 {
			lostAllButOne++
		}
	}
	t.Logf("%d repeats; %d maps lost rank 0, and %d all ranks but one", repeated, lostFirst, lostAllButOne)
	if lostFirst == 0 || lostAllButOne == 0 {
		t.Error("the crashes missed the maps")
	}
}

func TestASimulatedSweepKeepsUpWithACentralQueue(t *testing.T) {
	for _, ranks := range []int{8, 32} {
		for name, times := range map[string][]time.Duration{
			"sweep":            sweepTimes(uint64(ranks), 200, 10*time.Millisecond, 2*time.Second),
			"quick, then slow": append(slices.Repeat([]time.Duration{10 * time.Microsecond}, 500), slices.Repeat([]time.Duration{time.Second}, 2*ranks)...),
		} {
			free := make([]time.Duration, ranks)
			for _, took := range times {
				free[slices.Index(free, slices.Min(free))] += took
			}
			s := newStamper(len(times))
			result, _ := simulateMap(t, simulator.Config{Ranks: ranks, Calm: true}, func(w *rank.World) error {
				return s.run(w, 1, func(_ context.Context, input int) { time.Sleep(times[input]) })
			})
			ratio := float64(result.Elapsed) / float64(slices.Max(free))
			if t.Logf("%s on %d ranks: %.3f times the queue's simulated time", name, ranks, ratio); ratio > 1.15 {
				t.Fail()
			}
		}
	}
}

func TestASimulatedMapResumesAfterLosingEveryRank(t *testing.T) {
	const tasks, fatal = 30, 20
	for seed := range uint64(testjob.Size(3, 10, 200)) {
		log, mended, runs := filepath.Join(t.TempDir(), "log"), false, 0
		fn := func(w *rank.World) error {
			results, err := pool.Map(w, pool.MapJob[int, int]{Inputs: indexes(tasks), Log: log, Run: func(_ context.Context, input int) (int, error) {
				if runs++; input == fatal && !mended {
					time.Sleep(time.Minute)
					ranktest.CrashHere()
				}
				return input, nil
			}})
			if err == nil && !slices.Equal(results, indexes(tasks)) {
				err = fmt.Errorf("got %v", results)
			}
			return err
		}
		if _, err := (ranktest.Simulation{Seed: seed, Ranks: 2}).Run(t, fn); err == nil {
			t.Fatal("a rank survived")
		}
		mended, runs = true, 0
		if simulateMap(t, simulator.Config{Seed: seed, Ranks: 3}, fn); runs != 1 {
			t.Errorf("seed %d: %d tasks ran again", seed, runs)
		}
	}
}

func TestASimulatedMapReplays(t *testing.T) {
	times := sweepTimes(1, 60, 10*time.Microsecond, time.Second)
	for seed := range uint64(5) {
		var transcripts [2]strings.Builder
		for i := range transcripts {
			s := newStamper(len(times))
			simulateMap(t, simulator.Config{Seed: seed, Ranks: 4, RandomCrashes: 2, Span: 100, Transcript: &transcripts[i]}, func(w *rank.World) error {
				defer time.Sleep(time.Second)
				return s.run(w, 2, func(_ context.Context, input int) { time.Sleep(times[input]) })
			})
		}
		if transcripts[0].String() != transcripts[1].String() {
			t.Errorf("seed %d ran in two ways", seed)
		}
	}
}

func TestMapNamesFailuresAndFinishesTheRest(t *testing.T) {
	inputs := []string{"fine", "error", "panic", "slow", "deaf", "poison", "huge", "fine too"}
	result, _ := simulateMap(t, simulator.Config{Ranks: 5, Calm: true}, func(w *rank.World) error {
		began := time.Now()
		results, err := pool.Map(w, pool.MapJob[string, string]{
			Inputs: inputs, Parallel: 2, Timeout: time.Second,
			Run: func(ctx context.Context, input string) (string, error) {
				switch input {
				case "error":
					return "half", errors.New("no luck")
				case "panic":
					panic("oh")
				case "slow":
					<-ctx.Done()
				case "deaf":
					time.Sleep(time.Minute)
				case "poison":
					ranktest.CrashHere()
				case "huge":
					return strings.Repeat("x", 16<<20), nil
				}
				return input + "!", nil
			},
		})
		if time.Since(began) > 10*time.Second {
			return errors.New("the map waited for the deaf task")
		}
		failed, ok := errors.AsType[*pool.MapError](err)
		if !ok || len(failed.Failures) != 6 {
			return fmt.Errorf("got %w", err)
		}
		for i, want := range []string{"no luck", "panic: oh", "timed out after 1s", "timed out after 1s", "crashed 3 ranks", "the limit is"} {
			f := failed.Failures[i]
			if f.Index != i+1 || !strings.Contains(f.Name, inputs[i+1]) || !strings.Contains(f.Err.Error(), want) ||
				errors.Is(f.Err, pool.ErrTimeout) != (i == 2 || i == 3) || errors.Is(f.Err, pool.ErrCrashed) != (i == 4) {
				return fmt.Errorf("failure %d is %+v", i, f)
			}
		}
		w.SetResult(strings.Join(results, ","))
		time.Sleep(time.Minute) // a simulation ends with all its goroutines
		return nil
	})
	if result.Text != "fine!,,,,,,,fine too!\n" || len(result.Crashed) != 3 {
		t.Errorf("got %+v", result)
	}
}
