package suite

import (
	"math/rand/v2"
	"slices"

	"github.com/ftrun/ftrun/bench/internal/results"
)

// These name parts of the suite, beside the measures: the runs of workpool and bfs
// that lose ranks, all of results.MemoryMeasures, all of results.DelayMeasures, the
// two of those that compare placements, and the two allreduces in rows.
const (
	Crashes = "crashes"
	Memory  = "memory"
	Delay   = "delay"
	MapBy   = "map-by"
	Rows    = "rows"
)

// Parts lists them.
var Parts = []string{Memory, Crashes, Delay, MapBy, Rows}

// crashRanks is the size of the jobs that lose ranks.
const crashRanks = 64

// A Selection picks runs. A zero field picks what the full suite does.
type Selection struct {
	// Only holds measures and Parts.
	Only     []string
	Variants []results.Variant
	Ranks    []int
	Repeats  int
	Quick    bool
	// Seed picks the order of the runs that are compared.
	Seed uint64
}

// A quota is how often a case runs: most times if the budget allows, and least
// times in any event.
type quota struct{ least, most int }

var (
	// key cases give the main ratios. Eight rounds are the fewest whose interval can
	// leave out the best and the worst.
	key   = quota{1, 8}
	side  = quota{1, 3}
	once  = quota{1, 1}
	never = quota{}
)

// A point is one rank count in a measure's sweep, and how often each variant runs there.
// peer stands for the measure's peers and the bindings, and shared for the peers over shared memory.
type point struct {
	ranks                      int
	ft, fs, tree, peer, shared quota
}

var (
	pairSweep   = []point{{2, key, side, never, key, side}}
	bulkSweep   = []point{{2, key, never, never, key, side}, {8, key, never, never, key, side}, {16, key, never, never, key, side}}
	rowsSweep   = []point{{16, key, never, never, key, side}}
	memorySweep = []point{{8, side, never, never, never, never}}
	graphSweep  = []point{{2, key, side, never, never, never}, {16, key, side, never, never, never}, {64, key, key, key, never, never}}
	phaseSweep  = []point{{2, key, side, key, key, never}, {16, key, side, key, key, never}, {64, key, side, key, key, never}}
	// A delay that is set, and long, leaves little noise for repeats to remove.
	delaySweep = []point{{64, side, side, side, never, never}}
	mapBySweep = []point{{24, side, side, side, never, never}}
)

var sweeps = map[results.Measure][]point{
	results.Latency: pairSweep, results.Bandwidth: pairSweep, results.Msgrate: pairSweep,
	results.Allreduce: bulkSweep, results.Broadcast: bulkSweep,
	results.RowsSmall: rowsSweep, results.RowsLarge: rowsSweep,
	results.AllreduceMemory: memorySweep, results.BroadcastMemory: memorySweep, results.AllgatherMemory: memorySweep,
	results.BFS: graphSweep, results.Weighted: graphSweep,

	results.Barrier:  {{2, key, side, never, key, side}, {16, key, side, never, key, side}, {64, key, side, never, key, side}},
	results.Recover:  {{8, key, never, never, key, side}, {32, key, never, never, key, side}},
	results.Launch:   {{2, side, side, never, side, side}, {16, side, side, never, side, side}, {64, key, side, never, key, side}, {256, once, never, never, never, never}},
	results.Start:    {{64, key, never, never, key, never}, {512, key, never, never, key, never}, {2048, side, never, never, side, never}},
	results.Scatter:  {{2, key, side, never, key, side}, {16, key, side, never, key, side}, {64, key, key, never, key, side}},
	results.Count:    {{2, key, never, never, key, side}, {16, key, never, never, key, side}},
	results.Map:      {{2, never, never, never, key, never}, {8, never, never, never, key, never}},
	results.Detect:   {{2, side, side, side, never, never}, {16, side, side, side, never, never}, {64, key, key, key, never, never}, {256, key, key, key, never, never}},
	results.Workpool: {{2, key, side, never, never, never}, {16, side, side, never, never, never}, {64, key, key, key, never, never}, {512, once, never, never, never, never}},

	results.Phases: phaseSweep, results.Chains: phaseSweep,
	results.DelayPhases: delaySweep, results.DelayChains: delaySweep,
	results.DelayBySlot: mapBySweep, results.DelayByNode: mapBySweep,

	results.LongChain:     {{64, key, never, key, never, never}},
	results.DetectCrashes: {{16, key, never, key, never, never}, {64, key, never, key, never, never}, {256, side, never, side, never, never}},
}

// peers returns what ft is compared with at a point, and the bindings with their baselines.
func (p point) peers(m results.Measure) []entry {
	of := func(v results.Variant, q quota) entry { return entry{results.Of(m, v, p.ranks), q} }
	switch m {
	case results.Latency, results.Scatter:
		return []entry{of(results.MPI, p.peer), of(results.C, p.peer), of(results.SharedMPI, p.shared)}
	case results.Allreduce:
		return []entry{of(results.MPI, p.peer), of(results.SharedMPI, p.shared), of(results.Python, p.peer), of(results.MPI4Py, p.peer)}
	case results.Map:
		return []entry{of(results.Futures, p.peer), of(results.Python, p.peer), of(results.ChunkedFutures, p.peer)}
	case results.Start:
		return []entry{of(results.Empty, p.peer)}
	case results.Recover:
		return []entry{of(results.ULFM, p.peer), of(results.SharedULFM, p.shared)}
	case results.Count:
		return []entry{of(results.PrefetchMPI, p.peer), of(results.MPI, p.peer), of(results.SharedPrefetchMPI, p.shared), of(results.SharedMPI, p.shared)}
	case results.Barrier:
		return []entry{of(results.ULFM, p.peer), of(results.MPI, p.peer), of(results.SharedMPI, p.shared), of(results.SharedULFM, p.shared)}
	default:
		return []entry{of(results.MPI, p.peer), of(results.SharedMPI, p.shared)}
	}
}

// quickRanks are the rank counts of a quick suite. Crashes happen at the last.
var quickRanks = []int{2, 7}

// quickDelayRanks stands in for them on test hosts, which are slow to make. It is the
// fewest ranks that the two placements put on different hosts.
const quickDelayRanks = mapByHosts + 1

// A Step is one run to be made.
type Step struct {
	results.Case
	Round int
	quota quota
}

// An entry is a case with its quota.
type entry struct {
	results.Case
	quota quota
}

// Plan returns the runs in order. Each round goes through all cases that still
// have repeats left. The cases that are compared run back to back, forwards or
// backwards at random, so that neither always finds the machine warm.
func Plan(s Selection) []Step {
	var groups [][]entry
	for _, m := range results.Measures {
		groups = append(groups, s.groups(m)...)
	}
	groups = pairPlacements(groups)
	var steps []Step
	random := rand.New(rand.NewPCG(s.Seed, 0))
	for round := 1; ; round++ {
		before := len(steps)
		for _, group := range groups {
			first := len(steps)
			for _, e := range group {
				if round <= e.quota.most {
					steps = append(steps, Step{e.Case, round, e.quota})
				}
			}
			// A kill is timed by an earlier run without it.
			added := steps[first:]
			if i := slices.IndexFunc(added, func(s Step) bool { return s.Kills > 0 }); i >= 0 && round == 1 {
				added = added[:i]
			}
			if random.IntN(2) == 0 {
				slices.Reverse(added)
			}
		}
		if len(steps) == before {
			return steps
		}
	}
}

// pairPlacements moves each case of ranks placed by node to just after its twin by slot.
func pairPlacements(groups [][]entry) [][]entry {
	for g, group := range groups {
		if len(group) == 0 || group[0].Measure != results.DelayByNode {
			continue
		}
		bySlot := slices.IndexFunc(groups, func(other []entry) bool {
			return len(other) > 0 && other[0].Measure == results.DelayBySlot && other[0].Ranks == group[0].Ranks
		})
		if bySlot < 0 {
			continue
		}
		// The two measures have the same sweep, and so the same variants.
		var pairs []entry
		for i, byNode := range group {
			pairs = append(pairs, groups[bySlot][i], byNode)
		}
		groups[bySlot], groups[g] = pairs, nil
	}
	return groups
}

// groups returns the cases of a measure: its serial run, and then a group for each
// rank count. In a group, ft stands between fs and its first peer, tree follows that
// peer, and the cases with kills come last.
func (s Selection) groups(m results.Measure) [][]entry {
	plain, crashing := s.sweep(m), s.crashSizes(m)
	sizes := slices.Clone(crashing)
	for _, p := range plain {
		sizes = append(sizes, p.ranks)
	}
	slices.Sort(sizes)

	var groups [][]entry
	for _, ranks := range slices.Compact(sizes) {
		var p point
		if i := slices.IndexFunc(plain, func(p point) bool { return p.ranks == ranks }); i >= 0 {
			p = plain[i]
		}
		ft := results.Of(m, results.FT, ranks)
		var kills []entry
		if slices.Contains(crashing, ranks) {
			for _, k := range killCounts(ranks) {
				q := side
				if m == results.Workpool && k == 1 {
					q = key
				}
				kills = append(kills, entry{ft.Killing(k), q})
				if q.most > p.ft.most {
					p.ft = q
				}
			}
		}
		rings := []entry{{results.Of(m, results.FS, ranks), p.fs}, {ft, p.ft}}
		others := slices.Insert(p.peers(m), 1, entry{results.Of(m, results.Tree, ranks), p.tree})
		group := s.keep(slices.Concat(rings, others, kills))
		if len(group) > 0 {
			groups = append(groups, group)
		}
	}
	return slices.Insert(groups, 0, s.serial(m, len(plain) > 0, len(groups) > 0))
}

// serial returns the serial run of a measure, if it has one. That of bfs runs at
// least once, since every other run is checked against it.
func (s Selection) serial(m results.Measure, measured, needed bool) []entry {
	if m != results.Workpool && !m.SearchesGraph() {
		return nil
	}
	c := results.Of(m, results.Serial, 1)
	if kept := s.keep([]entry{{c, sweeps[m][0].ft}}); measured && len(kept) > 0 {
		return kept
	}
	if m.SearchesGraph() && needed {
		return []entry{{c, once}}
	}
	return nil
}

// keep drops what is not selected, and applies the chosen number of repeats.
func (s Selection) keep(entries []entry) []entry {
	var kept []entry
	for _, e := range entries {
		if e.quota == never || len(s.Variants) > 0 && !slices.Contains(s.Variants, e.Variant) {
			continue
		}
		if s.Repeats > 0 {
			e.quota = quota{s.Repeats, s.Repeats}
		} else if s.Quick {
			e.quota = once
		}
		kept = append(kept, e)
	}
	return kept
}

func (s Selection) wants(name string) bool {
	return len(s.Only) == 0 || slices.Contains(s.Only, name)
}

// wantsMeasure reports whether a measure was chosen, by its name or by a part that holds it.
func (s Selection) wantsMeasure(m results.Measure) bool {
	return s.wants(string(m)) || m.Collective() != "" && s.wants(Memory) ||
		m.OnTestHosts() && s.wants(Delay) || m.MapBy() != "" && s.wants(MapBy) || m.InRows() && s.wants(Rows)
}

// sweep returns the points of a measure. A chosen rank count is repeated as often
// as the nearest point below it that is repeated at all.
func (s Selection) sweep(m results.Measure) []point {
	if !s.wantsMeasure(m) {
		return nil
	}
	standard, sizes := sweeps[m], s.Ranks
	if len(sizes) == 0 && s.Quick {
		if sizes = quickRanks; m.OnTestHosts() {
			sizes = []int{quickDelayRanks}
		}
	}
	if len(sizes) == 0 || slices.Equal(standard, pairSweep) {
		return standard
	}
	var chosen []point
	for _, ranks := range sizes {
		if ranks == 1 && (m == results.Detect || m == results.DetectCrashes || m == results.Recover || m.OnTestHosts()) {
			continue // one rank has no ring, none to lose, and no other host
		}
		like := standard[0]
		for _, p := range standard {
			if p.ranks <= ranks && p.ft != once {
				like = p
			}
		}
		if like.ranks = ranks; s.Quick && len(chosen) > 0 {
			like.shared = never
		}
		chosen = append(chosen, like)
	}
	return chosen
}

// crashSizes returns the rank counts at which a measure loses ranks.
func (s Selection) crashSizes(m results.Measure) []int {
	switch {
	case !s.wants(Crashes) || m != results.Workpool && m != results.BFS:
		return nil
	case len(s.Ranks) > 0:
		return s.Ranks
	case s.Quick:
		return quickRanks[len(quickRanks)-1:]
	default:
		return []int{crashRanks}
	}
}

// killCounts returns 1 and 5 ranks, and 5% and 90% of them, as far as those differ
// and leave a survivor.
func killCounts(ranks int) []int {
	percent := func(p int) int { return min((ranks*p+50)/100, ranks-1) }
	counts := []int{1, 5, percent(5), percent(90)}
	slices.Sort(counts)
	return slices.DeleteFunc(slices.Compact(counts), func(k int) bool { return k < 1 || k >= ranks })
}
