package report

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/bench/internal/stats"
)

// A bindingRow sets a binding beside one baseline.
type bindingRow struct {
	name, against     string
	measure           results.Measure
	binding, baseline results.Variant
	// target is the worst ratio that the binding should have, or zero if there is none.
	target float64
}

var bindingRows = []bindingRow{
	{"C, 8-byte latency", "Go", results.Latency, results.C, results.FT, 1.2},
	{"C, scatter", "Go", results.Scatter, results.C, results.FT, 0.8},
	{"Python, 8 MiB allreduce", "mpi4py", results.Allreduce, results.Python, results.MPI4Py, 1},
	{"Python, map", "ProcessPoolExecutor", results.Map, results.Python, results.Futures, 1},
	{"Python, map", "ProcessPoolExecutor in chunks", results.Map, results.Python, results.ChunkedFutures, 0},
}

func bindingTable(f *results.File) table {
	t := table{
		title: "C and Python",
		note: "The ratio is the binding's figure over the other. ProcessPoolExecutor has a worker for each rank, and\n" +
			"survives no crash. In chunks, it makes four for each worker, and otherwise it sends each task by itself.",
		header: []string{"Measure", "Ranks", "Binding", "Set against", "Which is", "Ratio", "Target", "Met"},
	}
	for _, row := range bindingRows {
		v := values(f, row.measure)
		for _, ranks := range f.RanksOf(row.measure, row.binding, row.baseline) {
			ours, theirs := v.spread(row.binding, ranks), v.spread(row.baseline, ranks)
			// Go's figures are in other tables already, and a row without a target is only for its baseline.
			if ours == absent && row.baseline == results.FT || theirs == absent && row.target == 0 {
				continue
			}
			over := f.Ratio(results.Of(row.measure, row.binding, ranks), results.Of(row.measure, row.baseline, ranks), results.Value)
			t.add(row.name, strconv.Itoa(ranks), ours, row.against, theirs, ratio(over), row.targetText(), row.met(over, f.Quick))
		}
	}
	return t
}

func (r bindingRow) isRate() bool { return strings.HasSuffix(r.measure.Unit(), "/s") }

func (r bindingRow) targetText() string {
	switch {
	case r.target == 0:
		return absent
	case r.isRate():
		return fmt.Sprintf("at least %g", r.target)
	default:
		return fmt.Sprintf("at most %g", r.target)
	}
}

// met says whether the whole interval of a ratio is on one side of the target.
func (r bindingRow) met(over stats.Summary, quick bool) string {
	meets := func(ratio float64) bool { return ratio == r.target || (ratio > r.target) == r.isRate() }
	switch {
	case r.target == 0 || over.N < leastRounds || quick:
		return absent
	case meets(over.Low) != meets(over.High):
		return "unclear"
	case meets(over.Median):
		return "yes"
	default:
		return "no"
	}
}
