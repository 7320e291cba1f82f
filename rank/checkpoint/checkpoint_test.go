package checkpoint_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestMain(m *testing.M) { testjob.Main(m) }

func TestSameAnswerAtAnyRankCount(t *testing.T) {
	for _, ranks := range []int{1, 2, 5, 16} {
		ring{blocks: 12, steps: 20, every: 3, copies: 2}.finishes(t, ranks, 0)
	}
}

func TestWhereAJobGoesOnFrom(t *testing.T) {
	const lost, memory, start = "every copy in memory", "step 10 in memory", "back to the start"
	for name, c := range map[string]struct {
		copies, step int
		disk         bool
		victims      []int
		want         []string
	}{
		"one crash":             {step: 10, victims: []int{0}, want: []string{memory}},
		"two neighbours":        {step: 10, victims: []int{2, 3}, want: []string{memory}},
		"before any save":       {victims: []int{1}, want: []string{start}},
		"a block and its copy":  {step: 10, victims: []int{1, 4}, want: []string{lost, start}},
		"the same, two copies":  {copies: 2, step: 10, victims: []int{1, 4}, want: []string{memory}},
		"all but one":           {step: 10, victims: []int{0, 1, 2, 3, 4}, want: []string{lost, start}},
		"the same, many copies": {copies: 99, step: 10, victims: []int{0, 1, 2, 3, 4}, want: []string{memory}},
		"the same, with a disk": {disk: true, step: 10, victims: []int{0, 1, 2, 3, 4}, want: []string{lost, "going on from step 10 in /"}},
	} {
		t.Run(name, func(t *testing.T) {
			s, crash := listen(t), crashAt(c.step, 6, c.victims...)
			r := ring{blocks: 13, steps: 25, every: 10, copies: c.copies, before: crash}
			if c.disk {
				r.dir = t.TempDir()
				r.before = func(w *rank.World, step int) {
					if step == c.step && len(w.Lost()) == 0 {
						awaitSave(t, r.dir, step, 6)
					}
					crash(w, step)
				}
			}
			r.finishes(t, 6, 0)
			s.tells(t, c.want...)
		})
	}
}

func TestARestoreRenewsTheCopies(t *testing.T) {
	s := listen(t)
	crashes := []func(*rank.World, int){crashAt(10, 5, 0), crashAt(10, 4, 2), crashAt(10, 3, 4), crashAt(10, 2, 1)}
	ring{blocks: 20, steps: 19, every: 10, before: func(w *rank.World, step int) {
		for _, crash := range crashes {
			crash(w, step)
		}
	}}.finishes(t, 5, 0)
	s.tells(t, slices.Repeat([]string{"step 10 in memory"}, 4)...)
}

// Blocks of several pieces, and of none, are checked word by word after a crash.
func TestLargeBlocksMoveWhole(t *testing.T) {
	const blocks = 7
	size := func(n int) int { return n * n * testjob.Size(9_001, 9_001, 800_001) }
	job := checkpoint.Job[[]int64]{Blocks: blocks, Every: 1, Dir: t.TempDir(), Name: "large", Init: func(n int) ([]int64, error) { return make([]int64, size(n)), nil }}
	for _, run := range []struct{ ranks, steps int }{{3, 3}, {2, 4}} {
		_, err := ranktest.Job{Ranks: run.ranks}.Run(func(w *rank.World) error {
			return checkpoint.Run(w, job, func(s *checkpoint.State[[]int64]) (err error) {
				for s.Step() < run.steps && err == nil {
					if s.Step() == 2 && w.Rank() == 2 {
						ranktest.CrashHere()
					}
					for n, b := range s.Blocks() {
						for i := range size(n) {
							if (*b)[i] != int64(s.Step()*(i+n)) {
								return fmt.Errorf("word %d of block %d is %d at step %d", i, n, (*b)[i], s.Step())
							}
							(*b)[i] += int64(i + n)
						}
					}
					err = s.EndStep()
				}
				return err
			})
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestProgramsMessagesAreUntouched(t *testing.T) {
	tags := []int{0, 1, math.MaxInt32, math.MaxInt}
	_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
		return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 4, Every: 1}, func(s *checkpoint.State[int]) error {
			for _, tag := range slices.Repeat(tags, 10) {
				if err := errors.Join(rank.Send(w, 1-w.Rank(), tag, []byte("x")), s.EndStep()); err != nil {
					return err
				}
				got, envelope, err := rank.Recv[[]byte](context.Background(), w, rank.AnySource, rank.AnyTag)
				if err != nil || string(got) != "x" || envelope.Tag != tag {
					return fmt.Errorf("got %q with tag %d, %w", got, envelope.Tag, err)
				}
			}
			return nil
		})
	})
	if err != nil {
		t.Error(err)
	}
}

// The work pool hides crashes in the same way.
func TestAHiddenCrashStillRestores(t *testing.T) {
	for _, crashStep := range []int{3, 6} {
		result, err := ranktest.Job{Ranks: 3}.Run(func(w *rank.World) error {
			return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 9, Every: 2}, func(s *checkpoint.State[int]) error {
				crash := func() {
					if s.Step() == crashStep && w.Rank() == 1 {
						ranktest.CrashHere()
					}
					_ = w.Barrier()
				}
				for crash(); s.Step() < 6; crash() {
					for _, b := range s.Blocks() {
						*b++
					}
					_ = s.EndStep()
				}
				mine := 0
				for _, b := range s.Blocks() {
					mine += *b
				}
				total, err := rank.Allreduce(w, mine, func(a, b int) int { return a + b })
				w.SetResult(fmt.Sprint(total))
				return err
			})
		})
		if err != nil || result.Text != "54\n" {
			t.Errorf("a crash at step %d gave %q, %v", crashStep, result.Text, err)
		}
	}
}

func runJob[B any](ranks int, job checkpoint.Job[B], steps int) error {
	_, err := ranktest.Job{Ranks: ranks}.Run(func(w *rank.World) error { return takeSteps(w, job, steps) })
	return err
}

func takeSteps[B any](w *rank.World, job checkpoint.Job[B], steps int) error {
	return checkpoint.Run(w, job, func(s *checkpoint.State[B]) (err error) {
		for s.Step() < steps && err == nil {
			err = s.EndStep()
		}
		return err
	})
}

func TestMisuse(t *testing.T) {
	type job = checkpoint.Job[int]
	wantError(t, runJob(2, job{Every: 1}, 1), rank.ErrArgument, "Blocks")
	wantError(t, runJob(2, job{Blocks: 1}, 1), rank.ErrArgument, "Every")
	wantError(t, runJob(2, job{Blocks: 1, Every: 1, Copies: -1}, 1), rank.ErrArgument, "Copies")
	wantError(t, runJob(2, job{Blocks: 1, Every: 1, Dir: t.TempDir()}, 1), rank.ErrArgument, "Name")
	wantError(t, runJob(2, job{Blocks: 1, Every: 1, Shared: checkpoint.Var[int](nil)}, 1), rank.ErrType, "nil")
	wantError(t, runJob(2, checkpoint.Job[chan int]{Blocks: 1, Every: 1}, 1), rank.ErrType, "chan")
	wantError(t, runJob(2, checkpoint.Job[any]{Blocks: 1, Every: 1, Init: func(int) (any, error) { return t, nil }}, 1), rank.ErrType, "block 0")
	broken := errors.New("broken")
	wantError(t, runJob(2, job{Blocks: 1, Every: 1, Init: func(int) (int, error) { return 0, broken }}, 1), broken, "block 0")

	for part, fn := range map[string]func(*rank.World) error{
		"Blocks: 2":                 func(w *rank.World) error { return takeSteps(w, job{Blocks: 1 + w.Rank(), Every: 1}, 1) },
		"has returned after step 1": func(w *rank.World) error { return takeSteps(w, job{Blocks: 2, Every: 1}, 1+w.Rank()) },
	} {
		_, err := ranktest.Job{Ranks: 2}.Run(fn)
		wantError(t, err, rank.ErrMismatch, part)
	}
	_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
		return checkpoint.Run(w, job{Blocks: 1, Every: 1}, func(*checkpoint.State[int]) error { return &rank.CrashError{Lost: []int{9}} })
	})
	wantError(t, err, nil, "from before the last restore")
	_, err = ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
		return takeSteps(w, job{Blocks: 2, Every: 1, Shared: checkpoint.Var(new(w.Rank()))}, 1)
	})
	wantError(t, err, rank.ErrArgument, "Job.Shared differs")
}
