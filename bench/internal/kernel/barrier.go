package kernel

import (
	"fmt"

	"github.com/ftrun/ftrun/rank"
)

// warmUpCalls is how many collectives or phases come before the timed ones.
const warmUpCalls = 3

// Collectives holds the further figures of Barrier, and the count of a Bulk.
type Collectives struct {
	Iterations      int     `json:"iterations"`
	AllreduceMicros float64 `json:"allreduce_us,omitempty"`
}

// barrierTimes says when one rank entered and left each of the untimed barriers.
type barrierTimes struct {
	clock         string
	entered, left [warmUpCalls]int64
}

// Barrier reports the mean time of back-to-back barriers, and of 8-byte allreduces.
func Barrier(w *rank.World, iterations int, clock Clock) (Result, error) {
	mine := barrierTimes{clock: clock.ID}
	for i := range warmUpCalls {
		mine.entered[i] = clock.now()
		if err := w.Barrier(); err != nil {
			return Result{}, err
		}
		mine.left[i] = clock.now()
	}
	barriers, err := repeat(0, iterations, func(int) error { return w.Barrier() })
	if err != nil {
		return Result{}, err
	}

	allreduces, err := repeat(warmUpCalls, iterations, func(int) error {
		sum, err := rank.Allreduce(w, int64(1), func(a, b int64) int64 { return a + b })
		if err == nil && sum != int64(w.Size()) {
			return fmt.Errorf("an allreduce counted %d of %d ranks", sum, w.Size())
		}
		return err
	})
	if err != nil {
		return Result{}, err
	}

	times, err := rank.Gather(w, 0, mine)
	if err != nil {
		return Result{}, err
	}
	if err := checkBarriers(times); err != nil {
		return Result{}, err
	}
	micros := 1e6 / float64(iterations)
	return share(w, Result{
		Benchmark: "barrier", Value: barriers * micros, Unit: "us", Seconds: barriers,
		Collectives: &Collectives{iterations, allreduces * micros},
	})
}

// checkBarriers checks that no rank left a barrier before a rank on the same clock
// had entered it.
func checkBarriers(times []barrierTimes) error {
	for i := range warmUpCalls {
		lastIn := map[string]int{}
		for r, p := range times {
			if last, ok := lastIn[p.clock]; !ok || p.entered[i] > times[last].entered[i] {
				lastIn[p.clock] = r
			}
		}
		for r, p := range times {
			if last := lastIn[p.clock]; p.left[i] < times[last].entered[i] {
				return fmt.Errorf("rank %d left a barrier before rank %d entered it", r, last)
			}
		}
	}
	return nil
}
