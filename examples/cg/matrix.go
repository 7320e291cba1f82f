package main

import (
	"math"
	"math/bits"
	"slices"
)

// A span is the indices from start up to end.
type span struct{ start, end int }

// share returns one of some nearly equal parts of n indices.
func share(n, part, parts int) span { return span{part * n / parts, (part + 1) * n / parts} }

func (s span) length() int    { return s.end - s.start }
func (s span) has(i int) bool { return i >= s.start && i < s.end }

// cut takes a value for each index of s, and returns those that are in wanted too.
func (s span) cut(values []float64, wanted span) []float64 {
	offset := func(i int) int { return min(max(i, s.start), s.end) - s.start }
	return values[offset(wanted.start):offset(wanted.end)]
}

// An entry is an element of a sparse vector.
type entry struct {
	index int
	value float64
}

// A block is a rectangle of the matrix. The indices in each of its rows count from columns.start.
type block struct {
	rows, columns span
	entries       [][]entry
}

// newBlock builds its part of the benchmark's matrix. That is a sum of the outer products of
// random vectors with themselves, with weights that fall from 1 towards the least eigenvalue.
// Adding that eigenvalue to the diagonal, less the class's shift, completes it.
func newBlock(c class, rows, columns span) block {
	const leastEigenvalue = 0.1
	b := block{rows, columns, make([][]entry, rows.length())}
	weight, ratio := 1.0, math.Pow(leastEigenvalue, 1/float64(c.order))
	random := newRandom()
	for i := range c.order {
		v := random.vector(c, i)
		for _, row := range v {
			for _, column := range v {
				b.add(row.index, column.index, column.value*(weight*row.value))
			}
		}
		b.add(i, i, leastEigenvalue-c.shift)
		weight *= ratio
	}
	for i, row := range b.entries {
		b.entries[i] = merge(row)
	}
	return b
}

func (b *block) add(row, column int, value float64) {
	if b.rows.has(row) && b.columns.has(column) {
		entries := &b.entries[row-b.rows.start]
		*entries = append(*entries, entry{column - b.columns.start, value})
	}
}

// merge sorts a row, and adds up the entries of one index.
func merge(row []entry) []entry {
	slices.SortStableFunc(row, func(a, b entry) int { return a.index - b.index })
	merged := row[:0]
	for _, e := range row {
		if last := len(merged) - 1; last >= 0 && merged[last].index == e.index {
			merged[last].value += e.value
		} else {
			merged = append(merged, e)
		}
	}
	return slices.Clone(merged)
}

func (b *block) multiply(product, v []float64) {
	for i, row := range b.entries {
		var sum float64
		for _, e := range row {
			sum += e.value * v[e.index]
		}
		product[i] = sum
	}
}

// random is the benchmark's generator, which multiplies by 5^13 modulo 2^46.
type random uint64

// newRandom leaves out the first number, as the benchmark does.
func newRandom() *random {
	r := random(314159265)
	r.next()
	return &r
}

func (r *random) next() float64 {
	const modulus = 1 << 46
	*r = *r * 1220703125 % modulus
	return float64(*r) / modulus
}

// vector returns the ith of those that make up the matrix. Its element i is one half.
func (r *random) vector(c class, i int) (v []entry) {
	at := func(index int) int { return slices.IndexFunc(v, func(e entry) bool { return e.index == index }) }
	// An index is drawn below the next power of two, and drawn again if it is too high or taken.
	for limit := float64(uint(1) << bits.Len(uint(c.order-1))); len(v) < c.nonzeros; {
		value := r.next()
		if index := int(limit * r.next()); index < c.order && at(index) < 0 {
			v = append(v, entry{index, value})
		}
	}
	if at(i) < 0 {
		v = append(v, entry{index: i})
	}
	v[at(i)].value = 0.5
	return v
}
