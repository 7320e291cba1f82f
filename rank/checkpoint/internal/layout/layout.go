// Package layout says which rank owns each block, and which ranks keep its copies.
// It is a pure function of the survivors and their hosts, so every rank works out
// the same answer by itself.
package layout

import "slices"

// A Layout deals blocks to ranks in runs whose lengths differ by one at most.
type Layout struct {
	blocks int
	ranks  []int
	// holders[p] is ranks[p], and then the ranks that keep copies of its blocks.
	holders [][]int
	// byBlock, if Adopt has set it, takes the place of holders.
	byBlock [][]int
	placer  placer
}

// New deals blocks to ranks, which are in order. Each block gets that many copies
// besides its owner's, or one on every other rank if those are fewer.
func New(blocks, copies int, ranks []int, hostOf func(rank int) int) *Layout {
	l := &Layout{blocks: blocks, ranks: ranks, placer: newPlacer(min(copies, len(ranks)-1), ranks, hostOf)}
	for _, places := range l.placer.place() {
		for i, p := range places {
			places[i] = ranks[p]
		}
		l.holders = append(l.holders, places)
	}
	return l
}

// Owned returns the blocks of a rank that they were dealt to: from first up to but not end.
func (l *Layout) Owned(rank int) (first, end int) {
	p, _ := slices.BinarySearch(l.ranks, rank)
	start := func(p int) int { return (p*l.blocks + len(l.ranks) - 1) / len(l.ranks) }
	return start(p), start(p + 1)
}

// Holders returns a block's owner, and then the ranks that keep its copies.
func (l *Layout) Holders(block int) []int {
	if l.byBlock != nil {
		return l.byBlock[block]
	}
	return l.holders[block*len(l.ranks)/l.blocks]
}
