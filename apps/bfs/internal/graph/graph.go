// Package graph says what the rest of bfs needs from a graph, whether it is
// read from a file or generated.
package graph

import (
	"math"
	"slices"
)

// MaxLabel is the largest label of a vertex.
const MaxLabel = math.MaxInt64

// BatchEdges is the most edges that an Input emits at once.
const BatchEdges = 4096

// An Edge joins two vertices, named by the input's own labels.
type Edge struct{ From, To uint64 }

// Hash scrambles an edge.
func (e Edge) Hash() uint64 { return Mix(Mix(e.From+1) + e.To) }

// A Batch is some edges. Weights is empty, or has a weight for each.
type Batch struct {
	Edges   []Edge
	Weights []float64
	// Lone has vertices that the input lists with no edge from them.
	Lone []uint64
}

// Add appends an edge, and its weight if there are to be weights.
func (b *Batch) Add(edge Edge, weight float64, weighted bool) {
	if b.Edges = append(b.Edges, edge); weighted {
		b.Weights = append(b.Weights, weight)
	}
}

// Weight returns the weight of edge number i, which is 1 if there are none.
func (b *Batch) Weight(i int) float64 {
	if len(b.Weights) == 0 {
		return 1
	}
	return b.Weights[i]
}

// Clear empties the batch and keeps its memory.
func (b *Batch) Clear() { b.Edges, b.Weights, b.Lone = b.Edges[:0], b.Weights[:0], b.Lone[:0] }

// Len counts the edges and the lone vertices.
func (b *Batch) Len() int { return len(b.Edges) + len(b.Lone) }

// Emit takes a batch, which is valid during the call only, and the fraction of
// the share that has been read.
type Emit func(batch Batch, done float64) error

// Info is what is known of a graph before its edges are read.
type Info struct {
	// Name stands for the input in messages.
	Name       string
	Undirected bool
	// Weighted says that batches have weights.
	Weighted bool
	// Shuffled says that labels close together are known to have nothing in common.
	Shuffled bool
	// Declared is how many vertices the input declares, labelled from First up.
	// If it is zero, the vertices are the labels that occur in the edges.
	Declared, First uint64
	// Edges is their number if that is beyond doubt, or else zero.
	Edges uint64
	// Open says that labels beyond the declared ones may occur too.
	Open bool
	// Format and Columns say how the input is read. Columns count from 1.
	Format  string
	Columns []int
}

// Declares reports whether label is one of the declared vertices.
func (i Info) Declares(label uint64) bool {
	return label >= i.First && label-i.First < i.Declared
}

// A Tally is what reading one share of an input found.
type Tally struct {
	Edges uint64
	// Lines counts the share's lines, up to and including a faulty one.
	Lines uint64
	// Fault says why the share could not be read to its end.
	Fault string
	// InputBytes is the size of the whole input, as this reader saw it.
	InputBytes int64
	Signs
}

// Signs is what a share shows of whether its file was read as it was meant. Only
// those of all shares together decide. Lines count from the share's start.
type Signs struct {
	// GroupedLine is the first line with a weight such as 1.200, or zero, and DecimalCommas
	// says that some weight has a comma.
	GroupedLine   uint64
	DecimalCommas bool
	// Doubts has each cause for a note once, with the first line that gave it.
	Doubts []Doubt

	// Rows counts the lines that stand for a vertex, Listed their neighbours, and
	// Loops those that are the vertex itself. Balance is zero if every neighbour
	// lists its vertex in turn.
	Rows, Listed, Loops, Balance uint64

	// LargestFull is the largest label that has all its digits written, and
	// LargestShort the largest that has not, such as 1.2e+06.
	LargestFull, LargestShort uint64
	// ShortDigits is the most digits that a short label has. It is Short, on ShortLine.
	ShortDigits int
	ShortLine   uint64
	Short       string
	// Coarse and Fine count the labels above 2^24, written as floats, that a 32-bit
	// float can and cannot hold.
	Coarse, Fine uint64
}

// A Doubt is a line that could have been meant another way.
type Doubt struct {
	Line  uint64
	Cause string
}

// AddDoubt records a doubt, unless an earlier line had the same cause.
func (s *Signs) AddDoubt(line uint64, cause string) {
	if !slices.ContainsFunc(s.Doubts, func(d Doubt) bool { return d.Cause == cause }) {
		s.Doubts = append(s.Doubts, Doubt{line, cause})
	}
}

// An Input is a list of edges that can be read in shares, any number of times.
type Input interface {
	Info() Info
	// Read emits share number share of shares. Together the shares hold every
	// edge once. The error is emit's: a fault in the input goes in the tally, since
	// its line number depends on the shares before it.
	Read(share, shares int, emit Emit) (Tally, error)
	// Check takes the tallies of all shares, in order, and returns the input's
	// first fault. Without one, the notes say what was assumed or is in doubt.
	Check(tallies []Tally) (notes []string, err error)
}

// Mix scrambles x. It is a bijection: the finaliser of SplitMix64.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Cut returns where share number share of shares begins among total items.
func Cut(total uint64, share, shares int) uint64 {
	k, n := uint64(share), uint64(shares)
	return total/n*k + total%n*k/n
}
