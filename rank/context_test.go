package rank_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
)

// Rank 1 computes for an hour, and rank 0's context ends after a minute.
func TestAnEndedContextEndsEveryWait(t *testing.T) {
	large := make([]byte, 24<<20)
	for name, wait := range map[string]func(*rank.World) error{
		"Barrier": (*rank.World).Barrier,
		"Run":     func(w *rank.World) error { return rank.NewPhase[int](w).Run(ignore) },
		"Recv": func(w *rank.World) error {
			_, _, err := rank.Recv[int](context.Background(), w, 1, 0)
			return err
		},
		"Send of a run":    func(w *rank.World) error { return rank.Send(w, 1, 0, large) },
		"Send of a struct": func(w *rank.World) error { return rank.Send(w, 1, 0, struct{ b []byte }{large}) },
		"Phase.Send":       func(w *rank.World) error { return rank.NewPhase[[]byte](w).Send(1, large) },
		"Alltoall": func(w *rank.World) error {
			_, err := rank.Alltoall(w, [][]byte{nil, large})
			return err
		},
	} {
		var got error
		result, err := simulator.Run(t, simulator.Config{Ranks: 2, Calm: true, Timeout: 2 * time.Hour, MaxEvents: 1e6,
			Main: func(ctx context.Context, r int) error {
				if r == 1 {
					return rank.Run(ctx, func(*rank.World) error { time.Sleep(time.Hour); return nil })
				}
				ctx, cancel := context.WithTimeout(ctx, time.Minute)
				defer cancel()
				return rank.Run(ctx, func(w *rank.World) error { got = wait(w); return got })
			}})
		if !errors.Is(got, context.DeadlineExceeded) || !errors.Is(err, context.DeadlineExceeded) || result.Elapsed > 2*time.Minute {
			t.Errorf("%s gave %v, and the job %v after %v", name, got, err, result.Elapsed)
		}
	}
}
