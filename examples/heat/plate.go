package main

import (
	"context"
	"math"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint" // recovery
	"github.com/ftrun/ftrun/rank/exact"
)

type (
	// A strip is some whole rows of the plate, one after another.
	strip []float64
	state = checkpoint.State[strip]
)

// maxStrips does not depend on the number of ranks, which may differ next time.
const maxStrips = 256

// The tag of an edge row says which way it goes.
const (
	upwards = iota
	downwards
)

// A plate has size by size cells, and all around it the temperature is zero.
type plate struct {
	size, strips int
	// above and below are the halo: the rows next to this rank's strips.
	above, below []float64
	spare        []float64
}

func newPlate(size int) *plate {
	row := func() []float64 { return make([]float64, size) }
	return &plate{size: size, strips: min(size, maxStrips), above: row(), below: row(), spare: row()}
}

func (p *plate) firstCell(n int) int { return n * p.size / p.strips * p.size }

// newStrip gives each cell a temperature from 0 to 1 that depends only on its place.
func (p *plate) newStrip(n int) (strip, error) {
	cells := make(strip, p.firstCell(n+1)-p.firstCell(n))
	for i := range cells {
		cells[i] = float64(mix(uint64(p.firstCell(n)+i+1))>>11) / (1 << 53)
	}
	return cells, nil
}

// step makes each cell the mean of its four neighbours.
func (p *plate) step(w *rank.World, s *state) error {
	if err := p.exchangeHalo(w, s); err != nil {
		return err
	}
	for n, cells := range s.Blocks() {
		below := p.below
		if next := s.Block(n + 1); next != nil {
			below = (*next)[:p.size]
		}
		p.relax(*cells, below)
	}
	return s.EndStep() // recovery
}

// exchangeHalo trades edge rows with the ranks above and below. A rank's strips are
// consecutive, so only its first and its last have a neighbour elsewhere.
func (p *plate) exchangeHalo(w *rank.World, s *state) error {
	type edge struct {
		peer, out, in int
		row           []float64
		halo          *[]float64
	}
	var edges []edge
	for n, cells := range s.Blocks() {
		if n > 0 && s.Block(n-1) == nil {
			edges = append(edges, edge{s.Owner(n - 1), upwards, downwards, (*cells)[:p.size], &p.above})
		}
		if n < p.strips-1 && s.Block(n+1) == nil {
			edges = append(edges, edge{s.Owner(n + 1), downwards, upwards, (*cells)[len(*cells)-p.size:], &p.below})
		}
	}
	clear(p.above)
	clear(p.below)
	for _, e := range edges {
		if err := rank.Send(w, e.peer, e.out, e.row); err != nil {
			return err
		}
	}
	for _, e := range edges {
		if _, err := rank.RecvInto(context.Background(), w, e.peer, e.in, e.halo); err != nil {
			return err
		}
	}
	return nil
}

// relax updates a strip in place. p.above always has the old values of the row
// before, so it is left ready for the next strip.
func (p *plate) relax(cells strip, below []float64) {
	for ; len(cells) > 0; cells = cells[p.size:] {
		row, old, up, down := cells[:p.size], p.spare, p.above, below
		if len(cells) > p.size {
			down = cells[p.size:]
		}
		copy(old, row)
		left := 0.0
		for x := range row {
			right := 0.0
			if x+1 < len(old) {
				right = old[x+1]
			}
			row[x], left = (up[x]+down[x]+left+right)/4, old[x]
		}
		p.above, p.spare = old, up
	}
}

// totals are sums over all cells, and neither depends on the order of its terms.
type totals struct {
	checksum uint64
	heat     exact.Sum
}

func (p *plate) measure(w *rank.World, s *state) (totals, error) {
	var mine totals
	for n, cells := range s.Blocks() {
		for i, cell := range *cells {
			mine.checksum += mix(math.Float64bits(cell) + mix(uint64(p.firstCell(n)+i)))
			mine.heat.Add(cell)
		}
	}
	return rank.Allreduce(w, mine, func(a, b totals) totals {
		return totals{a.checksum + b.checksum, exact.Combine(a.heat, b.heat)}
	})
}

// mix scrambles bits, and gives no two numbers the same result.
func mix(x uint64) uint64 {
	for range 3 {
		x *= 0x9e3779b97f4a7c15
		x ^= x >> 32
	}
	return x
}
