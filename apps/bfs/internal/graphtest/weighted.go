package graphtest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// Shuffle scatters the labels, and leaves 0 where it is.
func Shuffle(edges []graph.Edge) []graph.Edge {
	var shuffled []graph.Edge
	for _, e := range edges {
		shuffled = append(shuffled, graph.Edge{From: graph.Mix(e.From) >> 1, To: graph.Mix(e.To) >> 1})
	}
	return shuffled
}

// Weigh gives each edge one of some weights.
func Weigh(edges []graph.Edge, weights ...float64) graph.Batch {
	batch := graph.Batch{Edges: edges}
	for i := range edges {
		batch.Weights = append(batch.Weights, weights[graph.Mix(uint64(i))%uint64(len(weights))])
	}
	return batch
}

// WeightedList returns edges and their weights as the text of a file.
func WeightedList(batch graph.Batch) string {
	var text strings.Builder
	for i, e := range batch.Edges {
		fmt.Fprintln(&text, e.From, e.To, batch.Weights[i])
	}
	return text.String()
}

// A way is how a path arrives at a vertex. Steps counts its edges since its
// length last grew, that one included.
type way struct {
	distance       float64
	steps          int
	parent, vertex uint64
}

func farther(a, b way) int {
	return cmp.Or(cmp.Compare(b.distance, a.distance), b.steps-a.steps, cmp.Compare(b.parent, a.parent))
}

// Dijkstra is Solve by weight, with the parents in the output.
func Dijkstra(batch graph.Batch, undirected bool, source uint64) Answer {
	next := map[uint64][]way{}
	for i, e := range batch.Edges {
		if next[e.From] = append(next[e.From], way{distance: batch.Weight(i), vertex: e.To}); undirected {
			next[e.To] = append(next[e.To], way{distance: batch.Weight(i), vertex: e.From})
		}
	}
	best := map[uint64]way{source: {parent: source, vertex: source}}
	for queue := []way{best[source]}; len(queue) > 0; {
		w := queue[len(queue)-1]
		if queue = queue[:len(queue)-1]; w != best[w.vertex] {
			continue
		}
		for _, arc := range next[w.vertex] {
			on := way{w.distance + arc.distance, 1, w.vertex, arc.vertex}
			if on.distance == w.distance {
				on.steps += w.steps
			}
			if old, seen := best[on.vertex]; !seen || farther(old, on) < 0 {
				i, _ := slices.BinarySearchFunc(queue, on, farther)
				best[on.vertex], queue = on, slices.Insert(queue, i, on)
			}
		}
	}
	a := Solve(batch.Edges, undirected, source)
	var output strings.Builder
	a.Depth = 0
	for _, v := range slices.Sorted(maps.Keys(best)) {
		fmt.Fprintln(&output, v, strconv.FormatFloat(best[v].distance, 'f', -1, 64), best[v].parent)
		a.Depth = max(a.Depth, best[v].distance)
	}
	a.Output = output.String()
	return a
}
