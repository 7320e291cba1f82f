package fence

import "math"

// coverTwoSides returns a cheapest cover of a connected graph whose links all run
// between two sides, and reports false for any other. Such a cover is a minimum
// cut between the sides, with each vertex's cost as its capacity.
func (g graph) coverTwoSides() ([]bool, bool) {
	depth := make([]int, len(g))
	g.walk(0, depth)
	source, sink := len(g), len(g)+1
	n := network{out: make([][]int, len(g)+2)}
	// A tie falls on the source's side, so that is the side without the lowest rank.
	onSourceSide := func(v int) bool { return depth[v]%2 == 0 }
	for v := range g {
		for _, peer := range g[v].peers {
			if onSourceSide(v) == onSourceSide(peer) {
				return nil, false
			}
			if onSourceSide(v) {
				n.connect(v, peer, math.MaxInt64)
			}
		}
		if onSourceSide(v) {
			n.connect(source, v, g[v].cost)
		} else {
			n.connect(v, sink, g[v].cost)
		}
	}
	n.saturate(source, sink)
	cover := make([]bool, len(g))
	for v := range g {
		cover[v] = onSourceSide(v) == (n.level[v] == 0)
	}
	return cover, true
}

// A network finds a maximum flow by Dinic's algorithm.
type network struct {
	// arcs come in pairs: arc i^1 is the reverse of arc i.
	arcs []arc
	out  [][]int
	// level is a node's distance from the source plus one, or zero if it is cut off.
	level []int
	tried []int
}

type arc struct {
	to   int
	room int64
}

func (n *network) connect(from, to int, capacity int64) {
	n.out[from] = append(n.out[from], len(n.arcs))
	n.out[to] = append(n.out[to], len(n.arcs)+1)
	n.arcs = append(n.arcs, arc{to, capacity}, arc{from, 0})
}

func (n *network) saturate(source, sink int) {
	for n.measure(source); n.level[sink] != 0; n.measure(source) {
		n.tried = make([]int, len(n.out))
		for pushed := int64(1); pushed > 0; {
			pushed = n.push(source, sink, math.MaxInt64)
		}
	}
}

func (n *network) measure(source int) {
	n.level = make([]int, len(n.out))
	n.level[source] = 1
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		for _, i := range n.out[queue[0]] {
			if a := n.arcs[i]; a.room > 0 && n.level[a.to] == 0 {
				n.level[a.to] = n.level[queue[0]] + 1
				queue = append(queue, a.to)
			}
		}
	}
}

func (n *network) push(from, sink int, limit int64) int64 {
	if from == sink {
		return limit
	}
	for ; n.tried[from] < len(n.out[from]); n.tried[from]++ {
		i := n.out[from][n.tried[from]]
		a := n.arcs[i]
		if a.room == 0 || n.level[a.to] != n.level[from]+1 {
			continue
		}
		if pushed := n.push(a.to, sink, min(limit, a.room)); pushed > 0 {
			n.arcs[i].room -= pushed
			n.arcs[i^1].room += pushed
			return pushed
		}
	}
	return 0
}
