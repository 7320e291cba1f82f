package report

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/bench/internal/stats"
)

// leastRounds is how many a ratio needs before the report draws a conclusion from it.
const leastRounds = 3

// A peer is what ftrun is set beside, over TCP and over shared memory.
type peer struct {
	name        string
	tcp, shared results.Variant
}

var (
	openMPI        = peer{"Open MPI", results.MPI, results.SharedMPI}
	prefetchingMPI = peer{"Open MPI", results.PrefetchMPI, results.SharedPrefetchMPI}
	ulfm           = peer{"ULFM", results.ULFM, results.SharedULFM}
)

// A comparison is a table that sets ftrun beside a peer.
type comparison struct {
	table
	peer peer
}

func (p peer) table(title, note string) *comparison {
	header := []string{"Measure", "Ranks", "ft", "fs", p.name, "ft / " + p.name, "Faster", "Shared memory"}
	return &comparison{table{title: title, note: note, header: header}, p}
}

// compare adds a row for each rank count.
func (c *comparison) compare(name string, v view) {
	for _, ranks := range v.file.Ranks(v.measure) {
		over := v.file.Versus(c.peer.tcp, v.measure, ranks, v.metric)
		ours, theirs, shared := v.spread(results.FT, ranks), v.spread(c.peer.tcp, ranks), v.spread(c.peer.shared, ranks)
		// Our own barrier is in the table of Open MPI already.
		if c.peer == ulfm && v.measure == results.Barrier && theirs == absent && shared == absent {
			continue
		}
		c.add(name, strconv.Itoa(ranks), ours, v.spread(results.FS, ranks), theirs, ratio(over), c.faster(over, v), shared)
	}
}

// faster names the winner, if the interval of ft over the peer leaves out 1.
func (c *comparison) faster(over stats.Summary, v view) string {
	switch isRate := strings.HasSuffix(v.unit, "/s"); {
	case over.N < leastRounds || v.file.Quick || v.unit == "MiB":
		return absent
	case over.Low <= 1 && 1 <= over.High:
		return "unclear"
	case (over.Median > 1) == isRate:
		return "ftrun"
	default:
		return c.peer.name
	}
}

func messageTable(f *results.File) table {
	t := openMPI.table("Messages", "ftrun batches small messages. Open MPI does not in the 8-byte rate, and is batched by hand in scatter.")
	t.compare("8-byte latency", values(f, results.Latency))
	t.compare("1 MiB bandwidth", values(f, results.Bandwidth))
	t.compare("8-byte rate", values(f, results.Msgrate))
	t.compare("scatter", values(f, results.Scatter))
	return t.table
}

func countTable(f *results.File) table {
	t := openMPI.table("Counting by key", "The Open MPI program is batched by hand, and has a hash table of its own.")
	rate := values(f, results.Count)
	t.compare("count", rate)
	t.peer = prefetchingMPI
	t.compare("count, Open MPI prefetches", rate)
	t.peer = openMPI
	t.compare("Peak of a rank", rate.with(results.PeakMiB, "MiB"))
	return t.table
}

func collectiveTable(f *results.File) table {
	t := openMPI.table("Collectives and launch", "Each of ftrun's collectives also agrees on crashes. These of Open MPI do not.")
	barrier := values(f, results.Barrier)
	t.compare("Barrier", barrier)
	t.compare("8-byte allreduce", barrier.with(results.SmallAllreduce, "us"))
	t.compare("8 MiB allreduce", values(f, results.Allreduce))
	t.compare("8 MiB broadcast", values(f, results.Broadcast))
	t.compare("Whole job, all pairs talk", values(f, results.Launch))
	return t.table
}

// rowTable is apart from collectiveTable, whose note on crashes does not hold in a group.
func rowTable(f *results.File) table {
	t := openMPI.table("Collectives in rows", fmt.Sprintf(
		"The ranks form %d rows, or fewer below %d ranks. All rows work at once, and the time is that of the slowest.",
		results.MostRows, 2*results.MostRows))
	t.compare("8-byte allreduce", values(f, results.RowsSmall))
	t.compare("1 MiB allreduce", values(f, results.RowsLarge))
	return t.table
}

func ulfmTable(f *results.File) table {
	t := ulfm.table("With the same guarantee", "ULFM's barrier is MPIX_Comm_agree, and its allreduce is followed by one.")
	barrier := values(f, results.Barrier)
	t.compare("Barrier", barrier)
	t.compare("8-byte allreduce", barrier.with(results.SmallAllreduce, "us"))
	t.compare("Kill to next allreduce", values(f, results.Recover))
	return t.table
}

// floorTable sets costs beside the least that they could be.
func floorTable(f *results.File) table {
	t := table{title: "Over the least possible", header: []string{"Measure", "Ranks", "ft", "Set against", "Which is", "Ratio"}}
	start, barrier := values(f, results.Start), values(f, results.Barrier)
	for _, ranks := range f.Ranks(results.Start) {
		t.add("Job of one barrier", strconv.Itoa(ranks), start.spread(results.FT, ranks),
			"as many empty Go processes", start.spread(results.Empty, ranks), start.versus(results.Empty, ranks))
	}
	overBarrier := func(r results.Run) float64 { return r.AllreduceMicros / r.Value }
	for _, ranks := range f.Ranks(results.Barrier) {
		if s := f.Summary(results.Of(results.Barrier, results.FT, ranks), overBarrier); s.N > 0 {
			t.add("8-byte allreduce", strconv.Itoa(ranks), barrier.with(results.SmallAllreduce, "us").spread(results.FT, ranks),
				"our barrier", barrier.spread(results.FT, ranks), ratio(s))
		}
	}
	resultMiB := func(r results.Run) float64 { return results.PeakMiB(r) / r.Value }
	for _, m := range results.MemoryMeasures {
		memory := values(f, m)
		for _, ranks := range f.Ranks(m) {
			t.add("Peak of a rank, "+m.Collective(), strconv.Itoa(ranks), memory.with(results.PeakMiB, "MiB").spread(results.FT, ranks),
				"the result", memory.with(resultMiB, "MiB").median(results.FT, ranks), ratio(f.Summary(results.Of(m, results.FT, ranks), results.Value)))
		}
	}
	return t
}
