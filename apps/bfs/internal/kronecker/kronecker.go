// Package kronecker generates the graphs of the Graph500 benchmark. Each edge is
// a function of the seed and its own number, so any share of the graph costs
// only its own edges, and the graph does not depend on how it is shared out.
package kronecker

import (
	"fmt"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

const (
	// MaxScale is the scale of the largest Graph500 problem class.
	MaxScale = 42
	// EdgeFactor is the number of edges for each vertex.
	EdgeFactor = 16
	// MaxWeight is the weight of the heaviest edges.
	MaxWeight = 255

	// A random word has four lanes, each with a draw below its top bit.
	lanes, laneBits, drawBits = 4, 16, 15
	everyLane                 = 0x0001_0001_0001_0001
	topBits                   = everyLane << drawBits
	wordsPerEdge              = (MaxScale + lanes - 1) / lanes

	// A draw picks a quadrant with odds 0.57, 0.19, 0.19 and 0.05. Adding one of
	// these to it carries into the top bit from the second, third or fourth on.
	topRight    = (43<<drawBits + 50) / 100 * everyLane
	bottomLeft  = (24<<drawBits + 50) / 100 * everyLane
	bottomRight = (5<<drawBits + 50) / 100 * everyLane

	// stride is the step between two states of SplitMix64.
	stride = 0x9e3779b97f4a7c15
)

// Graph is an undirected graph of 2^scale vertices, labelled from 0.
type Graph struct {
	scale  uint
	origin uint64
	keys   [3]uint64
	// Weighted gives each edge a whole weight from 0 to MaxWeight, all equally likely.
	Weighted bool
}

// New returns the graph for a scale from 0 to MaxScale and a seed.
func New(scale uint, seed uint64) *Graph {
	g := &Graph{scale: scale, origin: graph.Mix(seed + stride)}
	key := g.origin
	for i := range g.keys {
		key = graph.Mix(^key)
		g.keys[i] = key
	}
	return g
}

// Info implements graph.Input.
func (g *Graph) Info() graph.Info {
	return graph.Info{
		Name:       fmt.Sprintf("the Kronecker graph of scale %d", g.scale),
		Edges:      EdgeFactor << g.scale,
		Format:     "kronecker",
		Undirected: true,
		Weighted:   g.Weighted,
		Shuffled:   true,
		Declared:   1 << g.scale,
	}
}

// Read implements graph.Input.
func (g *Graph) Read(share, shares int, emit graph.Emit) (graph.Tally, error) {
	total := uint64(EdgeFactor) << g.scale
	first, end := graph.Cut(total, share, shares), graph.Cut(total, share+1, shares)
	var batch graph.Batch
	for next := first; next < end; {
		batch.Clear()
		for stop := min(end, next+graph.BatchEdges); next < stop; next++ {
			row, column := g.cell(next)
			if batch.Edges = append(batch.Edges, graph.Edge{From: g.permute(row), To: g.permute(column)}); g.Weighted {
				batch.Weights = append(batch.Weights, float64(graph.Mix(^g.origin+next*stride)%(MaxWeight+1)))
			}
		}
		if err := emit(batch, float64(next-first)/float64(end-first)); err != nil {
			return graph.Tally{}, err
		}
	}
	return graph.Tally{Edges: end - first}, nil
}

// Check implements graph.Input. A generated graph has no faults.
func (g *Graph) Check([]graph.Tally) ([]string, error) { return nil, nil }

// cell places an edge in the adjacency matrix, by choosing a quadrant for each
// bit. It makes four choices at once, without a branch.
func (g *Graph) cell(edge uint64) (row, column uint64) {
	state, words := g.origin+edge*wordsPerEdge*stride, (g.scale+lanes-1)/lanes
	for range words {
		state += stride
		draws := graph.Mix(state) &^ topBits
		bottom := draws + bottomLeft
		right := (draws + topRight) ^ bottom ^ (draws + bottomRight)
		row, column = row<<1|bottom&topBits>>drawBits, column<<1|right&topBits>>drawBits
	}
	mask := uint64(1)<<g.scale - 1
	return joinLanes(row, words) & mask, joinLanes(column, words) & mask
}

// joinLanes closes the gaps between lanes that each hold width bits.
func joinLanes(x uint64, width uint) uint64 {
	const lane = 1<<laneBits - 1
	joined := x >> (3 * laneBits)
	joined = joined<<width | x>>(2*laneBits)&lane
	joined = joined<<width | x>>laneBits&lane
	return joined<<width | x&lane
}

// permute relabels a vertex, so that a label says nothing of its degree. Each
// step is a bijection on scale bits, which spares a table of all the vertices.
func (g *Graph) permute(vertex uint64) uint64 {
	mask, shift := uint64(1)<<g.scale-1, g.scale/2+1
	for _, key := range &g.keys {
		vertex = (vertex*stride + key) & mask
		vertex ^= vertex >> shift
	}
	return vertex
}
