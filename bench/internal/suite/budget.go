package suite

import (
	"cmp"
	"slices"
	"time"

	"github.com/ftrun/ftrun/bench/internal/results"
)

const (
	// sideWeight is how many times dearer a second is in a case that is not key.
	sideWeight = 4
	// soundRounds is the number of rounds that a key case loses only as a last resort.
	soundRounds = 3
)

// A block is the runs of one round that are compared with each other, and so are
// kept or dropped together.
type block struct {
	measure      results.Measure
	ranks, round int
	quota        quota
}

func (s Step) block() block {
	b := block{s.Measure, s.Ranks, s.Round, s.quota}
	if s.Variant == results.Serial {
		b.ranks = sweeps[s.Measure][0].ranks
	}
	if s.Measure == results.DelayByNode {
		b.measure = results.DelayBySlot
	}
	return b
}

// fit drops repeats until the steps should take no longer than left, going by how
// long each case took. The blocks that have had the most time go first, so slow
// cases end with fewer rounds than fast ones.
func fit(steps []Step, took map[results.Case]time.Duration, left time.Duration) []Step {
	steps = slices.Clone(steps)
	for {
		var total time.Duration
		costs := map[block]time.Duration{}
		for _, s := range steps {
			total += took[s.Case]
			costs[s.block()] += took[s.Case]
		}
		spare := slices.DeleteFunc(slices.Clone(steps), func(s Step) bool { return s.Round <= s.quota.least })
		if total <= left || len(spare) == 0 {
			return steps
		}
		if ample := slices.DeleteFunc(slices.Clone(spare), func(s Step) bool { return s.quota == key && s.Round <= soundRounds }); len(ample) > 0 {
			spare = ample
		}
		price := func(b block) time.Duration {
			if b.quota == side {
				return costs[b] * time.Duration(b.round) * sideWeight
			}
			return costs[b] * time.Duration(b.round)
		}
		dearest := slices.MaxFunc(spare, func(a, b Step) int { return cmp.Compare(price(a.block()), price(b.block())) }).block()
		steps = slices.DeleteFunc(steps, func(s Step) bool { return s.block() == dearest })
	}
}
