package simulator

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/tuning"
)

// A profile holds the latencies and fault rates that a seed picks once. Rare orders of
// events need lopsided delays, so each kind of event has a mean latency of its own.
type profile struct {
	turnLatency, wireLatency, agentLatency, dialLatency, timerLatency time.Duration
	// stall is the chance that a delay is far longer than its mean, and slowness the
	// share of ranks and of links that are always slow.
	stall, slowness float64
	// shortIO is the chance that a read, write or packet moves only some of its bytes.
	shortIO     float64
	bufferBytes int
	limits      tuning.Limits
}

const (
	leastLatency = time.Microsecond
	slowdown     = 30
	maxDelay     = 100 * time.Millisecond
)

// between returns a number whose logarithm is evenly spread.
func (s *simulation) between(low, high float64) float64 {
	return low * math.Pow(high/low, s.random.Float64())
}

func (s *simulation) chance(p float64) bool { return p > 0 && s.random.Float64() < p }

func (s *simulation) pickProfile() {
	s.profile = profile{
		turnLatency: leastLatency, wireLatency: 10 * leastLatency, agentLatency: 10 * leastLatency, dialLatency: 10 * leastLatency, timerLatency: leastLatency,
		bufferBytes: 4 << 20, limits: tuning.LimitsFor(s.Ranks, 1),
	}
	if s.Calm {
		return
	}
	latency := func(most time.Duration) time.Duration {
		return time.Duration(s.between(float64(leastLatency), float64(most)))
	}
	s.turnLatency, s.wireLatency, s.timerLatency = latency(200*time.Microsecond), latency(2*time.Millisecond), latency(2*time.Millisecond)
	s.agentLatency, s.dialLatency = latency(20*time.Millisecond), latency(5*time.Millisecond)
	s.stall, s.slowness, s.shortIO = s.between(0.001, 0.1), s.between(0.01, 0.5), s.between(0.002, 0.5)
	shrink := func(limit *int, least float64) {
		if s.chance(0.7) {
			*limit = int(s.between(least, float64(*limit)))
		}
	}
	shrink(&s.bufferBytes, 16)
	shrink(&s.limits.BatchBytes, 64)
	shrink(&s.limits.HeldBytes, 256)
	shrink(&s.limits.Dials, 1)
	shrink(&s.limits.PiggybackBytes, 4)
	shrink(&s.limits.PieceBytes, 256)
}

func (s *simulation) delay(latency time.Duration, slow bool) time.Duration {
	if s.Calm {
		return latency
	}
	if slow {
		latency *= slowdown
	}
	if s.chance(s.stall) {
		latency *= slowdown
	}
	return 1 + time.Duration(s.random.Int64N(int64(min(2*latency, maxDelay))))
}

// shorten returns how many of n bytes a read, write or packet moves.
func (s *simulation) shorten(n int) int {
	if n > 1 && s.chance(s.shortIO) {
		return 1 + s.random.IntN(n-1)
	}
	return n
}

// planCrashes picks the ranks that crash, and when each does.
func (s *simulation) planCrashes() {
	var others []*process
	for _, c := range s.Crashes {
		p := s.processes[c.Rank]
		p.crashPlan = crashPlan{chosen: true, point: c.Point, steps: c.Step, atStart: c.Point == "" && c.Step == 0}
	}
	for _, p := range s.processes {
		if !p.chosen && !slices.Contains(s.Spared, p.rank) {
			others = append(others, p)
		}
	}
	span := float64(cmp.Or(s.Span, 500))
	for victims := 0; victims < s.RandomCrashes && len(others) > max(1-len(s.Spared), 0); victims++ {
		// The lowest live rank is the leader, so its crash is the most interesting.
		i := s.random.IntN(len(others))
		if s.chance(0.3) {
			i = 0
		}
		p := others[i]
		others, p.chosen = append(others[:i], others[i+1:]...), true
		switch kind := s.random.IntN(20); {
		case kind == 0:
			p.atStart = true
		case kind == 1:
			p.point = control.PointToken
		case kind < 4:
			p.point = control.PointAnnounce
		case kind < 7:
			s.at(time.Duration(s.between(float64(100*time.Microsecond), float64(10*time.Second))), p.crash)
		case kind < 10 && victims > 0:
			s.followers = append(s.followers, p)
		case kind < 13:
			p.calls = int(s.between(1, 200*span))
		default:
			p.calls = 1 + s.random.IntN(int(s.between(span/20+1, span+1)))
		}
	}
}
