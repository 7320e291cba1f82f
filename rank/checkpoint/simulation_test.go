package checkpoint_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/exact"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func randomJob(r *rand.Rand) ranktest.Simulation {
	ranks := 1 + r.IntN(8)
	job := ranktest.Simulation{Ranks: ranks, Hosts: 1 + r.IntN(min(ranks, 3)), Seed: r.Uint64()}
	if r.IntN(4) == 0 {
		job.RandomCrashes = r.IntN(ranks)
		return job
	}
	// The seed's own moments favour the start, when there is no save yet to lose.
	first, spread := r.IntN(250), 1+r.IntN(120)
	for _, victim := range r.Perm(ranks)[:r.IntN(ranks)] {
		job.Crashes = append(job.Crashes, ranktest.Crash{Rank: victim, At: ranktest.AtStep(first + r.IntN(spread))})
	}
	return job
}

func TestSimulatedCrashes(t *testing.T) {
	var r ring
	var begun, saved map[*rank.World]control.Event
	cutShort, sources := map[control.EventKind]int{}, map[control.Source]int{}
	var mu sync.Mutex
	checkpoint.OnEvent(t, func(w *rank.World, e control.Event) {
		mu.Lock()
		defer mu.Unlock()
		switch c := e.Checkpoint; {
		case c == nil:
			begun[w] = e
		case c.Kind == control.CheckpointAbandoned:
			cutShort[begun[w].Kind]++
		case c.Kind == control.CheckpointSaved:
			saved[w] = e
		case c.Kind == control.CheckpointRestored && c.Lost > 0:
			// Only more crashes than copies may cost a save.
			if last := saved[w].Checkpoint; last != nil && c.Lost-last.Lost <= r.copies && c.Step != last.Step {
				t.Errorf("step %d was saved with %d copies, and %+v followed", last.Step, r.copies, *c)
			}
			if sources[c.From]++; c.From == control.FromMemory {
				saved[w] = e
			} else {
				delete(saved, w)
			}
		}
	})
	for seed := range testjob.Size[uint64](100, 300, 20_000) {
		random := rand.New(rand.NewPCG(seed, 0))
		r = ring{blocks: 1 + random.IntN(12), steps: 8, every: 1 + random.IntN(3), copies: 1 + random.IntN(2)}
		begun, saved = map[*rank.World]control.Event{}, map[*rank.World]control.Event{}
		result, err := randomJob(random).Run(t, r.run)
		if want := r.serial() + " from 0\n"; err != nil || result.Text != want || t.Failed() {
			t.Fatalf("seed %d: %+v gave %q, %v; want %q", seed, r, result.Text, err, want)
		}
	}
	if min(cutShort[control.EventSaveBegin], cutShort[control.EventRestoreBegin], sources[control.FromMemory], sources[control.FromStart]) == 0 {
		t.Errorf("the crashes missed a case: cut short %v, sources %v", cutShort, sources)
	}
	t.Logf("cut short %v, sources %v", cutShort, sources)
}

// The pool hides crashes, and its order of terms differs from run to run.
func TestSimulatedStepsOnTheWorkPool(t *testing.T) {
	tasks := []float64{1e100, 0.1, -1e100, 0.2, 1e-9, 3, -3, 0.7}
	var each exact.Sum
	for _, x := range tasks {
		each.Add(x)
	}
	program := func(w *rank.World) error {
		return checkpoint.Run(w, checkpoint.Job[[]float64]{Blocks: 5, Every: 1}, func(s *checkpoint.State[[]float64]) error {
			for s.Step() < 4 {
				total, _, err := pool.Run(w, pool.Job[float64, exact.Sum]{
					Seeds: tasks, Combine: exact.Combine,
					Run: func(x float64, sum *exact.Sum, _ func(float64)) error { sum.Add(x); return nil },
				})
				if err != nil {
					return err
				}
				for _, b := range s.Blocks() {
					*b = append(*b, total.Float64())
				}
				if err := s.EndStep(); err != nil {
					return err
				}
			}
			for n, b := range s.Blocks() {
				if !slices.Equal(*b, slices.Repeat([]float64{each.Float64()}, 4)) {
					return fmt.Errorf("block %d is %v", n, *b)
				}
			}
			return nil
		})
	}
	for seed := range testjob.Size[uint64](20, 60, 3000) {
		if _, err := randomJob(rand.New(rand.NewPCG(seed, 2))).Run(t, program); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

// A saga runs jobs of random sizes in one directory until one finishes. They meet
// crashes, a slow disk that may be full, SIGTERM, and the death of all ranks at once.
type saga struct {
	ring
	random *rand.Rand
	// mu guards what the ranks change. It is never held across a call of the library.
	mu sync.Mutex
	// onDisk is the step that any rank last said was on disk.
	onDisk     int
	terminated *rank.World
	full       bool
	stops      int
	transcript strings.Builder
}

func (s *saga) hook(t *testing.T) {
	checkpoint.SetTerm(t, func(w *rank.World) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return w == s.terminated
	})
	checkpoint.BeforeWrite(t, func(ctx context.Context, rank, step int) error {
		select {
		case <-time.After(time.Duration((rank+step)%3) * time.Duration(step) * time.Millisecond):
		case <-ctx.Done():
		}
		if s.full && (rank+step)%4 == 0 {
			return syscall.ENOSPC
		}
		return nil
	})
	checkpoint.OnEvent(t, func(_ *rank.World, e control.Event) {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch c := e.Checkpoint; {
		case c == nil:
		case c.Kind == control.CheckpointWritten || c.Kind == control.CheckpointStopped:
			s.onDisk = max(s.onDisk, c.Step)
		case c.Kind == control.CheckpointRestored && c.Step < s.onDisk, strings.Contains(c.Text, "damaged"):
			t.Errorf("step %d was on disk, and %+v followed", s.onDisk, *c)
		}
	})
}

func (s *saga) play(t *testing.T, seed uint64) {
	*s = saga{random: rand.New(rand.NewPCG(seed, 1)), stops: s.stops}
	s.ring = ring{blocks: 1 + s.random.IntN(9), steps: 12, every: 1 + s.random.IntN(4), dir: t.TempDir()}
	for round := 0; ; round++ {
		job, fate, at := randomJob(s.random), s.random.IntN(3), s.onDisk+s.random.IntN(6)
		job.Transcript = &s.transcript
		s.full, s.terminated = s.random.IntN(4) == 0, nil
		killed := false
		s.before = func(w *rank.World, step int) {
			time.Sleep(time.Duration(seed%3) * 6 * time.Millisecond)
			s.mu.Lock()
			defer s.mu.Unlock()
			switch {
			case round == 3 || step < at:
			case fate == 0 && s.terminated == nil:
				s.terminated = w
			case fate == 1:
				killed = true
				ranktest.CrashHere()
			}
		}
		result, err := job.Run(t, s.run)
		switch {
		case t.Failed():
			t.Fatalf("seed %d, round %d", seed, round)
		case err == nil && strings.HasPrefix(result.Text, s.serial()+" from "):
			return
		case errors.Is(err, checkpoint.ErrUnfinished) && s.terminated != nil:
			s.stops++
		case err != nil && s.terminated != nil && s.full && strings.Contains(err.Error(), "no space left"):
		case err != nil && killed && strings.Contains(err.Error(), "no rank survived"):
		default:
			t.Fatalf("seed %d, round %d gave %q, %v; want %s", seed, round, result.Text, err, s.serial())
		}
	}
}

func TestSimulatedJobsShareTheirWorkThroughTheDisk(t *testing.T) {
	var s saga
	s.hook(t)
	for seed := range testjob.Size[uint64](8, 50, 3000) {
		s.play(t, seed)
	}
	if s.stops == 0 {
		t.Error("no job was stopped")
	}
}

func TestASeedReplaysWithARealDirectory(t *testing.T) {
	var s saga
	s.hook(t)
	for seed := range testjob.Size[uint64](2, 4, 100) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s.play(t, seed)
			first := strings.ReplaceAll(s.transcript.String(), s.dir, "")
			if s.play(t, seed); strings.ReplaceAll(s.transcript.String(), s.dir, "") != first {
				t.Error("the transcripts differ")
			}
		})
	}
}

// Rank 0 may see a save succeed, write its part and die, while the survivors count
// that save as failed and make it again in other parts.
func TestAPartThatOnlyALostRankKnowsOfSpoilsNoSave(t *testing.T) {
	for seed := range testjob.Size[uint64](6, 30, 30) {
		r := ring{blocks: 6, steps: 5, every: 2, dir: t.TempDir()}
		r.before = func(w *rank.World, step int) {
			if step == 4 && w.Rank() == 0 {
				ranktest.CrashHere()
			}
		}
		if _, err := (ranktest.Simulation{Ranks: 3, Seed: seed}).Run(t, r.run); err != nil {
			t.Fatal(err)
		}
		r.before = nil
		r.finishes(t, 1, 4)
	}
}
