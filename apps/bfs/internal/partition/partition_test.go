package partition

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/graphtest"
	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
)

func TestOnlyLostVerticesMoveAndSharesStayEven(t *testing.T) {
	const size, labels = 16, 64000
	owners, random := NewOwners(size, nil), rand.New(rand.NewPCG(1, 2))
	var alive []int
	for rank := range size {
		alive = append(alive, rank)
	}
	before := make([]int, labels)
	for len(alive) > 1 {
		owners.MarkLoaded()
		for label := range before {
			before[label], _ = owners.Of(uint64(label) << 20)
		}
		i := random.IntN(len(alive))
		lost := alive[i]
		alive = slices.Delete(alive, i, i+1)
		owners.Adopt(alive)
		shares := make([]int, size)
		for label, old := range before {
			owner, loaded := owners.Of(uint64(label) << 20)
			if stays := old != lost; stays != (owner == old) || stays != loaded || !slices.Contains(alive, owner) {
				t.Fatalf("losing rank %d took a vertex from rank %d to rank %d, loaded: %t", lost, old, owner, loaded)
			}
			shares[owner]++
		}
		if most := slices.Max(shares); most > labels/len(alive)*11/10 {
			t.Errorf("with %d ranks, one owns %d of %d vertices", len(alive), most, labels)
		}
	}
}

func TestRangesAreChosenWhereLabelsHaveLocality(t *testing.T) {
	const ranks = 8
	boundsOf := func(arcs []graph.Edge, shares int) []uint64 {
		whole := NewSample(ranks)
		for share := range slices.Chunk(arcs, len(arcs)/shares) {
			sample := NewSample(ranks)
			sample.Add(share)
			whole = whole.Merge(sample)
		}
		return whole.Bounds(ranks)
	}
	if boundsOf(graphtest.Edges(t, kronecker.New(12, 1)), 3) != nil {
		t.Error("a Kronecker graph is cut into ranges")
	}
	grid := graphtest.Grid(20, 2000)
	for i, e := range grid { // The labels grow ever sparser.
		grid[i] = graph.Edge{From: e.From * e.From * e.From, To: e.To * e.To * e.To}
	}
	bounds := boundsOf(grid, 1)
	if bounds == nil || !slices.Equal(bounds, boundsOf(grid, 7)) {
		t.Fatal("a grid's ranges are missing, or depend on how it was read")
	}
	owners, shares, crossing := NewOwners(ranks, bounds), make([]int, ranks), 0
	for _, e := range grid {
		from, _ := owners.Of(e.From)
		if to, _ := owners.Of(e.To); to != from {
			crossing++
		}
		shares[from]++
	}
	if crossing > 21*(ranks-1) || slices.Max(shares) > len(grid)/ranks*12/10 {
		t.Errorf("%d arcs cross between ranks that hold %v", crossing, shares)
	}
}

func TestPartKeepsWhatWasCommitted(t *testing.T) {
	part, want, random := NewPart(false), map[uint64][]uint64{}, rand.New(rand.NewPCG(3, 4))
	slots := map[uint64]Slot{}
	for round := range 5 {
		arcs := make([]graph.Edge, 2*chunkArcs+round)
		for i := range arcs {
			arcs[i] = graph.Edge{From: random.Uint64N(1000<<round) << 40, To: random.Uint64N(9000) << 40}
		}
		part.Stage(graph.Batch{Edges: arcs[:7]})
		part.Stage(graph.Batch{Edges: arcs[7:]})
		if round%2 == 1 {
			part.Discard()
		} else {
			part.Commit()
			for _, a := range arcs {
				want[a.From] = append(want[a.From], a.To)
			}
		}
		part.Add(graph.MaxLabel - uint64(round))
		for slot := range Slot(part.Len()) {
			label := part.Label(slot)
			if _, seen := slots[label]; !seen {
				slots[label] = slot
			}
			if found, ok := part.Find(label); !ok || found != slot || slots[label] != slot || part.Homes[slot] != Homeless {
				t.Fatalf("round %d: vertex %d had slot %d, has %d, and is found at %d", round, label, slots[label], slot, found)
			}
			var got []uint64
			for _, head := range part.Neighbours(slot) {
				got = append(got, part.Label(head))
			}
			slices.Sort(got)
			if slices.Sort(want[label]); !slices.Equal(got, want[label]) {
				t.Fatalf("round %d: vertex %d leads to %v, want %v", round, label, got, want[label])
			}
		}
	}
	if _, ok := part.Find(1); ok {
		t.Error("found a vertex that was never added")
	}
}
