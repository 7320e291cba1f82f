package kernel

import (
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
)

const streamSlots = 1024

// A streamTable is so small that a rank's memory is nearly all the library's.
type streamTable [streamSlots]uint64

type streamUpdate struct{ number, amount uint64 }

// Stream has each rank send so many updates to the others in turn, with no answers and no Poll.
// Only the library's flow control keeps them from piling up, which the peak of memory shows.
func Stream(w *rank.World, perRank int) (Result, error) {
	if err := needPair(w, "stream"); err != nil {
		return Result{}, err
	}
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	start := time.Now()
	var table streamTable
	handlers := rank.NewHandlers(w)
	sender := rank.Handle(handlers, func(_ int, u streamUpdate) error {
		table[u.number%streamSlots] += u.amount
		return nil
	})
	me, size := w.Rank(), w.Size()
	for number, to := 0, me; number < perRank; {
		if to++; to == size {
			to = 0
		}
		if to != me {
			_ = sender.Send(to, streamUpdate{uint64(number), uint64(me + 1)}) // a refused send also fails the phase
			number++
		}
	}
	if err := handlers.Run(); err != nil {
		return Result{}, err
	}
	seconds := time.Since(start).Seconds()

	memory, err := peakMemory(w)
	if err != nil {
		return Result{}, err
	}
	total, err := rank.Allreduce(w, table, func(a, b streamTable) streamTable {
		for slot := range a {
			a[slot] += b[slot]
		}
		return a
	})
	if err != nil {
		return Result{}, err
	}
	if err := total.check(size, perRank); err != nil {
		return Result{}, err
	}
	updates := size * perRank
	return share(w, Result{
		Benchmark: "stream", Value: float64(updates) / seconds, Unit: "updates/s", Seconds: seconds, Updates: updates, Memory: &memory,
	})
}

// check takes the sum of all ranks' tables. It knows that the amounts of rank r were r+1.
func (t *streamTable) check(ranks, perRank int) error {
	for slot, sum := range t {
		hits := (perRank - slot + streamSlots - 1) / streamSlots
		if want := uint64(hits) * uint64(ranks*(ranks+1)/2); sum != want {
			return fmt.Errorf("slot %d of the tables adds up to %d, not %d", slot, sum, want)
		}
	}
	return nil
}
