package kernel

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
)

// noSaves is an interval that no job outlasts. To package keyed, zero means its default.
const noSaves = 100 * 365 * 24 * time.Hour

// Increments says what Count counts.
type Increments struct {
	// Keys is the size of the key space.
	Keys, Updates int
}

// Counts holds the further figures of Count.
type Counts struct {
	// Distinct is how many keys were counted at least once.
	Distinct int `json:"distinct"`
	// Checksum is in hexadecimal, since many readers of JSON would round it.
	Checksum string `json:"checksum"`
	// IntervalSeconds is the time between saves, or zero without saves.
	IntervalSeconds float64 `json:"interval_seconds"`
	// Restores is how often a crash took the program back while the clock ran.
	Restores int `json:"restores"`
}

// place returns where in the key space an update falls.
func (in Increments) place(update int) uint64 {
	place, _ := bits.Mul64(mix(uint64(update)), uint64(in.Keys))
	return place
}

// A countCost is what the timed stage took.
type countCost struct {
	seconds  float64
	restores int
	memory   Memory
}

// Count times one stage that adds one to a random key for each update. It saves at an interval,
// unless that is zero. It survives crashes, and its clock runs on through them.
func Count(w *rank.World, in Increments, interval time.Duration) (Result, error) {
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	var (
		// These two are outside the program, so that a restore does not take them back.
		start    time.Time
		restores int

		cost countCost
		got  tally
	)
	err := keyed.Run(w, keyed.Job{Interval: cmp.Or(interval, noSaves)}, func(p *keyed.Program) error {
		counter := keyed.NewCounter[uint64](p)
		if _, err := keyed.Once(p, func() (bool, error) { return true, w.Barrier() }); err != nil {
			return err
		}
		if start.IsZero() {
			start = time.Now()
		} else {
			restores++
		}
		err := p.Range(in.Updates, func(update int) { counter.Add(mix(in.place(update))) })
		if err != nil {
			return err
		}
		// As a stage's result, the time is taken again only if a crash undoes it.
		if cost, err = keyed.Once(p, func() (countCost, error) {
			seconds := time.Since(start).Seconds()
			memory, err := peakMemory(w)
			return countCost{seconds, restores, memory}, err
		}); err != nil {
			return err
		}
		if got, err = keyed.Reduce(counter.Map, (*tally).add, tally.plus); err != nil {
			return err
		}
		want, err := keyed.Once(p, func() (tally, error) { return in.expect(w) })
		if err != nil {
			return err
		}
		return got.check(want)
	})
	if err != nil {
		return Result{}, err
	}
	result := Result{
		Benchmark: "count", Value: float64(in.Updates) / cost.seconds, Unit: "updates/s", Ranks: w.Size(), Seconds: cost.seconds,
		Keys: in.Keys, Updates: in.Updates, Memory: &cost.memory,
		Counts: &Counts{got.distinct, fmt.Sprintf("%016x", got.checksum), interval.Seconds(), cost.restores},
	}
	if lost := w.Lost(); len(lost) > 0 {
		result.Recovery = &Recovery{Crashed: lost}
	}
	return result, nil
}

// expect is a collective that works out the right tally, with a bit for each key.
func (in Increments) expect(w *rank.World) (tally, error) {
	alive := w.Alive()
	var mine tally
	seen := make([]uint64, (in.Keys+63)/64)
	for update := slices.Index(alive, w.Rank()); update < in.Updates; update += len(alive) {
		place := in.place(update)
		seen[place/64] |= 1 << (place % 64)
		mine.add(mix(place), 1)
	}
	want, err := rank.Allreduce(w, mine, tally.plus)
	if err != nil {
		return tally{}, err
	}
	seenByAny := make([]uint64, len(seen))
	err = rank.AllreduceEach(w, seenByAny, seen, func(into, other []uint64) {
		for i, word := range other[:len(into)] {
			into[i] |= word
		}
	})
	want.distinct = 0
	for _, word := range seenByAny {
		want.distinct += bits.OnesCount64(word)
	}
	return want, err
}
