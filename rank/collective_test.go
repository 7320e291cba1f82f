package rank_test

import (
	"errors"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/internal/exercise"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestCollectivesAtEverySize(t *testing.T) {
	for ranks := 1; ranks <= 9; ranks++ {
		for name := range exercise.Collectives {
			run(t, ranks, func(w *rank.World) error { return exercise.Repeat(w, name, ranks, 0) })
		}
	}
}

func TestCollectivesSurviveCrashesAtAnyStep(t *testing.T) {
	seeds := testjob.Size[uint64](3, 15, 100)
	for name := range exercise.Collectives {
		for seed := range seeds {
			const ranks = 6
			crashes := ranktest.RandomCrashes(seed, ranks, 1+int(seed%5))
			run(t, ranks, func(w *rank.World) error { return exercise.Repeat(w, name, 20, 0) }, crashes...)
		}
	}
}

func TestReduceLeavesItsArgumentIntact(t *testing.T) {
	run(t, 4, func(w *rank.World) error {
		mine := map[int]int{w.Rank(): 1}
		all, err := rank.Allreduce(w, mine, func(a, b map[int]int) map[int]int {
			for k, v := range b {
				a[k] += v
			}
			return a
		})
		return errors.Join(err, equal(len(all), 4), equal(mine, map[int]int{w.Rank(): 1}))
	})
}

func TestMismatchReachesEveryRankAndPasses(t *testing.T) {
	broadcast := func(w *rank.World, root int) error {
		_, err := rank.Broadcast(w, root, 1)
		return err
	}
	for text, odd := range map[string]func(*rank.World) error{
		"rank 0 is in Broadcast[int](root 0) and rank 2 in Barrier":                (*rank.World).Barrier,
		"rank 0 is in Broadcast[int](root 0) and rank 2 in Broadcast[int](root 1)": func(w *rank.World) error { return broadcast(w, 1) },
		"rank 2 in Phase[int]": func(w *rank.World) error { return rank.NewPhase[int](w).Run(ignore) },
		"rank 2 in Broadcast[uint](root 0)": func(w *rank.World) error {
			_, err := rank.Broadcast(w, 0, uint(1))
			return err
		},
	} {
		run(t, 4, func(w *rank.World) error {
			var err error
			if w.Rank() == 2 {
				err = odd(w)
			} else {
				err = broadcast(w, 0)
			}
			return errors.Join(refused(err, rank.ErrMismatch, text), exercise.Repeat(w, "Broadcast", 4, 0))
		})
	}
}

func TestCollectiveMisuse(t *testing.T) {
	run(t, 3, func(w *rank.World) error {
		if w.Rank() > 0 {
			return nil
		}
		_, badRoot := rank.Gather(w, 3, 0)
		_, short := rank.Scatter(w, 0, []int{1})
		_, long := rank.Alltoall(w, make([]int, 4))
		_, alone := rank.Allreduce(w, 1, add)
		return errors.Join(
			refused(badRoot, rank.ErrArgument, "root 3"),
			refused(short, rank.ErrArgument, "each of the 3 ranks, and got 1"),
			refused(long, rank.ErrArgument, "each of the 3 ranks, and got 4"),
			refused(alone, rank.ErrFinished, "rank 1 returned without entering Allreduce[int]"),
			refused(w.Barrier(), rank.ErrFinished, "Barrier"),
		)
	})
}
