package report

import (
	"fmt"
	"strconv"

	"github.com/ftrun/ftrun/bench/internal/results"
)

// A view is one metric of one measure.
type view struct {
	file    *results.File
	measure results.Measure
	metric  results.Metric
	unit    string
}

func values(f *results.File, m results.Measure) view { return view{f, m, results.Value, m.Unit()} }

func (v view) with(metric results.Metric, unit string) view {
	v.metric, v.unit = metric, unit
	return v
}

func (v view) spread(variant results.Variant, ranks int) string {
	return spread(v.file.Summary(results.Of(v.measure, variant, ranks), v.metric), v.unit)
}

func (v view) median(variant results.Variant, ranks int) string {
	s := v.file.Summary(results.Of(v.measure, variant, ranks), v.metric)
	s.Min = s.Max
	return spread(s, v.unit)
}

func (v view) versus(other results.Variant, ranks int) string {
	return ratio(v.file.Versus(other, v.measure, ranks, v.metric))
}

// programs are the measures that do real work in phases.
var programs = []results.Measure{results.Workpool, results.BFS, results.Weighted, results.Scatter, results.Count}

func programTable(f *results.File) table {
	t := table{
		title:  "Programs",
		note:   "Times are the programs' own, without launch. The last three columns are of ft or the serial run.",
		header: []string{"Program", "Ranks", "ft or serial", "fs", "ft / fs", "ft / serial", "Rate", "Whole job", "Largest rank"},
	}
	for _, m := range programs {
		rate := values(f, m)
		time, job, memory := rate.with(results.Seconds, "s"), rate.with(results.WallSeconds, "s"), rate.with(results.PeakMiB, "MiB")
		if serial := time.spread(results.Serial, 1); serial != absent {
			t.add(string(m), "serial", serial, absent, absent, absent, rate.median(results.Serial, 1), job.median(results.Serial, 1), absent)
		}
		for _, ranks := range f.Ranks(m) {
			t.add(string(m), strconv.Itoa(ranks), time.spread(results.FT, ranks), time.spread(results.FS, ranks),
				time.versus(results.FS, ranks), time.versus(results.Serial, ranks),
				rate.median(results.FT, ranks), job.median(results.FT, ranks), memory.median(results.FT, ranks))
		}
	}
	return t
}

func detectionTable(f *results.File) table {
	t := table{
		title:  "Detection delay",
		note:   "From the last rank going passive to the announcement. Hops are those of one phase.",
		header: []string{"Ranks", "ft", "fs", "ft / fs", "ft hops", "fs hops", "ft, each hop", "Clock error"},
	}
	delay := values(f, results.Detect)
	hops := delay.with(results.HopsPerPhase, "")
	perHop := delay.with(func(r results.Run) float64 { return r.Value / max(r.HopsPerPhase, 1) }, "us")
	clockError := delay.with(func(r results.Run) float64 { return r.ClockErrorMicros }, "us")
	for _, ranks := range f.Ranks(results.Detect) {
		t.add(strconv.Itoa(ranks), delay.spread(results.FT, ranks), delay.spread(results.FS, ranks), delay.versus(results.FS, ranks),
			hops.spread(results.FT, ranks), hops.spread(results.FS, ranks), perHop.median(results.FT, ranks), clockError.median(results.FT, ranks))
	}
	return t
}

func overheadTable(f *results.File) table {
	t := table{
		title: "What fault tolerance costs",
		note: fmt.Sprintf("The detection delay, or else the run time, of ft over fs. A ratio is settled once its interval is\n"+
			"within %g%% of it, on enough pairs.", 100*results.Precision),
		header: []string{"Measure", "Ranks", "ft / fs", "Pairs", "Confidence", "Settled"},
	}
	for _, m := range results.OverheadMeasures {
		for _, ranks := range f.Ranks(m) {
			s := f.Overhead(m, ranks)
			if s.N == 0 {
				continue
			}
			settled := "yes"
			if s.Margin() > results.Precision {
				settled = fmt.Sprintf("no: ±%.1f%%", 100*s.Margin())
			} else if !results.Settled(s) {
				settled = "no: too few pairs"
			}
			t.add(string(m), strconv.Itoa(ranks), ratio(s), strconv.Itoa(s.N), fmt.Sprintf("%.0f%%", 100*s.Confidence), settled)
		}
	}
	return t
}

func tokenTable(f *results.File) table {
	t := table{
		title:  "Tokens",
		note:   "Sizes are means over a job's hops. Hops are those of a whole job, and vary with its timing.",
		header: []string{"Program", "Ranks", "ft size", "fs size", "4N + 20", "ft hops", "fs hops"},
	}
	for _, m := range append([]results.Measure{results.Detect}, programs...) {
		size, hops := view{f, m, results.TokenSize, "B"}, view{f, m, results.TokenHops, ""}
		for _, ranks := range f.Ranks(m) {
			t.add(string(m), strconv.Itoa(ranks), size.spread(results.FT, ranks), size.spread(results.FS, ranks),
				fmt.Sprintf("%.0f B", results.PublishedTokenBytes(ranks)), hops.spread(results.FT, ranks), hops.spread(results.FS, ranks))
		}
	}
	return t
}

func crashTable(f *results.File) table {
	t := table{title: "Crashes", header: []string{"Program", "Ranks", "Killed", "Time", "Over no kill"}}
	for _, m := range programs {
		metric, name := results.CrashMetric(m)
		name = fmt.Sprintf("%s, %s", m, name)
		for _, ranks := range f.Ranks(m) {
			whole := results.Of(m, results.FT, ranks)
			for i, kills := range f.Kills(whole) {
				if i == 0 {
					t.add(name, strconv.Itoa(ranks), "0", spread(f.Summary(whole, metric), "s"), absent)
				}
				hit := whole.Killing(kills)
				t.add(name, strconv.Itoa(ranks), strconv.Itoa(kills), spread(f.Summary(hit, metric), "s"),
					ratio(f.Ratio(hit, whole, metric)))
			}
		}
	}
	return t
}
