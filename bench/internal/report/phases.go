package report

import (
	"slices"
	"strconv"

	"github.com/ftrun/ftrun/bench/internal/results"
)

// ran returns the detectors that have a good run of a measure at a rank count.
func ran(f *results.File, m results.Measure, ranks int) []results.Variant {
	return slices.DeleteFunc(slices.Clone(results.Detectors), func(d results.Variant) bool {
		return f.Summary(results.Of(m, d, ranks), results.Value).N == 0
	})
}

// overFT returns a detector's figure over that of ft.
func (v view) overFT(detector results.Variant, ranks int) string {
	if detector == results.FT {
		return absent
	}
	return ratio(v.file.Ratio(results.Of(v.measure, detector, ranks), results.Of(v.measure, results.FT, ranks), v.metric))
}

// within returns a metric that is itself a ratio of two figures of one run.
func (v view) within(metric results.Metric, variant results.Variant, ranks int) string {
	return ratio(v.file.Summary(results.Of(v.measure, variant, ranks), metric))
}

var phaseNames = map[results.Measure]string{
	results.Phases: "Empty", results.Chains: "Chains of 4", results.DelayPhases: "Empty", results.DelayChains: "Chains of 4",
}

func phaseTable(f *results.File) table {
	t := table{
		title:  "Short phases",
		note:   "The time of one phase. Open MPI ends its phases by waves of MPI_Iallreduce, and agrees on no crashes.",
		header: []string{"Phase", "Ranks", "Detector", "Time", "In barriers", "Over ft", "Open MPI", "Over Open MPI"},
	}
	for _, m := range []results.Measure{results.Phases, results.Chains} {
		time := values(f, m)
		for _, ranks := range f.Ranks(m) {
			for _, d := range ran(f, m, ranks) {
				overMPI := f.Ratio(results.Of(m, d, ranks), results.Of(m, results.MPI, ranks), results.Value)
				t.add(phaseNames[m], strconv.Itoa(ranks), string(d), time.spread(d, ranks), time.within(results.InBarriers, d, ranks),
					time.overFT(d, ranks), time.spread(results.MPI, ranks), ratio(overMPI))
			}
		}
	}
	return t
}

// testHosts returns the cells that describe the test hosts of a case.
func testHosts(f *results.File, c results.Case) (hosts, delay string) {
	count := f.Summary(c, func(r results.Run) float64 { return float64(r.Hosts) })
	oneWay := f.Summary(c, func(r results.Run) float64 { return r.OneWayMicros })
	return strconv.Itoa(int(count.Median)), spread(oneWay, "us")
}

func delayTable(f *results.File) table {
	t := table{
		title:  "Short phases between hosts",
		note:   "Each rank has a test host of its own. The barrier is timed in the same run as the phases.",
		header: []string{"Phase", "Hosts", "One way", "Detector", "Time", "In barriers", "Barrier", "Barrier in one-way delays"},
	}
	for _, m := range []results.Measure{results.DelayPhases, results.DelayChains} {
		time := values(f, m)
		for _, ranks := range f.Ranks(m) {
			for _, d := range ran(f, m, ranks) {
				hosts, delay := testHosts(f, results.Of(m, d, ranks))
				t.add(phaseNames[m], hosts, delay, string(d), time.spread(d, ranks), time.within(results.InBarriers, d, ranks),
					time.with(results.BarrierMicros, "us").spread(d, ranks), time.within(results.BarrierInDelays, d, ranks))
			}
		}
	}
	return t
}

func mapByTable(f *results.File) table {
	t := table{
		title:  "Placing ranks on hosts",
		note:   "The time of an empty phase on test hosts, with each value of --map-by.",
		header: []string{"Ranks", "Hosts", "One way", "Detector", "By slot", "By node", "node / slot"},
	}
	bySlot, byNode := values(f, results.DelayBySlot), values(f, results.DelayByNode)
	ranksRun := slices.Concat(f.Ranks(bySlot.measure), f.Ranks(byNode.measure))
	slices.Sort(ranksRun)
	for _, ranks := range slices.Compact(ranksRun) {
		for _, d := range results.Detectors {
			slot, node := results.Of(bySlot.measure, d, ranks), results.Of(byNode.measure, d, ranks)
			for _, either := range []results.Case{slot, node} {
				if f.Summary(either, results.Value).N > 0 {
					hosts, delay := testHosts(f, either)
					t.add(strconv.Itoa(ranks), hosts, delay, string(d), bySlot.spread(d, ranks), byNode.spread(d, ranks),
						ratio(f.Ratio(node, slot, results.Value)))
					break
				}
			}
		}
	}
	return t
}

func detectorTable(f *results.File) table {
	t := table{
		title: "The detectors side by side",
		note: "Control messages and their bytes are those of one phase, summed over its survivors. With a crash,\n" +
			"the delay runs from the kill, or from the last survivor going passive if that is later. Without one,\n" +
			"the rings need a whole lap, and tree a whole further wave.",
		header: []string{"Phase", "Ranks", "Detector", "Delay", "Over ft", "Messages", "Bytes", "Bytes over ft"},
	}
	// Earlier files have no bytes of a phase, and detectionTable shows all the rest.
	if f.Version < 3 {
		return t
	}
	for _, m := range []results.Measure{results.Detect, results.DetectCrashes} {
		name := "No crash"
		if m == results.DetectCrashes {
			name = "One crash"
		}
		delay := values(f, m)
		messages, bytes := delay.with(results.HopsPerPhase, ""), delay.with(results.BytesPerPhase, "B")
		for _, ranks := range f.Ranks(m) {
			for _, d := range ran(f, m, ranks) {
				t.add(name, strconv.Itoa(ranks), string(d), delay.spread(d, ranks), delay.overFT(d, ranks),
					messages.spread(d, ranks), bytes.spread(d, ranks), bytes.overFT(d, ranks))
			}
		}
	}
	return t
}

func treeTable(f *results.File) table {
	t := table{
		title:  "Programs with the tree detector",
		note:   "Times are the programs' own, without launch. Control messages are those of a whole job.",
		header: []string{"Program", "Ranks", "ft", "tree", "tree / ft", "ft messages", "tree messages"},
	}
	for _, m := range slices.Concat(programs, []results.Measure{results.LongChain}) {
		time, messages := view{f, m, results.Seconds, "s"}, view{f, m, results.TokenHops, ""}
		for _, ranks := range f.Ranks(m) {
			// The long chain is in no other table.
			if m == results.LongChain || slices.Contains(ran(f, m, ranks), results.Tree) {
				t.add(string(m), strconv.Itoa(ranks), time.spread(results.FT, ranks), time.spread(results.Tree, ranks),
					time.overFT(results.Tree, ranks), messages.median(results.FT, ranks), messages.median(results.Tree, ranks))
			}
		}
	}
	return t
}
