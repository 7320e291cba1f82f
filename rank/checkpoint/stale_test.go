package checkpoint_test

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// swapLate has a goroutine send the step's number between blocks 0 to 3, a second
// after the rank has begun to receive, and so after any CrashError.
func swapLate(w *rank.World, s *checkpoint.State[int]) (err error) {
	var sender sync.WaitGroup
	var sendErr error
	sender.Go(func() {
		time.Sleep(time.Second)
		for n := range s.Blocks() {
			if n < 4 && sendErr == nil {
				sendErr = rank.Send(w, s.Owner(n^2), n^2, s.Step())
			}
		}
	})
	for n, sum := range s.Blocks() {
		if n < 4 && err == nil {
			var got int
			got, _, err = rank.Recv[int](context.Background(), w, s.Owner(n^2), n)
			*sum += got
		}
	}
	sender.Wait()
	return cmp.Or(err, sendErr)
}

func TestAMessageSentAfterTheCrashErrorIsStaleToo(t *testing.T) {
	for seed := range uint64(5) {
		result, err := ranktest.Simulation{Ranks: 3, Seed: seed}.Run(t, func(w *rank.World) error {
			return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 6, Every: 4}, func(s *checkpoint.State[int]) error {
				for s.Step() < 10 {
					if w.Rank() == 2 && s.Step() == 6 {
						ranktest.CrashHere()
					}
					if err := swapLate(w, s); err != nil {
						return err
					}
					if err := s.EndStep(); err != nil {
						return err
					}
				}
				sum := 0
				for _, v := range s.Blocks() {
					sum += *v
				}
				sum, err := rank.Allreduce(w, sum, func(a, b int) int { return a + b })
				w.SetResult(fmt.Sprint(sum))
				return err
			})
		})
		if err != nil || result.Text != "180\n" {
			t.Fatal(result, err)
		}
	}
}
