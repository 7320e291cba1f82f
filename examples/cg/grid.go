package main

import (
	"math"
	"slices"

	"github.com/ftrun/ftrun/rank"
)

// A grid is one rank's place among the survivors. The rank has one block of the matrix. Of each
// vector it has the part that the block's columns multiply, so a row of ranks has all of it.
type grid struct {
	row, column *rank.World
	block       block
	// own is the block's product with a vector, and summed that of its whole row of blocks.
	own, summed []float64
}

// newGrid is as square as the number of survivors allows.
func newGrid(w *rank.World, c class) (*grid, error) {
	alive := w.Alive()
	rows := int(math.Sqrt(float64(len(alive))))
	for len(alive)%rows != 0 {
		rows--
	}
	columns, place := len(alive)/rows, slices.Index(alive, w.Rank())
	i, j := place/columns, place%columns
	row, err := w.Split(i, j)
	if err != nil {
		return nil, err
	}
	column, err := w.Split(j, i)
	if err != nil {
		return nil, err
	}
	b := newBlock(c, share(c.order, i, rows), share(c.order, j, columns))
	return &grid{row, column, b, make([]float64, b.rows.length()), make([]float64, b.rows.length())}, nil
}

// multiply returns the matrix times v.
func (g *grid) multiply(v []float64) ([]float64, error) {
	g.block.multiply(g.own, v)
	if err := rank.AllreduceEach(g.row, g.summed, g.own, func(into, other []float64) { addTo(into, 1, other) }); err != nil {
		return nil, err
	}
	// The ranks of a column have all rows between them, and need those of their columns.
	parts, err := rank.Allgather(g.column, g.block.rows.cut(g.summed, g.block.columns))
	return slices.Concat(parts...), err
}

func (g *grid) dot(a, b []float64) (float64, error) {
	var sum float64
	for i := range a {
		sum += a[i] * b[i]
	}
	return rank.Allreduce(g.row, sum, func(a, b float64) float64 { return a + b })
}

// solve returns about the z for which the matrix times z is x.
func (g *grid) solve(x []float64) ([]float64, error) {
	const steps = 25
	z, r, p := make([]float64, len(x)), slices.Clone(x), slices.Clone(x)
	rho, err := g.dot(r, r)
	if err != nil {
		return nil, err
	}
	for range steps {
		q, err := g.multiply(p)
		if err != nil {
			return nil, err
		}
		pq, err := g.dot(p, q)
		if err != nil {
			return nil, err
		}
		addTo(z, rho/pq, p)
		addTo(r, -rho/pq, q)
		before := rho
		if rho, err = g.dot(r, r); err != nil {
			return nil, err
		}
		for i := range p {
			p[i] = r[i] + rho/before*p[i]
		}
	}
	return z, nil
}

// improve makes one inverse iteration from a whole vector.
func (g *grid) improve(whole []float64, shift float64) (estimate, error) {
	x := whole[g.block.columns.start:g.block.columns.end]
	z, err := g.solve(x)
	if err != nil {
		return estimate{}, err
	}
	xz, err := g.dot(x, z)
	if err != nil {
		return estimate{}, err
	}
	zz, err := g.dot(z, z)
	if err != nil {
		return estimate{}, err
	}
	for i := range z {
		z[i] /= math.Sqrt(zz)
	}
	parts, err := rank.Allgather(g.row, z) // recovery
	return estimate{slices.Concat(parts...), shift + 1/xz}, err
}

func addTo(sum []float64, factor float64, v []float64) {
	for i := range sum {
		sum[i] += factor * v[i]
	}
}
