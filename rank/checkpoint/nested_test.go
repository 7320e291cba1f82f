package checkpoint_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

type counters = checkpoint.State[int]

const outerBlocks, outerSteps = 6, 3

func sumBlocks(w *rank.World, s *counters) (int, error) {
	mine := 0
	for _, b := range s.Blocks() {
		mine += *b
	}
	return rank.Allreduce(w, mine, add)
}

// runOuter starts its blocks at 1, and adds what step returns to each.
func runOuter(w *rank.World, job checkpoint.Job[int], step func(*counters) (int, error)) error {
	job.Blocks, job.Steps, job.Name = outerBlocks, outerSteps, "outer"
	job.Init = func(int) (int, error) { return 1, nil }
	return checkpoint.Run(w, job, func(s *counters) error {
		for s.Step() < job.Steps {
			x, err := step(s)
			if err != nil {
				return err
			}
			for _, b := range s.Blocks() {
				*b += x
			}
			if err := s.EndStep(); err != nil {
				return err
			}
		}
		total, err := sumBlocks(w, s)
		w.SetResult(fmt.Sprint(total))
		return err
	})
}

// runInner adds up what step returns in two steps.
func runInner(w *rank.World, job checkpoint.Job[int], step func(*counters) (int, error)) (sum int, err error) {
	job.Blocks, job.Steps, job.Name, job.Shared = 3, 2, "inner", checkpoint.Var(&sum)
	err = checkpoint.Run(w, job, func(s *counters) error {
		for s.Step() < job.Steps {
			x, err := step(s)
			if err != nil {
				return err
			}
			sum += x
			if err := s.EndStep(); err != nil {
				return err
			}
		}
		return nil
	})
	return sum, err
}

// nestedAnswer is runOuter's result if each step returns twice the sum of the blocks, which
// multiplies every block by 13.
const nestedAnswer = "13182\n"

func dirOfStep(dir string, s *counters) string { return filepath.Join(dir, fmt.Sprint(s.Step())) }

// sumUntilNoCrash is the loop that a program outside a checkpoint would have.
func sumUntilNoCrash(w *rank.World, s *counters) (sum int, err error) {
	for range w.Size() {
		time.Sleep(time.Millisecond)
		if sum, err = sumBlocks(w, s); !rank.IsCrash(err) {
			break
		}
	}
	return sum, err
}

func TestNothingIsMadeOfAStepThatHasLostBlocks(t *testing.T) {
	steps := map[string]func(w *rank.World, s *counters, dir string) (int, error){
		"an inner Run reads the outer blocks": func(w *rank.World, s *counters, dir string) (int, error) {
			return runInner(w, checkpoint.Job[int]{Every: 1, Dir: dirOfStep(dir, s)}, func(*counters) (int, error) { return sumBlocks(w, s) })
		},
		"every call empties one directory": func(w *rank.World, s *counters, dir string) (sum int, _ error) {
			for _, factor := range []int{3, -2} {
				x, err := runInner(w, checkpoint.Job[int]{Every: 1, Dir: dir}, func(*counters) (int, error) {
					x, err := sumBlocks(w, s)
					return factor * x, err
				})
				if err != nil {
					return 0, err
				}
				if err := errors.Join(os.RemoveAll(dir), w.Barrier()); err != nil {
					return 0, err
				}
				sum += x
			}
			return sum, nil
		},
		"an inner Run's error is not wrapped": func(w *rank.World, s *counters, _ string) (int, error) {
			x, err := runInner(w, checkpoint.Job[int]{Every: 1}, func(*counters) (int, error) { return sumBlocks(w, s) })
			if err != nil {
				return 0, errors.New("the inner Run has failed: " + err.Error())
			}
			return x, nil
		},
		"a sum that was tried again feeds an inner Run": func(w *rank.World, s *counters, dir string) (int, error) {
			x, err := sumUntilNoCrash(w, s)
			if err != nil {
				return 0, err
			}
			return runInner(w, checkpoint.Job[int]{Every: 1, Dir: dirOfStep(dir, s)}, func(*counters) (int, error) { return x, nil })
		},
		"a sum that was tried again precedes a receive from every block": func(w *rank.World, s *counters, _ string) (int, error) {
			x, err := sumUntilNoCrash(w, s)
			root := w.Alive()[0]
			for range s.Blocks() {
				if err == nil {
					err = rank.Send(w, root, 0, 0)
				}
			}
			for i := 0; i < outerBlocks && w.Rank() == root && err == nil; i++ {
				_, _, err = rank.Recv[int](context.Background(), w, rank.AnySource, 0)
			}
			return 2 * x, err
		},
	}
	for name, step := range steps {
		t.Run(name, func(t *testing.T) {
			for seed := range testjob.Size[uint64](3, 30, 30) {
				dir := t.TempDir()
				result, err := ranktest.Simulation{Ranks: 3, Seed: seed, RandomCrashes: 2, Timeout: time.Minute}.Run(t, func(w *rank.World) error {
					return runOuter(w, checkpoint.Job[int]{Every: 2}, func(s *counters) (int, error) { return step(w, s, dir) })
				})
				if err != nil || result.Text != nestedAnswer {
					t.Fatalf("seed %d gave %q, %v", seed, result.Text, err)
				}
			}
		})
	}
}

func TestAnInnerRunGoesOnFromItsDirectoryAfterACrash(t *testing.T) {
	dir := t.TempDir()
	result, err := ranktest.Simulation{Ranks: 3}.Run(t, func(w *rank.World) error {
		return runOuter(w, checkpoint.Job[int]{Every: 10}, func(s *counters) (int, error) {
			return runInner(w, checkpoint.Job[int]{Every: 1, Dir: dirOfStep(dir, s)}, func(inner *counters) (int, error) {
				if time.Sleep(time.Second); w.Rank() == 2 && s.Step() == 1 && inner.Step() == 1 {
					ranktest.CrashHere()
				}
				if len(w.Lost()) > 0 && s.Step() <= 1 && inner.Step() == 0 {
					t.Errorf("step %d does its first inner step again", s.Step())
				}
				return sumBlocks(w, s)
			})
		})
	})
	if err != nil || result.Text != nestedAnswer || len(result.Crashed) != 1 {
		t.Fatalf("got %v, %v", result, err)
	}
}

// A stoppedJob gets SIGTERM as one of its inner steps begins, counted from 1. Each write of an
// outer save takes longer than an outer step.
type stoppedJob struct {
	dir                string
	outerEvery, termAt int
	crashes            int
	seed               uint64
}

func (j stoppedJob) run(t *testing.T) (ranktest.Result, error) {
	var terminated atomic.Bool
	checkpoint.SetTerm(t, func(*rank.World) bool { return terminated.Load() })
	checkpoint.DelayWrites(t, filepath.Join(j.dir, "outer"), time.Minute)
	return ranktest.Simulation{Ranks: 3, Seed: j.seed, RandomCrashes: j.crashes}.Run(t, func(w *rank.World) error {
		begun := 0
		return runOuter(w, checkpoint.Job[int]{Every: j.outerEvery, Dir: filepath.Join(j.dir, "outer")}, func(s *counters) (int, error) {
			return runInner(w, checkpoint.Job[int]{Every: 10, Dir: dirOfStep(j.dir, s)}, func(*counters) (int, error) {
				if begun++; begun == j.termAt {
					terminated.Store(true)
				}
				time.Sleep(time.Second)
				return sumBlocks(w, s)
			})
		})
	})
}

func TestTermInAnInnerRunLosesNoStepOfEither(t *testing.T) {
	for _, c := range []struct {
		name                   string
		outerEvery, termAt     int
		outerStep              int
		innerDir               string
		innerSaves, innerLacks int
	}{
		{"the outer Run has unsaved steps", 10, 3, 2, "1", 1, 0},
		{"the outer Run's save is being written", 1, 3, 1, "1", 1, 2},
		{"the outer Run has no step yet", 10, 1, 0, "0", 1, 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			job := stoppedJob{dir: t.TempDir(), outerEvery: c.outerEvery, termAt: c.termAt}
			_, err := job.run(t)
			inner, outer := filepath.Join(job.dir, c.innerDir), filepath.Join(job.dir, "outer")
			if c.outerStep == 0 {
				wantError(t, err, checkpoint.ErrUnfinished, "step 1 is saved in "+inner)
			} else if wantError(t, err, checkpoint.ErrUnfinished, fmt.Sprintf("step %d is saved in %s", c.outerStep, outer)); len(parts(outer, c.outerStep)) != 3 {
				t.Errorf("the outer save has the parts %q", parts(outer, c.outerStep))
			}
			if len(parts(inner, c.innerSaves)) != 3 || len(parts(inner, c.innerLacks)) != 0 {
				t.Errorf("the inner saves have the parts %q and %q", parts(inner, c.innerSaves), parts(inner, c.innerLacks))
			}
		})
	}
}

func TestTermInATeamLosesNoStepOfTheRunAroundIt(t *testing.T) {
	for _, c := range []struct {
		name       string
		outerEvery int
		writeTime  time.Duration
		// stopper is the directory of the Run that stops the job.
		stopper   string
		outerStep int
	}{
		{"the outer Run has unsaved steps", 10, 0, "outer", 2},
		{"the outer Run's save is being written", 1, time.Minute, "outer", 2},
		{"the outer Run's save is written", 1, 0, "1", 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			outer := filepath.Join(dir, "outer")
			var terminated atomic.Bool
			checkpoint.SetTerm(t, func(*rank.World) bool { return terminated.Load() })
			checkpoint.DelayWrites(t, outer, c.writeTime)
			_, err := ranktest.Simulation{Ranks: 3}.Run(t, func(w *rank.World) error {
				return runOuter(w, checkpoint.Job[int]{Every: c.outerEvery, Dir: outer}, func(s *counters) (int, error) {
					results, err := rank.Teams(w, 0, 0, func(team *rank.World) (int, error) {
						return runInner(team, checkpoint.Job[int]{Every: 10, Dir: dirOfStep(dir, s)}, func(*counters) (int, error) {
							terminated.Store(s.Step() == 1)
							time.Sleep(time.Second)
							return 0, nil
						})
					})
					return results[0], err
				})
			})
			wantError(t, err, checkpoint.ErrUnfinished, "is saved in "+filepath.Join(dir, c.stopper))
			if inner := filepath.Join(dir, "1"); len(parts(outer, c.outerStep)) != 3 || len(parts(inner, 1)) != 3 {
				t.Errorf("the outer save has the parts %q, and the inner one %q", parts(outer, c.outerStep), parts(inner, 1))
			}
		})
	}
}

func TestNestedRunsFinishThoughEveryJobGetsTermAndCrashes(t *testing.T) {
	for seed := range testjob.Size[uint64](3, 12, 12) {
		job := stoppedJob{dir: t.TempDir(), outerEvery: 1 + int(seed%2)*9, termAt: 1 + int(seed%3), crashes: 1}
		result, err := ranktest.Result{}, checkpoint.ErrUnfinished
		// A job that has no crash saves at least one of the six inner steps.
		for jobs := uint64(0); errors.Is(err, checkpoint.ErrUnfinished) && jobs < 12; jobs++ {
			if job.seed = 100*seed + jobs; jobs == 5 {
				job.crashes = 0
			}
			result, err = job.run(t)
		}
		if err != nil || result.Text != nestedAnswer {
			t.Fatalf("seed %d gave %q, %v", seed, result.Text, err)
		}
	}
}

// The status allreduce is rare while steps are short.
func TestTermInAnInnerRunStopsTheOuterAfterThatStep(t *testing.T) {
	const shortSteps = 70
	dir := t.TempDir()
	var terminated atomic.Bool
	checkpoint.SetTerm(t, func(*rank.World) bool { return terminated.Load() })
	_, err := ranktest.Simulation{Ranks: 3}.Run(t, func(w *rank.World) error {
		job := checkpoint.Job[int]{Blocks: 3, Every: 1000, Name: "outer", Dir: filepath.Join(dir, "outer")}
		return checkpoint.Run(w, job, func(s *counters) (err error) {
			for err == nil && s.Step() < job.Every {
				if s.Step() >= shortSteps {
					_, err = runInner(w, checkpoint.Job[int]{Every: 1, Dir: dirOfStep(dir, s)}, func(*counters) (int, error) {
						terminated.Store(true)
						return 0, nil
					})
				}
				if err == nil {
					err = s.EndStep()
				}
			}
			return err
		})
	})
	wantError(t, err, checkpoint.ErrUnfinished, fmt.Sprintf("step %d is saved", shortSteps+1))
}
