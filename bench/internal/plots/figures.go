package plots

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/ftrun/ftrun/bench/internal/results"
)

const (
	barsRange = "the range of the runs"
	barsBoth  = "the noise of a ratio, or else the range of the runs"
)

// byVariant returns a metric against ranks, times scale, for the parallel variants.
func byVariant(f *results.File, m results.Measure, metric results.Metric, scale float64) []series {
	return []series{
		againstRanks(f, m, results.FT, metric, scale, "ftrun, fault-tolerant", blue),
		againstRanks(f, m, results.FS, metric, scale, "ftrun, failure-sensitive", orange),
		againstRanks(f, m, results.MPI, metric, scale, "Open MPI over TCP", green),
		againstRanks(f, m, results.ULFM, metric, scale, "Open MPI over TCP, with ULFM", purple),
		againstRanks(f, m, results.SharedMPI, metric, scale, "Open MPI, shared memory", vermilion),
		againstRanks(f, m, results.Empty, metric, scale, "empty Go processes", published),
	}
}

func againstRanks(f *results.File, m results.Measure, v results.Variant, metric results.Metric, scale float64, name string, look style) series {
	out := series{name: name, style: look}
	for _, ranks := range f.Ranks(m) {
		if s := f.Summary(results.Of(m, v, ranks), metric); s.N > 0 {
			out.points = append(out.points, point{float64(ranks), s.Median * scale, s.Min * scale, s.Max * scale})
		}
	}
	return out
}

// overFS returns ft over fs against ranks.
func overFS(f *results.File, m results.Measure, metric results.Metric, name string, look style) series {
	out := series{name: name, style: look}
	for _, ranks := range f.Ranks(m) {
		if s := f.Versus(results.FS, m, ranks, metric); s.N > 0 {
			out.points = append(out.points, point{float64(ranks), s.Median, s.Low, s.High})
		}
	}
	return out
}

func throughput(f *results.File) figure {
	rate := func(m results.Measure, title string) panel {
		p := panel{title: title, xLabel: "ranks", yLabel: "million " + m.Unit(), measured: byVariant(f, m, results.Value, 1e-6)}
		if s := f.Summary(results.Of(m, results.Serial, 1), results.Value); s.N > 0 {
			p.levels = []level{{"serial Go", s.Median / 1e6}}
		}
		return p
	}
	scatter := rate(results.Scatter, fmt.Sprintf("scatter, %g million tasks", float64(f.Workload.Tasks)/1e6))
	scatter.measured[2].name = "Open MPI over TCP, batched by hand"
	return figure{"throughput", "Throughput (higher is better)", barsRange, row(
		rate(results.Workpool, "workpool, tree "+f.Workload.Tree),
		rate(results.BFS, fmt.Sprintf("bfs, scale %d", f.Workload.Scale)),
		scatter,
	)}
}

func overhead(f *results.File) figure {
	time := panel{title: "Time", xLabel: "ranks", yLabel: "fault-tolerant / failure-sensitive", ratio: true, levels: []level{{"", 1}}}
	size := panel{title: "Fault-tolerant token", xLabel: "ranks", yLabel: "mean bytes", logY: true}
	var sizes []int
	for i, m := range []results.Measure{results.Workpool, results.BFS, results.Scatter} {
		look := []style{blue, vermilion, purple}[i]
		time.measured = append(time.measured, overFS(f, m, results.Seconds, string(m), look))
		size.measured = append(size.measured, againstRanks(f, m, results.FT, results.TokenSize, 1, string(m), look))
		sizes = append(sizes, f.Ranks(m)...)
	}
	slices.Sort(sizes)
	paper := series{name: "published: 4N + 20", style: published}
	for _, ranks := range slices.Compact(sizes) {
		paper.points = append(paper.points, exact(float64(ranks), results.PublishedTokenBytes(ranks)))
	}
	size.context = []series{paper}
	return figure{"overhead", "What fault tolerance costs when nothing crashes", barsBoth, row(time, size)}
}

func detection(f *results.File) figure {
	// Measured by Per Fuchs with his Java implementation, on the DAS-4 cluster.
	paper := series{"published, on a cluster", published, []point{exact(50, 1.47), exact(250, 2.17)}}
	return figure{"detection", "From the last rank going passive to the announcement", barsBoth, row(
		panel{title: "Detection delay", xLabel: "ranks", yLabel: "milliseconds", logY: true, measured: byVariant(f, results.Detect, results.Value, 1e-3)},
		panel{
			title: "Its overhead", xLabel: "ranks", yLabel: "fault-tolerant / failure-sensitive", ratio: true,
			measured: []series{overFS(f, results.Detect, results.Value, "ftrun", blue)}, context: []series{paper}, levels: []level{{"", 1}},
		},
	)}
}

func detectors(f *results.File) figure {
	panels := func(m results.Measure, when string) []panel {
		of := func(title, unit string, metric results.Metric, scale float64) panel {
			return panel{title: title + ", " + when, xLabel: "ranks", yLabel: unit, logY: true, measured: []series{
				againstRanks(f, m, results.FT, metric, scale, "ft: ring, fault-tolerant", blue),
				againstRanks(f, m, results.FS, metric, scale, "fs: ring, failure-sensitive", orange),
				againstRanks(f, m, results.Tree, metric, scale, "tree: fault-tolerant", green),
			}}
		}
		return []panel{
			of("Detection delay", "milliseconds", results.Value, 1e-3),
			of("Control messages", "messages in a phase", results.HopsPerPhase, 1),
			of("Control bytes", "bytes in a phase", results.BytesPerPhase, 1),
		}
	}
	return figure{"detectors", "The detectors side by side (lower is better)", barsRange, [][]panel{
		panels(results.Detect, "no crash"), panels(results.DetectCrashes, "one crash"),
	}}
}

func crashes(f *results.File) figure {
	var panels []panel
	for _, m := range []results.Measure{results.Workpool, results.BFS} {
		// The largest job that lost ranks stands for its program.
		for _, ranks := range slices.Backward(f.Ranks(m)) {
			if whole := results.Of(m, results.FT, ranks); len(f.Kills(whole)) > 0 {
				panels = append(panels, crashPanel(f, whole))
				break
			}
		}
	}
	return figure{"crashes", "Time to the exact answer when ranks are killed", barsRange, row(panels...)}
}

func crashPanel(f *results.File, whole results.Case) panel {
	metric, timed := results.CrashMetric(whole.Measure)
	p := panel{title: fmt.Sprintf("%s, %d ranks", whole.Measure, whole.Ranks), xLabel: "ranks killed", yLabel: "seconds, " + timed}
	times := series{style: column}
	for i, kills := range append([]int{0}, f.Kills(whole)...) {
		p.names = append(p.names, strconv.Itoa(kills))
		if s := f.Summary(whole.Killing(kills), metric); s.N > 0 {
			times.points = append(times.points, point{float64(i + 1), s.Median, s.Min, s.Max})
			if kills == 0 {
				p.levels = []level{{"no kill", s.Median}}
			}
		}
	}
	p.measured = []series{times}
	return p
}

// timePanel draws times in microseconds as milliseconds, and others as they are.
func timePanel(f *results.File, title string, m results.Measure, metric results.Metric) panel {
	unit, scale := "seconds", 1.0
	if m.Unit() == "us" {
		unit, scale = "milliseconds", 1e-3
	}
	return panel{title: title, xLabel: "ranks", yLabel: unit, logY: true, measured: byVariant(f, m, metric, scale)}
}

func collectives(f *results.File) figure {
	return figure{"collectives", "Collectives and launch (lower is better)", barsRange, row(
		timePanel(f, "Barrier", results.Barrier, results.Value),
		timePanel(f, "8-byte allreduce", results.Barrier, results.SmallAllreduce),
		timePanel(f, "Whole job, all pairs talk", results.Launch, results.Value),
	)}
}

func inRows(f *results.File) figure {
	return figure{"rows", "Collectives in all rows at once (lower is better)", barsRange, row(
		timePanel(f, "8-byte allreduce", results.RowsSmall, results.Value),
		timePanel(f, "1 MiB allreduce", results.RowsLarge, results.Value),
	)}
}

func large(f *results.File) figure {
	return figure{"large", "Large data and large jobs (lower is better)", barsRange, row(
		timePanel(f, "8 MiB allreduce", results.Allreduce, results.Value),
		timePanel(f, "8 MiB broadcast", results.Broadcast, results.Value),
		timePanel(f, "Whole job of one barrier", results.Start, results.Value),
	)}
}
