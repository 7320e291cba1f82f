package kernel

import (
	"fmt"

	"github.com/ftrun/ftrun/rank"
)

// Chains is the work of each phase of Phases: the first Count ranks each start a chain
// of Hops messages.
type Chains struct {
	Count int `json:"chains"`
	Hops  int `json:"hops"`
}

// Series holds the further figures of Phases.
type Series struct {
	Chains
	// Handled counts the messages of the timed phases, over all ranks.
	Handled       int     `json:"handled"`
	BarrierMicros float64 `json:"barrier_us"`
}

// A hop is one message of a chain. Its ID picks its receiver, and left is how many follow it.
type hop struct{ id, left uint64 }

func (h hop) next() hop { return hop{mix(h.id), h.left - 1} }

func (h hop) receiver(size int) int { return int(h.id % uint64(size)) }

// origin returns the hop before the first of a rank's chain. The baseline picks the same.
func (c Chains) origin(phase, starter, size int) hop {
	if starter >= c.Count {
		return hop{}
	}
	return hop{uint64(phase*size + starter), uint64(c.Hops)}
}

// Phases reports the mean time of back-to-back phases, and that of as many barriers.
func Phases(w *rank.World, phases int, chains Chains) (Result, error) {
	receivers, due := chains.follow(phases, w.Rank(), w.Size())
	if err := warmUpPhases(w, receivers); err != nil {
		return Result{}, err
	}
	handled := 0
	seconds, err := repeat(0, phases, func(n int) error {
		phase := rank.NewPhase[hop](w)
		pass := func(h hop) error {
			if h.left == 0 {
				return nil
			}
			h = h.next()
			return phase.Send(h.receiver(w.Size()), h)
		}
		if err := pass(chains.origin(n, w.Rank(), w.Size())); err != nil {
			return err
		}
		return phase.Run(func(_ int, h hop) error {
			handled++
			return pass(h)
		})
	})
	if err != nil {
		return Result{}, err
	}
	barriers, err := repeat(0, phases, func(int) error { return w.Barrier() })
	if err != nil {
		return Result{}, err
	}

	if handled != due {
		return Result{}, fmt.Errorf("rank %d handled %d messages of %d", w.Rank(), handled, due)
	}
	total, err := rank.Allreduce(w, handled, func(a, b int) int { return a + b })
	if err != nil {
		return Result{}, err
	}
	if want := phases * chains.Count * chains.Hops; total != want {
		return Result{}, fmt.Errorf("the ranks handled %d messages of %d", total, want)
	}
	micros := 1e6 / float64(phases)
	return share(w, Result{
		Benchmark: "phases", Value: seconds * micros, Unit: "us", Seconds: seconds, Phases: phases,
		Series: &Series{chains, total, barriers * micros},
	})
}

// follow walks all chains without sending. It marks the ranks to which rank me will
// send, and counts the messages that it will get.
func (c Chains) follow(phases, me, size int) (receivers []bool, due int) {
	receivers = make([]bool, size)
	for phase := range phases {
		for starter := range c.Count {
			for h, sender := c.origin(phase, starter, size), starter; h.left > 0; sender = h.receiver(size) {
				if h = h.next(); sender == me {
					receivers[h.receiver(size)] = true
				}
				if h.receiver(size) == me {
					due++
				}
			}
		}
	}
	return receivers, due
}

// warmUpPhases makes the links that the chains and the detector will use, and no others,
// since all the links of a large job take far longer to make than its phases to run.
func warmUpPhases(w *rank.World, receivers []bool) error {
	for n := range warmUpCalls {
		phase := rank.NewPhase[hop](w)
		for to, used := range receivers {
			if used && n == 0 {
				_ = phase.Send(to, hop{}) // a refused send also fails the phase
			}
		}
		if err := phase.Run(func(int, hop) error { return nil }); err != nil {
			return err
		}
	}
	return w.Barrier()
}
