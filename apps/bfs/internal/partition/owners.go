// Package partition spreads a graph's vertices over ranks, and holds one rank's
// part of it in compact arrays.
package partition

import (
	"math/bits"
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// blocksPerRank is how finely a lost rank's vertices are divided among the
// survivors.
const blocksPerRank = 64

// Owners sorts labels into blocks, and gives each block to a rank. Ranks that
// make the same calls have the same table.
type Owners struct {
	// bounds holds the first label of every block but the first. Without it, labels
	// are hashed.
	bounds []uint64
	ranks  []int32
	// loaded says of each block whether its owner holds its edges.
	loaded []bool
}

// NewOwners shares the vertices among size ranks, with none loaded. It goes by
// the result of Sample.Bounds, which may be nil.
func NewOwners(size int, bounds []uint64) *Owners {
	o := &Owners{bounds: bounds, ranks: make([]int32, size*blocksPerRank), loaded: make([]bool, size*blocksPerRank)}
	for block := range o.ranks {
		o.ranks[block] = int32(block / blocksPerRank)
	}
	return o
}

// Of returns the rank that owns a vertex, and whether it holds the vertex's edges.
func (o *Owners) Of(label uint64) (rank int, loaded bool) {
	block := o.block(label)
	return int(o.ranks[block]), o.loaded[block]
}

// Hashed reports whether vertices are owned with no regard to their neighbours.
func (o *Owners) Hashed() bool { return len(o.bounds) == 0 }

func (o *Owners) block(label uint64) int {
	if len(o.bounds) > 0 {
		block, _ := slices.BinarySearch(o.bounds, label+1)
		return block
	}
	block, _ := bits.Mul64(graph.Mix(label), uint64(len(o.ranks)))
	return int(block)
}

// MarkLoaded records that every owner now holds its edges.
func (o *Owners) MarkLoaded() {
	for block := range o.loaded {
		o.loaded[block] = true
	}
}

// Adopt hands the blocks of every rank that is not alive to the survivors, so
// that their shares stay even. No other block moves.
func (o *Owners) Adopt(alive []int) {
	held := make(map[int32]int, len(alive))
	for _, rank := range alive {
		held[int32(rank)] = 0
	}
	var orphans []int
	for block, rank := range o.ranks {
		if _, ok := held[rank]; ok {
			held[rank]++
		} else {
			orphans = append(orphans, block)
		}
	}
	// Shares differ by at most one block, and stay so if the smallest get the odd
	// ones. Each rank takes a run of blocks, which keeps ranges of labels together.
	takers := slices.Clone(alive)
	slices.SortStableFunc(takers, func(a, b int) int { return held[int32(a)] - held[int32(b)] })
	for i, rank := range takers {
		left := len(takers) - i
		run := (len(orphans) + left - 1) / left
		for _, block := range orphans[:run] {
			o.ranks[block], o.loaded[block] = int32(rank), false
		}
		orphans = orphans[run:]
	}
}
