package fence

import (
	"cmp"
	"slices"
)

// searchSteps bounds a search by work and not by time, so that the same links
// always give the same answer. It is a few tens of milliseconds.
const searchSteps = 5_000_000

// A search decides for one vertex after another whether to spare it. It tries
// sparing first, so the first cover that it finds is the greedy one.
type search struct {
	g     graph
	order []int
	// sparedPeers counts, for each vertex, the spared peers that doom it.
	sparedPeers   []int
	cover, best   []bool
	bestCost      int64
	steps, budget int
}

// search shares searchSteps among the given number of components.
func (g graph) search(components int) []bool {
	s := search{g: g, budget: searchSteps / components, order: g.bestToSpareFirst(), sparedPeers: make([]int, len(g)), cover: make([]bool, len(g))}
	s.decide(0, 0)
	// A search that was cut short may have killed a vertex for nothing.
	for _, v := range s.order {
		s.best[v] = slices.ContainsFunc(g[v].peers, func(peer int) bool { return !s.best[peer] })
	}
	return s.best
}

// bestToSpareFirst orders vertices by what sparing them costs their peers, for
// each unit that it saves.
func (g graph) bestToSpareFirst() []int {
	order := make([]int, len(g))
	price := make([]float64, len(g))
	for v := range g {
		order[v] = v
		for _, peer := range g[v].peers {
			price[v] += float64(g[peer].cost) / float64(g[v].cost)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(price[a], price[b]) })
	return order
}

// decide settles order[next:]. cost includes every vertex that is already doomed.
func (s *search) decide(next int, cost int64) {
	if s.best != nil && (cost >= s.bestCost || s.steps > s.budget) {
		return
	}
	s.steps++
	if next == len(s.order) {
		s.best, s.bestCost = slices.Clone(s.cover), cost
		return
	}
	v := s.order[next]
	if s.sparedPeers[v] > 0 {
		s.cover[v] = true
		s.decide(next+1, cost)
		s.cover[v] = false
		return
	}
	s.steps += len(s.g[v].peers)
	withPeers := cost
	for _, peer := range s.g[v].peers {
		if s.sparedPeers[peer] == 0 && !s.cover[peer] {
			withPeers += s.g[peer].cost
		}
		s.sparedPeers[peer]++
	}
	s.decide(next+1, withPeers)
	for _, peer := range s.g[v].peers {
		s.sparedPeers[peer]--
	}
	s.cover[v] = true
	s.decide(next+1, cost+s.g[v].cost)
	s.cover[v] = false
}
