package kernel

import (
	"context"
	"math"
	"os"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// probes is how many round trips one comparison of two clocks takes. Only the shortest
// counts, and among so many there is likely one that nothing delayed.
const probes = 50

// A Clock is the wall clock that the ranks of one machine share.
type Clock struct {
	// ID is the same exactly for the ranks that share the clock.
	ID string
	// Read turns a time that this process took into nanoseconds on the clock.
	Read func(time.Time) int64
}

// SystemClock returns the clock of this machine. The boot ID tells apart machines
// that have the same name.
func SystemClock() Clock {
	host, _ := os.Hostname()
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return Clock{ID: host + " " + string(boot), Read: time.Time.UnixNano}
}

func (c Clock) now() int64 { return c.Read(time.Now()) }

// An offsetSample says that when a clock read at, it was offset ahead of rank 0's,
// give or take margin.
type offsetSample struct{ at, offset, margin int64 }

// compareClocks returns, on rank 0, an offset for each clock but its own. ids is
// indexed by rank and empty for a lost one. The lowest rank on a clock answers for it.
func compareClocks(w *rank.World, clock Clock, ids []string) (map[string]offsetSample, error) {
	samples := map[string]offsetSample{}
	for r, id := range ids {
		if _, done := samples[id]; done || id == ids[0] || id == "" {
			continue
		}
		var f offsetSample
		var err error
		switch w.Rank() {
		case 0:
			f, err = probe(w, clock, r)
		case r:
			err = answerProbes(w, clock)
		}
		if err != nil {
			return nil, err
		}
		samples[id] = f
	}
	return samples, nil
}

// probe is Cristian's method: the peer read its clock within the round trip, so
// the shortest one bounds the offset best.
func probe(w *rank.World, clock Clock, peer int) (offsetSample, error) {
	best := offsetSample{margin: math.MaxInt64}
	for range probes {
		sent := clock.now()
		if err := rank.Send(w, peer, tagClock, int64(0)); err != nil {
			return offsetSample{}, err
		}
		theirs, _, err := rank.Recv[int64](context.Background(), w, peer, tagClock)
		if err != nil {
			return offsetSample{}, err
		}
		if half := (clock.now() - sent + 1) / 2; half >= 0 && half < best.margin {
			best = offsetSample{at: theirs, offset: theirs - (sent + half), margin: half}
		}
	}
	return best, nil
}

func answerProbes(w *rank.World, clock Clock) error {
	for range probes {
		if _, _, err := rank.Recv[int64](context.Background(), w, 0, tagClock); err != nil {
			return err
		}
		if err := rank.Send(w, 0, tagClock, clock.now()); err != nil {
			return err
		}
	}
	return nil
}

// A conversion turns readings of one clock into those of rank 0's, by an offset from
// before them and one from after. The zero conversion changes nothing.
type conversion struct{ before, after offsetSample }

// apply takes the clocks to drift apart at a steady rate.
func (c conversion) apply(reading int64) int64 {
	offset := c.before.offset
	if span := c.after.at - c.before.at; span > 0 {
		offset += int64(float64(c.after.offset-c.before.offset) * float64(reading-c.before.at) / float64(span))
	}
	return reading - offset
}

func (c conversion) margin() int64 { return max(c.before.margin, c.after.margin) }
