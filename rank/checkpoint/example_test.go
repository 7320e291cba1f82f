package checkpoint_test

import (
	"fmt"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/exact"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// Each step scales the blocks by a total that all ranks share. Rank 1 crashes on
// the way, and the answer is that of any other run.
func ExampleRun() {
	result, err := ranktest.Job{Ranks: 3}.Run(func(w *rank.World) error {
		total := 1.0
		job := checkpoint.Job[float64]{
			Blocks: 12, Every: 4, Shared: checkpoint.Var(&total),
			Init: func(block int) (float64, error) { return float64(block), nil },
		}
		return checkpoint.Run(w, job, func(s *checkpoint.State[float64]) error {
			for s.Step() < 10 {
				if s.Step() == 6 && w.Rank() == 1 {
					ranktest.CrashHere()
				}
				var mine exact.Sum
				for _, x := range s.Blocks() {
					*x = *x/total + 0.25
					mine.Add(*x)
				}
				all, err := rank.Allreduce(w, mine, exact.Combine)
				if err != nil {
					return err
				}
				total = all.Float64()
				if err := s.EndStep(); err != nil {
					return err
				}
			}
			w.SetResult(fmt.Sprintf("%.3f", total))
			return nil
		})
	})
	fmt.Print(result.Crashed, " ", err, " ", result.Text)
	// Output: [1] <nil> 4.000
}
