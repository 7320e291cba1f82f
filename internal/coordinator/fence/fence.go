// Package fence chooses which ranks to kill when links between live ranks break,
// so that the rest form a full mesh again.
//
// That is a minimum vertex cover of the broken links. The answer is exact when
// the links run between two sides, and when few ranks differ in the links that
// they lost, as with whole hosts. Otherwise the search stops after a fixed
// amount of work with the best cover so far, in which no rank dies needlessly.
package fence

import (
	"encoding/binary"
	"maps"
	"slices"
)

// A Link joins two ranks, in either order.
type Link struct{ A, B int }

// Choose returns, in ascending order, the fewest ranks that include an end of
// every broken link. Among equally few, it kills the fewest for which keep is
// true. keep may be nil.
func Choose(broken []Link, keep func(rank int) bool) []int {
	var doomed []int
	parts := group(broken, keep).components()
	for _, g := range parts {
		cover, ok := g.coverTwoSides()
		if !ok {
			cover = g.search(len(parts))
		}
		for v, covered := range cover {
			if covered {
				doomed = append(doomed, g[v].ranks...)
			}
		}
	}
	slices.Sort(doomed)
	return doomed
}

// A vertex stands for ranks that lost exactly the same peers. A best cover has
// all of them or none.
type vertex struct {
	ranks []int
	cost  int64
	peers []int
}

// A graph's vertices are in the order of their lowest ranks.
type graph []vertex

func group(broken []Link, keep func(rank int) bool) graph {
	lost := map[int][]int{}
	for _, link := range broken {
		if link.A != link.B {
			lost[link.A] = append(lost[link.A], link.B)
			lost[link.B] = append(lost[link.B], link.A)
		}
	}
	// One more death outweighs every preference.
	death := int64(len(lost) + 1)
	var g graph
	vertexOf, byPeers := map[int]int{}, map[string]int{}
	for _, rank := range slices.Sorted(maps.Keys(lost)) {
		peers := sortedSet(lost[rank])
		var key []byte
		for _, peer := range peers {
			key = binary.AppendVarint(key, int64(peer))
		}
		v, seen := byPeers[string(key)]
		if !seen {
			v, byPeers[string(key)] = len(g), len(g)
			g = append(g, vertex{peers: peers})
		}
		vertexOf[rank] = v
		g[v].ranks = append(g[v].ranks, rank)
		g[v].cost += death
		if keep != nil && keep(rank) {
			g[v].cost++
		}
	}
	g.renumber(vertexOf)
	return g
}

func (g graph) renumber(number map[int]int) {
	for v := range g {
		peers := make([]int, len(g[v].peers))
		for i, peer := range g[v].peers {
			peers[i] = number[peer]
		}
		g[v].peers = sortedSet(peers)
	}
}

func sortedSet(values []int) []int {
	slices.Sort(values)
	return slices.Compact(values)
}

// walk visits what start reaches, nearest first, and records each new vertex's
// distance plus one in depth.
func (g graph) walk(start int, depth []int) []int {
	depth[start] = 1
	reached := []int{start}
	for i := 0; i < len(reached); i++ {
		for _, peer := range g[reached[i]].peers {
			if depth[peer] == 0 {
				depth[peer] = depth[reached[i]] + 1
				reached = append(reached, peer)
			}
		}
	}
	return reached
}

func (g graph) components() []graph {
	var parts []graph
	depth := make([]int, len(g))
	for start := range g {
		if depth[start] != 0 {
			continue
		}
		var part graph
		number := map[int]int{}
		for i, v := range sortedSet(g.walk(start, depth)) {
			number[v] = i
			part = append(part, g[v])
		}
		part.renumber(number)
		parts = append(parts, part)
	}
	return parts
}
