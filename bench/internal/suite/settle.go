package suite

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ftrun/ftrun/bench/internal/results"
)

const (
	// mostPairs bounds the repeats of a ratio that will not settle.
	mostPairs = 500
	// headlineWeight is how many times more of the budget goes to a large ring's
	// detection delay, the one place where the detectors' work differs much.
	headlineWeight = 8
	headlineRanks  = 64
)

// A comparison is a case of ft that is compared with its twin under fs.
type comparison struct {
	ft    results.Case
	pairs int
	spent time.Duration
}

func (c *comparison) fs() results.Case { return results.Of(c.ft.Measure, results.FS, c.ft.Ranks) }

// share weighs the time that the comparison will have had after cost more.
func (c *comparison) share(cost time.Duration) time.Duration {
	if c.ft.Measure == results.Detect && c.ft.Ranks >= headlineRanks {
		return (c.spent + cost) / headlineWeight
	}
	return c.spent + cost
}

// comparisons returns the ratios of ft over fs among steps.
func comparisons(steps []Step) (all []*comparison) {
	for _, s := range steps {
		c := &comparison{ft: s.Case}
		twinned := func(other Step) bool { return other.Case == c.fs() }
		if s.Round == 1 && s.Variant == results.FT && s.Kills == 0 &&
			slices.Contains(results.OverheadMeasures, s.Measure) && slices.ContainsFunc(steps, twinned) {
			all = append(all, c)
		}
	}
	return all
}

// nextPair returns two more runs, in random order, for the unsettled ratio that
// will then have had the least time. It returns none if no such pair fits in left.
func nextPair(all []*comparison, f *results.File, took map[results.Case]time.Duration, left time.Duration) []Step {
	cost := func(c *comparison) time.Duration { return took[c.ft] + took[c.fs()] }
	failed := f.Failed()
	open := slices.DeleteFunc(slices.Clone(all), func(c *comparison) bool {
		broken := slices.ContainsFunc(failed, func(r results.Run) bool { return r.Case == c.ft || r.Case == c.fs() })
		return broken || cost(c) > left || c.pairs == mostPairs || results.Settled(f.Overhead(c.ft.Measure, c.ft.Ranks))
	})
	if len(open) == 0 {
		return nil
	}
	c := slices.MinFunc(open, func(a, b *comparison) int { return cmp.Compare(a.share(cost(a)), b.share(cost(b))) })
	c.pairs, c.spent = c.pairs+1, c.spent+cost(c)
	round := key.most + c.pairs
	pair := []Step{{Case: c.ft, Round: round}, {Case: c.fs(), Round: round}}
	if rand.N(2) == 0 {
		slices.Reverse(pair)
	}
	return pair
}
