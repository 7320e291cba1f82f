package kernel

import (
	"fmt"
	"math"
	"time"

	"github.com/ftrun/ftrun/bench/internal/stats"
	"github.com/ftrun/ftrun/rank"
)

// Detection holds the further figures of Detect.
type Detection struct {
	Phases    int     `json:"phases"`
	MinMicros float64 `json:"min_us"`
	MaxMicros float64 `json:"max_us"`
	// TokenHops and TokenBytes are means for one phase, over the whole ring.
	TokenHops  float64 `json:"token_hops"`
	TokenBytes float64 `json:"token_bytes"`
	// ClockErrorMicros bounds what comparing clocks can add to or take from a
	// delay. It is zero on one machine.
	ClockErrorMicros float64 `json:"clock_error_us"`
}

// An ending is how one phase ended on one rank, by that rank's clock.
type ending struct {
	passive, announced int64
	announcer          bool
	hops, bytes        uint64
}

// Detect reports the median delay from the last rank going passive to the
// announcement.
func Detect(w *rank.World, phases int, clock Clock) (Result, error) {
	ids, err := rank.Allgather(w, clock.ID)
	if err != nil {
		return Result{}, err
	}
	before, err := compareClocks(w, clock, ids)
	if err != nil {
		return Result{}, err
	}
	mine := make([]ending, warmUpCalls+phases)
	seconds, err := repeat(warmUpCalls, phases, func(n int) (err error) {
		mine[n], err = fanIn(w, clock)
		return err
	})
	if err != nil {
		return Result{}, err
	}
	after, err := compareClocks(w, clock, ids)
	if err != nil {
		return Result{}, err
	}

	endings, err := rank.Gather(w, 0, mine[warmUpCalls:])
	if err != nil {
		return Result{}, err
	}
	r := Result{Benchmark: "detect", Unit: "us", Seconds: seconds}
	if w.Rank() == 0 {
		conversions := make([]conversion, len(ids))
		for i, id := range ids {
			conversions[i] = conversion{before[id], after[id]}
		}
		if r.Value, r.Detection, err = summarizeEndings(endings, conversions); err != nil {
			return Result{}, err
		}
	}
	return share(w, r)
}

// fanIn runs a phase in which every rank sends one message to rank 0, which
// stays active, and so keeps the token, until it has them all. The token then
// makes exactly one lap of a quiet ring, and none of its counters is zero.
func fanIn(w *rank.World, clock Clock) (ending, error) {
	phase := rank.NewPhase[int32](w)
	missing, release := 0, func() {}
	if w.Rank() != 0 {
		if err := phase.Send(0, int32(w.Rank())); err != nil {
			return ending{}, err
		}
	} else if missing = w.Size() - 1; missing > 0 {
		release = phase.Hold()
	}
	err := phase.Run(func(from int, sender int32) error {
		if missing--; missing < 0 || int(sender) != from {
			return fmt.Errorf("rank %d got a message from rank %d that was not sent", w.Rank(), from)
		}
		if missing == 0 {
			release()
		}
		return nil
	})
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

// summarizeEndings takes endings by rank and then by phase, and checks that each
// phase had one announcement, and no early one.
func summarizeEndings(endings [][]ending, conversions []conversion) (medianMicros float64, _ *Detection, _ error) {
	// Both ends of a delay may lie on other clocks than rank 0's.
	var margin int64
	for _, c := range conversions {
		margin = max(margin, 2*c.margin())
	}
	var hops, bytes uint64
	delays := make([]float64, len(endings[0]))
	for phase := range delays {
		var quiet, announced int64 = math.MinInt64, 0
		announcers := 0
		for r, c := range conversions {
			e := endings[r][phase]
			quiet = max(quiet, c.apply(e.passive))
			hops, bytes = hops+e.hops, bytes+e.bytes
			if e.announcer {
				announcers++
				announced = c.apply(e.announced)
			}
		}
		if announcers != 1 {
			return 0, nil, fmt.Errorf("%d ranks announced the end of phase %d", announcers, phase+1)
		}
		if announced+margin < quiet {
			return 0, nil, fmt.Errorf("the end of phase %d was announced %v before the last rank went passive, or a clock was set meanwhile",
				phase+1, time.Duration(quiet-announced))
		}
		delays[phase] = float64(announced-quiet) / 1e3
	}
	s := stats.Summarize(delays)
	return s.Median, &Detection{
		Phases: s.N, MinMicros: s.Min, MaxMicros: s.Max,
		TokenHops: float64(hops) / float64(s.N), TokenBytes: float64(bytes) / float64(s.N),
		ClockErrorMicros: float64(margin) / 1e3,
	}, nil
}
