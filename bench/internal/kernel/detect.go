package kernel

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/ftrun/ftrun/bench/internal/stats"
	"github.com/ftrun/ftrun/rank"
)

// Detection holds the further figures of Detect.
type Detection struct {
	MinMicros float64 `json:"min_us"`
	MaxMicros float64 `json:"max_us"`
	// TokenHops and TokenBytes are means for one phase, over all its survivors.
	TokenHops  float64 `json:"token_hops"`
	TokenBytes float64 `json:"token_bytes"`
	// ClockErrorMicros bounds what comparing clocks can add to or take from a
	// delay. It is zero on one machine.
	ClockErrorMicros float64 `json:"clock_error_us"`
}

// An ending is how one phase ended on one rank, by that rank's clock. It is zero for a
// rank that did not survive the phase.
type ending struct {
	passive, announced int64
	// killed is when the phase's victim died, on the one rank that observed it.
	killed      int64
	announcer   bool
	hops, bytes uint64
}

// Detect reports the median delay from the last rank going passive to the
// announcement. With reply, each phase ends in a message from rank 0 to the last rank.
func Detect(w *rank.World, phases int, reply bool, clock Clock) (Result, error) {
	replyTo := nobody
	if reply && w.Size() > 1 {
		replyTo = w.Size() - 1
	}
	return measureDelays(w, clock, func([]string) ([][]ending, float64, error) {
		mine := make([]ending, warmUpCalls+phases)
		seconds, err := repeat(warmUpCalls, phases, func(n int) (err error) {
			mine[n], err = fanIn(w, clock, replyTo, nil)
			return err
		})
		if err != nil {
			return nil, 0, err
		}
		endings, err := rank.Gather(w, 0, mine[warmUpCalls:])
		return endings, seconds, err
	})
}

// DetectCrashes is Detect for phases in each of which the middle survivor kills itself.
// A delay runs from the kill, if that comes after the last survivor went passive, to the
// first announcement. There must be fewer crashes than ranks.
func DetectCrashes(w *rank.World, crashes int, clock Clock) (Result, error) {
	r, err := measureDelays(w, clock, func(ids []string) ([][]ending, float64, error) {
		endings := make([][]ending, w.Size())
		seconds, err := repeat(0, crashes, func(int) error {
			mine, err := loseOne(w, clock, ids)
			if err != nil {
				return err
			}
			// A rank's figures must leave it before it is a victim itself.
			all, err := rank.Gather(w, 0, mine)
			for r, e := range all {
				endings[r] = append(endings[r], e)
			}
			return err
		})
		return endings, seconds, err
	})
	r.Recovery = &Recovery{w.Lost()}
	return r, err
}

// measureDelays calls run between two comparisons of the clocks, and summarises the
// endings that it returns on rank 0. run empties the IDs of the ranks that it loses.
func measureDelays(w *rank.World, clock Clock, run func(ids []string) (_ [][]ending, seconds float64, _ error)) (Result, error) {
	ids, err := rank.Allgather(w, clock.ID)
	if err != nil {
		return Result{}, err
	}
	before, err := compareClocks(w, clock, ids)
	if err != nil {
		return Result{}, err
	}
	surviving := slices.Clone(ids)
	endings, seconds, err := run(surviving)
	if err != nil {
		return Result{}, err
	}
	after, err := compareClocks(w, clock, surviving)
	if err != nil {
		return Result{}, err
	}

	r := Result{Benchmark: "detect", Unit: "us", Seconds: seconds}
	if w.Rank() == 0 {
		conversions := make([]conversion, len(ids))
		for i, id := range ids {
			conversions[i] = conversion{before[id], after[id]}
		}
		r.Phases = len(endings[0])
		if r.Value, r.Detection, err = summarizeEndings(endings, conversions); err != nil {
			return Result{}, err
		}
	}
	return share(w, r)
}

// loseOne runs a phase that loses the middle survivor, and empties its ID.
func loseOne(w *rank.World, clock Clock, ids []string) (ending, error) {
	// The last crash gave the survivors new neighbours, whose links this phase makes.
	if _, err := fanIn(w, clock, nobody, nil); err != nil {
		return ending{}, err
	}
	alive := w.Alive()
	k, err := planKill(w, "detect --crashes", alive[len(alive)/2], ids)
	if err != nil {
		return ending{}, err
	}
	defer k.close()
	e, err := fanIn(w, clock, k.victim, &k)
	if err != nil {
		return ending{}, err
	}
	ids[k.victim] = ""
	e.killed, err = k.time(w)
	return e, err
}

const nobody = -1

// fanIn runs a phase in which every survivor sends one message to rank 0, which
// stays active, and so keeps the token, until it has them all. A ring's token then
// makes exactly one lap of quiet ranks, and none of its counters is zero.
//
// Rank 0 then sends one message to replyTo, if that is a rank. A leaf of the tree has
// reported by then, so the tree needs a second wave. With a kill, that rank dies in its
// handler. Every survivor is in the phase, which cannot end before the crash.
func fanIn(w *rank.World, clock Clock, replyTo int, k *kill) (ending, error) {
	phase := rank.NewPhase[int32](w)
	missing, release := 0, func() {}
	if w.Rank() != 0 {
		if err := phase.Send(0, int32(w.Rank())); err != nil {
			return ending{}, err
		}
	} else if missing = w.Size() - len(w.Lost()) - 1; missing > 0 {
		release = phase.Hold()
	}
	if w.Rank() == replyTo {
		missing = 1
	}
	err := phase.Run(func(from int, sender int32) error {
		if k != nil && w.Rank() == k.victim {
			return k.die(clock)
		}
		if missing--; missing < 0 || int(sender) != from {
			return fmt.Errorf("rank %d got a message from rank %d that was not sent", w.Rank(), from)
		}
		if missing > 0 {
			return nil
		}
		if release(); w.Rank() == 0 && replyTo != nobody {
			return phase.Send(replyTo, 0)
		}
		return nil
	})
	if k != nil {
		err = expectLoss(err, k.victim)
	}
	if err != nil {
		return ending{}, err
	}
	if missing > 0 {
		return ending{}, fmt.Errorf("a phase ended with %d messages on their way", missing)
	}
	s := phase.Stats()
	e := ending{passive: clock.Read(s.LastPassive), hops: s.TokenHops, bytes: s.TokenBytes}
	if !s.Announced.IsZero() {
		e.announcer, e.announced = true, clock.Read(s.Announced)
	}
	return e, nil
}

// expectLoss returns nil if a phase's outcome is that it lost just the victim, and ran
// until the survivors were quiet.
func expectLoss(outcome error, victim int) error {
	switch crash, isCrash := errors.AsType[*rank.CrashError](outcome); {
	case outcome == nil:
		return fmt.Errorf("a phase ended without the crash of rank %d", victim)
	case !isCrash || !slices.Equal(crash.Lost, []int{victim}):
		return outcome
	case crash.CutShort:
		return fmt.Errorf("the crash of rank %d cut a phase short", victim)
	default:
		return nil
	}
}

// summarizeEndings takes endings by rank and then by phase, and checks that each phase
// had an announcement, and no early one. Only a crash allows more than one.
func summarizeEndings(endings [][]ending, conversions []conversion) (medianMicros float64, _ *Detection, _ error) {
	// Both ends of a delay may lie on other clocks than rank 0's.
	var margin int64
	for _, c := range conversions {
		margin = max(margin, 2*c.margin())
	}
	var hops, bytes uint64
	delays := make([]float64, len(endings[0]))
	for phase := range delays {
		var quiet, announced int64 = math.MinInt64, math.MaxInt64
		announcers, crashed := 0, false
		for r, c := range conversions {
			e := endings[r][phase]
			if e == (ending{}) {
				continue
			}
			quiet = max(quiet, c.apply(e.passive))
			hops, bytes = hops+e.hops, bytes+e.bytes
			if e.killed != 0 {
				quiet, crashed = max(quiet, c.apply(e.killed)), true
			}
			if e.announcer {
				announcers++
				announced = min(announced, c.apply(e.announced))
			}
		}
		if announcers == 0 || announcers > 1 && !crashed {
			return 0, nil, fmt.Errorf("%d ranks announced the end of phase %d", announcers, phase+1)
		}
		if announced+margin < quiet {
			return 0, nil, fmt.Errorf("the end of phase %d was announced %v before the last rank went passive or died, or a clock was set meanwhile",
				phase+1, time.Duration(quiet-announced))
		}
		delays[phase] = float64(announced-quiet) / 1e3
	}
	s := stats.Summarize(delays)
	return s.Median, &Detection{
		MinMicros: s.Min, MaxMicros: s.Max,
		TokenHops: float64(hops) / float64(s.N), TokenBytes: float64(bytes) / float64(s.N),
		ClockErrorMicros: float64(margin) / 1e3,
	}, nil
}
