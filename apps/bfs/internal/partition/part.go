package partition

import (
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// chunkArcs is the size of the pieces in which staged arcs are kept, so that
// none is copied as they grow.
const chunkArcs = 16 << 10

// PeakArcBytes returns what an arc takes during Commit, staged and in place.
func PeakArcBytes(weighted bool) int64 { return 2*arcBytes(weighted) + 4 }

// arcBytes is what an arc takes in place. While staged, it has its tail too.
func arcBytes(weighted bool) int64 {
	if weighted {
		return 12
	}
	return 4
}

// GrowingBytes returns about what the staged arcs and the slots take.
func (p *Part) GrowingBytes() int64 {
	return int64(len(p.staged))*chunkArcs*(arcBytes(p.Weighted)+4) + int64(p.Len())*40
}

// RegrowBytes returns the most that the next slots take at once, as arrays are
// copied into larger ones.
func (p *Part) RegrowBytes() int64 {
	return int64(p.Len())*10 + int64(len(p.table))*8 + int64(len(p.Homes))*20
}

// CommitBytes returns what Commit takes.
func (p *Part) CommitBytes() int64 {
	return int64(len(p.heads)+len(p.staged)*chunkArcs)*arcBytes(p.Weighted) + int64(p.Len())*24
}

// Home is where a vertex is kept: its owner, and its slot there.
type Home struct {
	Rank int32
	Slot Slot
}

// Homeless is the home of a vertex until its owner has answered for it.
var Homeless = Home{Rank: -1}

// Part is one rank's part of a graph. It has a slot for each vertex that the
// rank owns, and for each vertex that their arcs lead to. A slot never changes,
// so adopting a vertex only gives it arcs and a new home.
type Part struct {
	slots
	// Homes is indexed by slot.
	Homes []Home
	// Weighted says that arcs have weights.
	Weighted bool
	// The arcs from slot s lead to heads[offsets[s]:offsets[s+1]].
	offsets []int
	heads   []Slot
	weights []float64
	staged  []chunk
}

type chunk struct {
	arcs    []arc
	weights []float64
}

type arc struct{ tail, head Slot }

// NewPart returns a part with no vertices.
func NewPart(weighted bool) *Part {
	return &Part{slots: newSlots(), Weighted: weighted, offsets: []int{0}}
}

// Weights returns the weights of the arcs from a slot, in the order of Neighbours.
func (p *Part) Weights(slot Slot) []float64 {
	return p.weights[p.offsets[slot]:p.offsets[slot+1]]
}

// SampleWeights returns the weights of about n arcs, and how many arcs leave the
// tail of a typical one, which is at least one.
func (p *Part) SampleWeights(n int) (sample []float64, degree int) {
	var degrees []int
	for i := range min(n, len(p.weights)) {
		arc := int(graph.Mix(uint64(i)) % uint64(len(p.weights)))
		next, _ := slices.BinarySearch(p.offsets, arc+1)
		sample, degrees = append(sample, p.weights[arc]), append(degrees, p.offsets[next]-p.offsets[next-1])
	}
	if len(degrees) == 0 {
		return nil, 1
	}
	slices.Sort(degrees)
	return sample, degrees[len(degrees)/2]
}

// Neighbours returns the slots to which the arcs from a slot lead.
func (p *Part) Neighbours(slot Slot) []Slot {
	return p.heads[p.offsets[slot]:p.offsets[slot+1]]
}

// Add returns the slot of a vertex, and makes one with no arcs if need be.
func (p *Part) Add(label uint64) Slot {
	slot := p.intern(label)
	p.cover()
	return slot
}

// cover extends the arrays to the slots that are new.
func (p *Part) cover() {
	missing := p.Len() - len(p.Homes)
	p.Homes, p.offsets = slices.Grow(p.Homes, missing), slices.Grow(p.offsets, missing)
	for range missing {
		p.Homes, p.offsets = append(p.Homes, Homeless), append(p.offsets, len(p.heads))
	}
}

// Stage keeps arcs for the next Commit.
func (p *Part) Stage(batch graph.Batch) {
	for _, label := range batch.Lone {
		p.intern(label)
	}
	for done := 0; done < len(batch.Edges); {
		if len(p.staged) == 0 || len(p.staged[len(p.staged)-1].arcs) == chunkArcs {
			p.staged = append(p.staged, chunk{arcs: make([]arc, 0, chunkArcs)})
		}
		c := &p.staged[len(p.staged)-1]
		arcs, n := c.arcs, min(len(batch.Edges)-done, chunkArcs-len(c.arcs))
		for _, a := range batch.Edges[done : done+n] {
			arcs = append(arcs, arc{p.intern(a.From), p.intern(a.To)})
		}
		if p.Weighted {
			c.weights = append(slices.Grow(c.weights, chunkArcs-len(c.arcs)), batch.Weights[done:done+n]...)
		}
		c.arcs, done = arcs, done+n
	}
}

// Discard drops the staged arcs. Their vertices keep their slots.
func (p *Part) Discard() {
	p.staged = nil
	p.cover()
}

// Commit adds the staged arcs to the part, by a counting sort on their tails.
func (p *Part) Commit() {
	p.cover()
	offsets := make([]int, len(p.offsets))
	for _, c := range p.staged {
		for _, a := range c.arcs {
			offsets[a.tail]++
		}
	}
	total := 0
	for slot := range Slot(p.Len()) {
		total += offsets[slot] + len(p.Neighbours(slot))
		offsets[slot] = total
	}
	offsets[p.Len()] = total
	// Each offset is now the end of its slot's arcs, and filling moves it to their start.
	heads, weights := make([]Slot, total), []float64(nil)
	if p.Weighted {
		weights = make([]float64, total)
	}
	for slot := range Slot(p.Len()) {
		old := p.Neighbours(slot)
		offsets[slot] -= len(old)
		if copy(heads[offsets[slot]:], old); p.Weighted {
			copy(weights[offsets[slot]:], p.Weights(slot))
		}
	}
	for _, c := range p.staged {
		for i, a := range c.arcs {
			offsets[a.tail]--
			if heads[offsets[a.tail]] = a.head; p.Weighted {
				weights[offsets[a.tail]] = c.weights[i]
			}
		}
	}
	p.offsets, p.heads, p.weights, p.staged = offsets, heads, weights, nil
}
