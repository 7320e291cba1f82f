package results

import "github.com/ftrun/ftrun/bench/internal/stats"

const (
	// Precision is how far, as a share of its median, a settled ratio's interval
	// reaches to each side on average.
	Precision = 0.03
	// leastPairs keeps a few lucky pairs from passing for a narrow interval.
	leastPairs = 10
)

// OverheadMeasures are those whose ratio of ft over fs the suite tries to settle.
var OverheadMeasures = []Measure{Detect, Latency, Bandwidth, Msgrate, Scatter, Workpool, BFS, Weighted}

// Overhead describes what ft costs over fs: the ratio of their delays or run
// times, so that more than 1 is always a cost.
func (f *File) Overhead(m Measure, ranks int) stats.Summary {
	if m == Detect {
		return f.Versus(FS, m, ranks, Value)
	}
	return f.Versus(FS, m, ranks, Seconds)
}

// Settled reports whether more pairs would add little to a ratio.
func Settled(ratio stats.Summary) bool { return ratio.N >= leastPairs && ratio.Margin() <= Precision }
