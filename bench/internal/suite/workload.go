package suite

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"github.com/ftrun/ftrun/bench/internal/results"
)

// QuickWorkload is the input of a quick suite.
var QuickWorkload = results.Workload{Tree: "T1", Scale: 10, Tasks: 20_000, Keys: 5000, Updates: 20_000}

type treeCounts struct {
	Nodes  int64 `json:"nodes"`
	Leaves int64 `json:"leaves"`
}

// trees holds the counts published with UTS 2.1. They are kept apart from
// workpool's own table, which they check.
var trees = map[string]struct {
	treeCounts
	depth int64
}{
	"T1":   {treeCounts{4_130_071, 3_305_118}, 10},
	"T2":   {treeCounts{4_117_769, 2_342_762}, 81},
	"T3":   {treeCounts{4_112_897, 3_599_034}, 1_572},
	"T4":   {treeCounts{4_132_453, 3_108_986}, 134},
	"T5":   {treeCounts{4_147_582, 2_181_318}, 20},
	"T1L":  {treeCounts{102_181_082, 81_746_377}, 13},
	"T2L":  {treeCounts{96_793_510, 53_791_152}, 67},
	"T3L":  {treeCounts{111_345_631, 89_076_904}, 17_844},
	"T1XL": {treeCounts{1_635_119_272, 1_308_100_063}, 15},
}

// Trees returns the names of the trees whose counts the suite can check.
func Trees() []string { return slices.Sorted(maps.Keys(trees)) }

// scatterBatch is how many tasks the MPI baseline packs into a message by hand.
const scatterBatch = 1024

// countBatch is how many keys it packs into one. They stay below the eager limit of Open MPI's TCP.
const countBatch = 8000

const (
	// mapTasks is the length of the list in map.
	mapTasks = 10_000
	// chunksPerWorker gives the chunksize that multiprocessing.Pool.map would choose.
	chunksPerWorker = 4
)

const (
	// shortChain and longChain count the messages of a chain.
	shortChain, longChain = 4, 20_000
	// mostCrashes bounds the phases of detect-crashes, each of which leaves a smaller job.
	mostCrashes = 8
)

// selfKills returns how many ranks the program of a case kills itself.
func selfKills(c results.Case) int {
	switch c.Measure {
	case results.Recover:
		return 1
	case results.DetectCrashes:
		return min(max(c.Ranks/4, 1), mostCrashes)
	default:
		return 0
	}
}

// A parameter is a flag of an ftbench subcommand. A program in C or Python takes the same
// values in the same order, without the names.
type parameter struct {
	flag  string
	value int
}

// program returns the name of the C program, the script or the subcommand behind a case.
func program(c results.Case) string {
	switch {
	case c.Measure == results.Latency || c.Measure == results.Bandwidth:
		return "pingpong"
	case c.Measure == results.Barrier && c.Variant.UsesULFM():
		return "agree"
	case c.Measure.TimesPhases():
		return "phases"
	case c.Measure.InRows():
		return "rows"
	case c.Measure == results.DetectCrashes:
		return "detect"
	default:
		return cmp.Or(c.Measure.Collective(), string(c.Measure))
	}
}

// parameters sizes a micro-benchmark so that it is timed for some tenths of a second.
func parameters(c results.Case, workload results.Workload, quick bool) []parameter {
	repeats := func(flag string, full int) parameter {
		if quick {
			return parameter{flag, min(full/10+1, 10)}
		}
		return parameter{flag, full}
	}
	bytes := func(full int) parameter {
		if quick {
			full /= 64
		}
		return parameter{"bytes", full}
	}
	phases := func(full, hops int) []parameter {
		return []parameter{repeats("phases", full), {"hops", hops}, {"chains", c.Ranks}}
	}
	switch c.Measure {
	case results.Latency:
		return []parameter{{"bytes", 8}, repeats("iterations", 20_000)}
	case results.Bandwidth:
		return []parameter{{"bytes", 1 << 20}, repeats("iterations", 400)}
	case results.Msgrate:
		// The rates differ so much that no one number of windows suits both.
		if c.Variant.UsesMPI() {
			return []parameter{{"bytes", 8}, repeats("windows", 20)}
		}
		return []parameter{{"bytes", 8}, repeats("windows", 2000)}
	case results.Barrier:
		return []parameter{repeats("iterations", max(8000/c.Ranks, 20))}
	case results.Allreduce, results.Broadcast:
		return []parameter{bytes(8 << 20), repeats("iterations", max(80/c.Ranks, 5))}
	case results.RowsSmall:
		return []parameter{{"rows", results.Rows(c.Ranks)}, {"bytes", 8}, repeats("iterations", max(32_000/c.Ranks, 100))}
	case results.RowsLarge:
		return []parameter{{"rows", results.Rows(c.Ranks)}, bytes(1 << 20), repeats("iterations", max(800/c.Ranks, 10))}
	case results.AllreduceMemory, results.BroadcastMemory, results.AllgatherMemory:
		return []parameter{bytes(64 << 20), {"iterations", 1}}
	case results.Recover:
		return []parameter{{"victim", c.Ranks / 2}}
	case results.Detect:
		return []parameter{repeats("phases", min(max(3200/c.Ranks, 20), 1000))}
	case results.DetectCrashes:
		return []parameter{{"crashes", selfKills(c)}}
	case results.Phases:
		return phases(max(8000/c.Ranks, 20), 0)
	case results.Chains:
		return phases(max(4000/c.Ranks, 20), shortChain)
	case results.LongChain:
		return []parameter{{"phases", 1}, repeats("hops", longChain), {"chains", 1}}
	case results.DelayPhases:
		return phases(20, 0)
	case results.DelayChains:
		return phases(20, shortChain)
	case results.DelayBySlot, results.DelayByNode:
		return phases(50, 0)
	case results.Scatter:
		if c.Variant.UsesMPI() {
			return []parameter{{"tasks", workload.Tasks}, {"batch", scatterBatch}}
		}
		return []parameter{{"tasks", workload.Tasks}}
	case results.Map:
		return mapParameters(c, quick)
	case results.Count:
		work := []parameter{{"keys", workload.Keys}, {"updates", workload.Updates}}
		if c.Variant.Prefetches() {
			return append(work, parameter{"batch", countBatch}, parameter{"prefetch", 1})
		} else if c.Variant.UsesMPI() {
			return append(work, parameter{"batch", countBatch}, parameter{"prefetch", 0})
		}
		return work
	default:
		return nil
	}
}

func mapParameters(c results.Case, quick bool) []parameter {
	tasks := mapTasks
	if quick {
		tasks /= 50
	}
	list := []parameter{{"tasks", tasks}}
	if c.Variant.UsesFutures() {
		list = append(list, parameter{"workers", c.Ranks})
	}
	if c.Variant == results.ChunkedFutures {
		chunks := chunksPerWorker * c.Ranks
		list = append(list, parameter{"chunksize", (tasks + chunks - 1) / chunks})
	}
	return list
}

// libraries holds the first argument of a script, which picks what it measures.
var libraries = map[results.Variant]string{
	results.Python: "ftrun", results.MPI4Py: "mpi4py", results.Futures: "futures", results.ChunkedFutures: "futures",
}

// arguments returns what follows the executable of a case.
func arguments(c results.Case, workload results.Workload, quick bool) []string {
	var args []string
	switch {
	case c.Variant.UsesMPI() || c.Variant.ForBindings():
		if c.Variant.UsesPython() {
			args = []string{libraries[c.Variant]}
		}
		for _, p := range parameters(c, workload, quick) {
			args = append(args, strconv.Itoa(p.value))
		}
		return args
	case c.Measure == results.Start:
		return nil
	case c.Measure == results.Weighted:
		args = []string{"--scale", strconv.Itoa(workload.Scale), "--weighted"}
	case c.Measure == results.Workpool:
		args = []string{"--tree", workload.Tree}
	case c.Measure == results.BFS:
		args = []string{"--scale", strconv.Itoa(workload.Scale)}
	default:
		args = []string{program(c)}
		for _, p := range parameters(c, workload, quick) {
			args = append(args, "--"+p.flag, strconv.Itoa(p.value))
		}
	}
	if c.Measure == results.Detect && c.Variant == results.Tree {
		// The rings need a whole lap without it, but the tree would be done at once.
		args = append(args, "--reply")
	}
	if c.Variant == results.Serial {
		args = append(args, "--serial")
	}
	return append(args, "--json")
}
