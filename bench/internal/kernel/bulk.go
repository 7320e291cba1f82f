package kernel

import (
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// ElementBytes is the size of the numbers that Allreduce and Rows add.
const ElementBytes = 8

// Bulk says how to run a collective that moves data.
type Bulk struct {
	// Bytes is the size of each rank's result.
	Bytes, Calls int
	// Fresh picks the form that returns a new value, not the one that fills the
	// caller's. Each call then lets go of the last result, which would count as memory.
	Fresh bool
}

// time reports the mean time of call, from barrier to barrier so that a root which
// runs ahead does not count as done. Calls are numbered, and check gets the number
// of the last.
func (b Bulk) time(w *rank.World, name string, call, check func(n int) error) (Result, error) {
	var start time.Time
	last := warmUpCalls + b.Calls - 1
	for n := range last + 1 {
		if n == warmUpCalls {
			if err := w.Barrier(); err != nil {
				return Result{}, err
			}
			start = time.Now()
		}
		if err := call(n); err != nil {
			return Result{}, err
		}
	}
	if err := w.Barrier(); err != nil {
		return Result{}, err
	}
	seconds := time.Since(start).Seconds()
	if err := check(last); err != nil {
		return Result{}, fmt.Errorf("the %s gave rank %d a wrong result: %w", name, w.Rank(), err)
	}
	return share(w, Result{
		Benchmark: name, Value: seconds * 1e6 / float64(b.Calls), Unit: "us", Seconds: seconds,
		Payload: &Payload{Bytes: b.Bytes}, Collectives: &Collectives{Iterations: b.Calls},
	})
}

// Allreduce times the sum by element of a slice of float64 from each rank.
func Allreduce(w *rank.World, b Bulk) (Result, error) {
	mine := newTerms(w.Rank(), b.Bytes)
	var sums []float64
	if !b.Fresh {
		sums = make([]float64, len(mine))
	}
	return b.time(w, "allreduce", func(n int) (err error) {
		mine[0] = float64(w.Rank() + n)
		if !b.Fresh {
			return rank.AllreduceEach(w, sums, mine, addEach)
		}
		sums = nil
		sums, err = rank.Allreduce(w, mine, func(a, b []float64) []float64 {
			addEach(a, b)
			return a
		})
		return err
	}, func(n int) error { return checkSums(sums, len(mine), rankRun{count: w.Size()}, n) })
}

// newTerms returns what a rank gives to a sum by element.
func newTerms(me, bytes int) []float64 {
	terms := make([]float64, bytes/ElementBytes)
	for i := range terms {
		terms[i] = float64(me + i)
	}
	return terms
}

func addEach(into, other []float64) {
	for i, v := range other[:len(into)] {
		into[i] += v
	}
}

// A rankRun is some consecutive ranks of the job.
type rankRun struct{ first, count int }

// checkSums knows that rank r gave r+i at index i, but r+n at index 0.
func checkSums(sums []float64, length int, ranks rankRun, n int) error {
	if len(sums) != length {
		return fmt.Errorf("%d sums, not %d", len(sums), length)
	}
	for i, sum := range sums {
		if i > 0 {
			n = i
		}
		if want := float64(ranks.count*(ranks.first+n) + ranks.count*(ranks.count-1)/2); sum != want {
			return fmt.Errorf("sum %d is %g, not %g", i, sum, want)
		}
	}
	return nil
}

// Broadcast times the spreading of a byte slice from rank 0.
func Broadcast(w *rank.World, b Bulk) (Result, error) {
	var payload []byte
	if w.Rank() == 0 {
		payload = newPayload(b.Bytes)
	}
	return b.time(w, "broadcast", func(n int) (err error) {
		if w.Rank() == 0 {
			stamp(payload, n)
		}
		if !b.Fresh {
			return rank.BroadcastInto(w, 0, &payload)
		}
		if w.Rank() != 0 {
			payload = nil
		}
		payload, err = rank.Broadcast(w, 0, payload)
		return err
	}, func(n int) error { return checkPayload(payload, b.Bytes, n) })
}

// Allgather times the gathering of equal blocks, whose size it rounds up.
func Allgather(w *rank.World, b Bulk) (Result, error) {
	mine := newPayload((b.Bytes + w.Size() - 1) / w.Size())
	b.Bytes = len(mine) * w.Size()
	var blocks [][]byte
	return b.time(w, "allgather", func(n int) (err error) {
		stamp(mine, n+w.Rank())
		blocks = nil
		blocks, err = rank.Allgather(w, mine)
		return err
	}, func(n int) error {
		for r := range w.Size() {
			if err := checkPayload(blocks[r], len(mine), n+r); err != nil {
				return err
			}
		}
		return nil
	})
}
