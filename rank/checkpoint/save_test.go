package checkpoint_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// savedSteps simulates a job of three ranks, and returns the steps that it saved.
func savedSteps(t *testing.T, job checkpoint.Job[int], step func(*checkpoint.State[int]) error) (steps []int) {
	checkpoint.OnEvent(t, func(w *rank.World, e control.Event) {
		if c := e.Checkpoint; c != nil && c.Kind == control.CheckpointSaved && w.Rank() == 0 {
			steps = append(steps, c.Step)
		}
	})
	job.Blocks = 3
	_, err := ranktest.Simulation{Ranks: 3, Seed: 1}.Run(t, func(w *rank.World) error {
		return checkpoint.Run(w, job, func(s *checkpoint.State[int]) (err error) {
			for s.Step() < 10 && err == nil {
				time.Sleep(time.Minute)
				err = step(s)
			}
			return err
		})
	})
	must(t, err)
	return steps
}

func TestWhenSavesAreMade(t *testing.T) {
	const interval = 150 * time.Second
	endStep := (*checkpoint.State[int]).EndStep
	saveIf := func(wanted func(*checkpoint.State[int]) bool) func(*checkpoint.State[int]) error {
		return func(s *checkpoint.State[int]) error {
			if wanted(s) {
				return s.Save()
			}
			return s.EndStep()
		}
	}
	for name, c := range map[string]struct {
		job  checkpoint.Job[int]
		step func(*checkpoint.State[int]) error
		want []int
	}{
		"by time":           {checkpoint.Job[int]{Interval: interval}, endStep, []int{3, 6, 9}},
		"by time and steps": {checkpoint.Job[int]{Interval: interval, Every: 4}, endStep, []int{3, 4, 7, 8}},
		"never":             {checkpoint.Job[int]{Every: checkpoint.OnDemand}, endStep, nil},
		"on demand": {
			checkpoint.Job[int]{Every: checkpoint.OnDemand}, saveIf(func(s *checkpoint.State[int]) bool { return s.Step() == 6 || s.Due() }), []int{7},
		},
		"when due": {
			checkpoint.Job[int]{Interval: interval}, saveIf(func(s *checkpoint.State[int]) bool { return s.Due() != (s.Step()%3 == 2) }), []int{3, 6, 9},
		},
	} {
		if got := savedSteps(t, c.job, c.step); !slices.Equal(got, c.want) {
			t.Errorf("%s: saved steps %v, want %v", name, got, c.want)
		}
	}
}

func TestSaveOnOnlySomeRanksIsRefused(t *testing.T) {
	_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
		return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 2, Every: 1}, func(s *checkpoint.State[int]) error {
			if w.Rank() == 1 {
				return s.Save()
			}
			return s.EndStep()
		})
	})
	wantError(t, err, rank.ErrMismatch, "rank 1 has ended step 1 with Save")
}

// A watched block counts how often it is encoded.
type watched struct {
	value   byte
	encoded *int
}

func (b watched) MarshalBinary() ([]byte, error) {
	if b.encoded != nil {
		*b.encoded++
	}
	return []byte{b.value}, nil
}

func (b *watched) UnmarshalBinary(data []byte) error {
	b.value = data[0]
	return nil
}

func TestUnchangedBlocksAreNotReadAndStillRestored(t *testing.T) {
	const blocks, steps = 6, 12
	// Each block changes in one step, which may be the first or the second before a save.
	changes := func(block, step int) bool { return step == block+2 }
	for seed := range uint64(40) {
		job := ranktest.Simulation{Ranks: 4, Seed: seed, RandomCrashes: int(seed % 4)}
		result, err := job.Run(t, func(w *rank.World) error {
			encoded := make([]int, blocks)
			job := checkpoint.Job[watched]{Blocks: blocks, Every: 2, Init: func(n int) (watched, error) { return watched{1, &encoded[n]}, nil }}
			return checkpoint.Run(w, job, func(s *checkpoint.State[watched]) (err error) {
				for s.Step() < steps && err == nil {
					for n, b := range s.Blocks() {
						if changes(n, s.Step()) {
							b.value += byte(n + 1)
						} else {
							s.Unchanged(n)
						}
					}
					err = s.EndStep()
				}
				sum := 0
				for n, b := range s.Blocks() {
					if sum += int(b.value); len(w.Lost()) == 0 && encoded[n] != 2 {
						err = cmp.Or(err, fmt.Errorf("block %d was encoded %d times, and not in the first save and after its change", n, encoded[n]))
					}
				}
				if err == nil {
					sum, err = rank.Allreduce(w, sum, func(a, b int) int { return a + b })
				}
				w.SetResult(fmt.Sprint(sum))
				return err
			})
		})
		if err != nil || result.Text != "27\n" {
			t.Fatalf("seed %d: got %q, %v", seed, result.Text, err)
		}
	}
}

func TestBlocksThatStayTheSameAreNotSentAgain(t *testing.T) {
	const blockBytes = 1 << 20
	_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
		job := checkpoint.Job[[]byte]{Blocks: 4, Every: 1, Init: func(int) ([]byte, error) { return make([]byte, blockBytes), nil }}
		return checkpoint.Run(w, job, func(s *checkpoint.State[[]byte]) (err error) {
			for s.Step() < 5 && err == nil {
				if b := s.Block(0); b != nil {
					(*b)[blockBytes-1]++
				}
				sent := &(*engine.Handle)(w).Engine().Observer.TaggedSent
				before := *sent
				// One message has the sizes, and a block takes two more.
				want := uint64(5)
				if s.Step() > 0 {
					want = [2]uint64{3, 1}[w.Rank()]
				}
				if err = s.EndStep(); err == nil && *sent-before != want {
					err = fmt.Errorf("save %d took %d messages, not %d", s.Step(), *sent-before, want)
				}
			}
			return err
		})
	})
	must(t, err)
}
