package kronecker

import (
	"math"
	"math/bits"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

func edges(t *testing.T, g *Graph, shares int) []graph.Edge {
	t.Helper()
	var all []graph.Edge
	for share := range shares {
		before := len(all)
		tally, err := g.Read(share, shares, func(batch graph.Batch, _ float64) error {
			all = append(all, batch.Edges...)
			return nil
		})
		if err != nil || tally.Edges != uint64(len(all)-before) {
			t.Fatalf("share %d of %d: %+v, %v", share, shares, tally, err)
		}
	}
	return all
}

func TestGraphDependsOnTheSeedAlone(t *testing.T) {
	for _, scale := range []uint{0, 1, 10} {
		want := edges(t, New(scale, 1), 1)
		if len(want) != 16<<scale {
			t.Errorf("scale %d has %d edges", scale, len(want))
		}
		for _, shares := range []int{3, 64} {
			if !slices.Equal(edges(t, New(scale, 1), shares), want) {
				t.Errorf("scale %d differs in %d shares", scale, shares)
			}
		}
		if scale > 1 && slices.Equal(edges(t, New(scale, 2), 1), want) {
			t.Errorf("scale %d ignores the seed", scale)
		}
	}
}

func TestQuadrantOddsAtEveryBit(t *testing.T) {
	const scale, samples = 21, 200000
	g := New(scale, 1)
	var counts [scale][4]float64
	for edge := range uint64(samples) {
		row, column := g.cell(edge)
		for bit := range counts {
			counts[bit][row>>bit&1<<1|column>>bit&1]++
		}
	}
	for bit, quadrants := range counts {
		for quadrant, want := range []float64{0.57, 0.19, 0.19, 0.05} {
			if got := quadrants[quadrant] / samples; math.Abs(got-want) > 0.005 {
				t.Errorf("bit %d, quadrant %d: odds %.4f, want %.2f", bit, quadrant, got, want)
			}
		}
	}
}

func TestLabelsArePermuted(t *testing.T) {
	for scale := range uint(15) {
		g, seen := New(scale, 7), make([]bool, 1<<scale)
		for vertex := range uint64(len(seen)) {
			seen[g.permute(vertex)] = true
		}
		if slices.Contains(seen, false) {
			t.Errorf("scale %d: two vertices share a label", scale)
		}
	}
	// Unpermuted, a label's bits would be set with odds of 0.24.
	const scale = 16
	all, set := edges(t, New(scale, 1), 1), 0
	for _, e := range all {
		set += bits.OnesCount64(e.From)
	}
	if odds := float64(set) / float64(scale*len(all)); math.Abs(odds-0.5) > 0.02 {
		t.Errorf("a label's bits are set with odds of %.3f", odds)
	}
}
