package kernel

import (
	"context"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// Launch is the shortest job that uses every link: one message between each pair
// of ranks, then a barrier. It reports the time of those; the whole job is timed
// from outside. Each rank returns its own time, since a further collective would
// be work that the baseline does not do.
func Launch(w *rank.World) (Result, error) {
	start := time.Now()
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	seconds := time.Since(start).Seconds()
	return Result{Benchmark: "launch", Value: seconds * 1e6, Unit: "us", Ranks: w.Size(), Seconds: seconds}, nil
}

// connectAll makes every link, by using it, and ends with a barrier.
func connectAll(w *rank.World) error {
	me, size := w.Rank(), w.Size()
	for d := 1; d < size; d++ {
		if err := rank.Send(w, (me+d)%size, tagData, int32(me)); err != nil {
			return err
		}
	}
	for d := 1; d < size; d++ {
		from := (me - d + size) % size
		got, _, err := rank.Recv[int32](context.Background(), w, from, tagData)
		if err != nil {
			return err
		}
		if int(got) != from {
			return fmt.Errorf("the message of rank %d arrived as that of rank %d", got, from)
		}
	}
	return w.Barrier()
}
