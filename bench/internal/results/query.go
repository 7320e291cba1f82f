package results

import (
	"maps"
	"slices"

	"github.com/ftrun/ftrun/bench/internal/stats"
)

// A Metric reads one figure from a run. Zero means that the run lacks it.
type Metric func(Run) float64

// The metrics.
var (
	Value          Metric = func(r Run) float64 { return r.Value }
	Seconds        Metric = func(r Run) float64 { return r.Seconds }
	WallSeconds    Metric = func(r Run) float64 { return r.WallSeconds }
	SmallAllreduce Metric = func(r Run) float64 { return r.AllreduceMicros }
	HopsPerPhase   Metric = func(r Run) float64 { return r.HopsPerPhase }
	BytesPerPhase  Metric = func(r Run) float64 { return r.BytesPerPhase }
	BarrierMicros  Metric = func(r Run) float64 { return r.BarrierMicros }
	TokenHops      Metric = func(r Run) float64 { return float64(r.TokenHops) }
	PeakMiB        Metric = func(r Run) float64 { return float64(r.PeakBytes) / (1 << 20) }
	// TokenSize is the mean bytes of a token.
	TokenSize Metric = func(r Run) float64 { return float64(r.TokenBytes) / float64(max(r.TokenHops, 1)) }
	// InBarriers is a phase over the barrier of the same run, and BarrierInDelays that
	// barrier over the one-way delay between test hosts.
	InBarriers      Metric = func(r Run) float64 { return quotient(r.Value, r.BarrierMicros) }
	BarrierInDelays Metric = func(r Run) float64 { return quotient(r.BarrierMicros, r.OneWayMicros) }
)

// quotient is lacking if either figure is.
func quotient(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

// PublishedTokenBytes is the size of the fault-tolerant token in Per Fuchs's Java
// implementation of the algorithm.
func PublishedTokenBytes(ranks int) float64 { return float64(4*ranks + 20) }

// Failed returns the runs that failed.
func (f *File) Failed() []Run {
	return slices.DeleteFunc(slices.Clone(f.Runs), func(r Run) bool { return r.Error == "" })
}

// Ranks returns the rank counts at which a measure has a good parallel run, ascending. It leaves
// out the runs for the bindings, which have a table of their own.
func (f *File) Ranks(m Measure) []int {
	return f.distinct(func(r Run) (int, bool) {
		return r.Ranks, r.Measure == m && r.Variant != Serial && !r.Variant.ForBindings()
	})
}

// RanksOf returns the rank counts at which a measure has a good run in any of the variants, ascending.
func (f *File) RanksOf(m Measure, variants ...Variant) []int {
	return f.distinct(func(r Run) (int, bool) { return r.Ranks, r.Measure == m && slices.Contains(variants, r.Variant) })
}

// Kills returns the numbers of ranks that good runs of a case lost, ascending and
// without zero.
func (f *File) Kills(c Case) []int {
	return f.distinct(func(r Run) (int, bool) { return r.Kills, r.Kills > 0 && r.Killing(0) == c })
}

func (f *File) distinct(pick func(Run) (int, bool)) []int {
	var all []int
	for _, r := range f.Runs {
		if n, ok := pick(r); ok && r.Error == "" {
			all = append(all, n)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func (f *File) byRound(c Case, metric Metric) map[int]float64 {
	values := map[int]float64{}
	for _, r := range f.Runs {
		if r.Case == c && r.Error == "" && metric(r) > 0 {
			values[r.Round] = metric(r)
		}
	}
	return values
}

// Summary describes a metric over the good runs of a case.
func (f *File) Summary(c Case, metric Metric) stats.Summary {
	return stats.Summarize(slices.Collect(maps.Values(f.byRound(c, metric))))
}

// Ratio describes a over b in the rounds where both went well. Pairing by round
// cancels slow changes in the machine's speed.
func (f *File) Ratio(a, b Case, metric Metric) stats.Summary {
	var ratios []float64
	below := f.byRound(b, metric)
	for round, above := range f.byRound(a, metric) {
		if v, ok := below[round]; ok {
			ratios = append(ratios, above/v)
		}
	}
	return stats.Summarize(ratios)
}

// Versus is the Ratio of the fault-tolerant variant over another.
func (f *File) Versus(other Variant, m Measure, ranks int, metric Metric) stats.Summary {
	return f.Ratio(Of(m, FT, ranks), Of(m, other, ranks), metric)
}

// CrashMetric is the time by which a measure's crashes are judged. bfs loses its
// ranks while it loads, before its own timer starts.
func CrashMetric(m Measure) (metric Metric, name string) {
	if m == BFS {
		return WallSeconds, "whole job"
	}
	return Seconds, "search"
}
