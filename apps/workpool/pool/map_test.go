package pool_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func indexes(n int) []int {
	inputs := make([]int, n)
	for i := range inputs {
		inputs[i] = i
	}
	return inputs
}

// A stamp is a result that differs each time its task runs.
type stamp struct{ input, run int }

// A stamper counts the runs of a map's tasks, and checks what the survivors get.
type stamper struct {
	runs []atomic.Int32
	mu   sync.Mutex
	seen []stamp
}

func newStamper(tasks int) *stamper { return &stamper{runs: make([]atomic.Int32, tasks)} }

func (s *stamper) run(w *rank.World, parallel int, work func(ctx context.Context, input int)) error {
	results, err := pool.Map(w, pool.MapJob[int, stamp]{
		Inputs: indexes(len(s.runs)), Parallel: parallel,
		Run: func(ctx context.Context, input int) (stamp, error) {
			run := s.runs[input].Add(1)
			work(ctx, input)
			return stamp{input, int(run)}, nil
		},
	})
	if err != nil {
		return err
	}
	for i, r := range results {
		if r.input != i || r.run == 0 {
			return fmt.Errorf("result %d is %+v", i, r)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(results) != len(s.runs) || s.seen != nil && !slices.Equal(s.seen, results) {
		return fmt.Errorf("one survivor got %v and another %v", s.seen, results)
	}
	s.seen = results
	return nil
}

func (s *stamper) repeats() (total int) {
	for i := range s.runs {
		total += int(s.runs[i].Load()) - 1
	}
	return total
}

func mustMap(t *testing.T, job ranktest.Job, fn func(*rank.World) error) ranktest.Result {
	t.Helper()
	result, err := job.Run(fn)
	if err != nil {
		t.Fatalf("crashes %v: %v", job.Crashes, err)
	}
	return result
}

func TestMapGivesEachResultOnceWhateverCrashes(t *testing.T) {
	const ranks = 5
	for seed := range uint64(testjob.Size(8, 24, 500)) {
		killed, parallel := int(seed%ranks), 1+int(seed%3)
		first, second := newStamper(150), newStamper(int(seed%4))
		mustMap(t, ranktest.Job{Ranks: ranks, Crashes: ranktest.RandomCrashes(seed, ranks, killed)}, func(w *rank.World) error {
			return errors.Join(first.run(w, parallel, func(context.Context, int) {}), second.run(w, parallel, func(context.Context, int) {}))
		})
		if repeats := first.repeats() + second.repeats(); repeats > 2*killed*parallel {
			t.Errorf("seed %d: %d repeats for %d crashes", seed, repeats, killed)
		}
	}
}

// No task ends until all have begun, which takes every slot of every rank.
func TestMapFillsEverySlot(t *testing.T) {
	const ranks, parallel = 3, 4
	var begun sync.WaitGroup
	begun.Add(ranks * parallel)
	s := newStamper(ranks * parallel)
	mustMap(t, ranktest.Job{Ranks: ranks}, func(w *rank.World) error {
		return s.run(w, parallel, func(context.Context, int) { begun.Done(); begun.Wait() })
	})
}

func TestMapLeavesNoTaskBehindALongOne(t *testing.T) {
	const tasks, long = 200, 100
	var others sync.WaitGroup
	others.Add(tasks - 1)
	s := newStamper(tasks)
	mustMap(t, ranktest.Job{Ranks: 2}, func(w *rank.World) error {
		return s.run(w, 1, func(_ context.Context, input int) {
			if input == long {
				others.Wait()
			} else {
				others.Done()
			}
		})
	})
}

func TestMapResultsSpanPages(t *testing.T) {
	size := func(input int) int { return input * 200_000 }
	mustMap(t, ranktest.Job{Ranks: 3, Crashes: []ranktest.Crash{{Rank: 0, At: ranktest.AtStep(40)}}}, func(w *rank.World) error {
		results, err := pool.Map(w, pool.MapJob[int, string]{
			Inputs: indexes(8),
			Run: func(_ context.Context, input int) (string, error) {
				return strings.Repeat(fmt.Sprint(input), size(input)), nil
			},
		})
		for i, r := range results {
			if r != strings.Repeat(fmt.Sprint(i), size(i)) {
				return fmt.Errorf("result %d has %d bytes", i, len(r))
			}
		}
		return err
	})
}

// A specimen holds what makes the encodings of equal values differ.
type specimen struct {
	small  int8
	large  int64
	labels map[string]float64
	when   *time.Time
}

type specimenResult struct {
	name string
	size int32
}

// storedMap is the map whose log is in testdata, without its last task.
func storedMap(log string, run func(specimen) error) pool.MapJob[specimen, specimenResult] {
	job := pool.MapJob[specimen, specimenResult]{Log: log, Name: func(s specimen) string { return fmt.Sprint("specimen ", s.small) }}
	for i := range 4 {
		job.Inputs = append(job.Inputs, specimen{int8(i), -1 << 40, map[string]float64{"a": 1, "b": 2, "c": 3}, new(time.Unix(1e9, 5))})
	}
	job.Run = func(_ context.Context, s specimen) (specimenResult, error) {
		return specimenResult{job.Name(s), int32(s.small) * 1000}, run(s)
	}
	return job
}

func TestMapResumesAStoredLog(t *testing.T) {
	stored, err := os.ReadFile("testdata/map-v1.log")
	log := filepath.Join(t.TempDir(), "log")
	if err := errors.Join(err, os.WriteFile(log, stored, 0o600)); err != nil {
		t.Fatal(err)
	}
	var runs atomic.Int32
	job := storedMap(log, func(specimen) error { runs.Add(1); return nil })
	for ranks := 1; ranks <= 2; ranks++ {
		result := mustMap(t, ranktest.Job{Ranks: ranks}, func(w *rank.World) error {
			results, err := pool.Map(w, job)
			w.SetResult(fmt.Sprint(results))
			return err
		})
		if result.Text != "[{specimen 0 0} {specimen 1 1000} {specimen 2 2000} {specimen 3 3000}]\n" || runs.Load() != 1 {
			t.Errorf("got %q after %d runs", result.Text, runs.Load())
		}
	}

	wantRefusal(t, "another map of this job", func(w *rank.World) error {
		_, _ = pool.Map(w, job)
		_, err := pool.Map(w, job)
		return err
	})
	wantRefusal(t, "another type", func(w *rank.World) error {
		_, err := pool.Map(w, pool.MapJob[specimen, int]{Inputs: job.Inputs, Log: log, Run: func(context.Context, specimen) (int, error) { return 0, nil }})
		return err
	})
	wantRefusal(t, `parameters "", not "-add 1"`, func(w *rank.World) error {
		other := job
		other.Params = "-add 1"
		_, err := pool.Map(w, other)
		return err
	})
	job.Inputs[3].labels["c"] = 4
	wantRefusal(t, "other inputs", func(w *rank.World) error {
		_, err := pool.Map(w, job)
		return err
	})
}

func wantRefusal(t *testing.T, want string, fn func(*rank.World) error) {
	t.Helper()
	if _, err := (ranktest.Job{Ranks: 3}).Run(fn); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestBadMapsAreRefused(t *testing.T) {
	type job = pool.MapJob[any, int]
	type loop struct{ next *loop }
	endless := &loop{}
	endless.next = endless
	for want, spoil := range map[string]func(j *job, rank int){
		"needs Run":                       func(j *job, _ int) { j.Run = nil },
		"cannot be negative":              func(j *job, _ int) { j.Parallel = -1 },
		"Halt cannot be negative":         func(j *job, _ int) { j.Halt.Failed = -1 },
		"ResumeByName needs Name":         func(j *job, _ int) { j.ResumeByName = true },
		"2 Lines for 1 Inputs":            func(j *job, _ int) { j.Lines = []int{1, 2} },
		"0 and 2 passed different inputs": func(j *job, rank int) { j.Inputs[0] = rank / 2 },
		"passed different settings":       func(j *job, rank int) { j.Tries = rank },
		"chan int":                        func(j *job, _ int) { j.Inputs[0] = make(chan int) },
		"contains itself":                 func(j *job, _ int) { j.Inputs[0] = endless },
		"no such file":                    func(j *job, _ int) { j.Log = "absent/log" },
	} {
		wantRefusal(t, want, func(w *rank.World) error {
			j := job{Inputs: []any{1}, Run: func(context.Context, any) (int, error) { return 0, nil }}
			spoil(&j, w.Rank())
			_, err := pool.Map(w, j)
			return err
		})
	}
}

func TestMapNamesTheTaskThatEndsTheJob(t *testing.T) {
	result := testjob.Ftrun(t, "-np", "2", testjob.Build(t, "apps/workpool/pool/testdata/mapexit"))
	if result.Status != 3 || !strings.Contains(result.Stderr, "was running task 1 (input fatal)") {
		t.Error(result)
	}
}

func TestMapEndsWithItsRanksContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	err := rank.Run(ctx, func(w *rank.World) error {
		_, err := pool.Map(w, pool.MapJob[int, int]{Inputs: indexes(2), Run: func(ctx context.Context, _ int) (int, error) {
			cancel()
			<-ctx.Done()
			close(stopped)
			return 0, nil
		}})
		return err
	})
	if <-stopped; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
