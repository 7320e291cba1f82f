package graphfile

import (
	"bytes"
	"math"
	"slices"
)

const sampleRows = 4 << 10

// A sample is the first rows of a file, as numbers. A cell that holds none is NaN.
// Large labels lose digits here, which can cost a guess but never an edge.
type sample struct {
	rows [][]float64
	// whole says that the file has no other rows.
	whole bool
}

func (f *File) takeSample(offset int64) sample {
	const mostCells = 1 << 20
	var s sample
	var fields [][]byte
	c, cells := f.columns, 0
	if t := &f.table; len(t.names) > 2 && (t.basis != byPosition || len(t.names) == t.width) {
		c.delimiter, c.weight = t.separator, len(t.names)-1 // Any named column may come to be used.
	}
	s.whole = f.scan(offset, func(line []byte) bool {
		if fields = c.cells(fields[:0], line); len(fields) == 0 {
			return true
		}
		var values []float64
		for _, field := range fields {
			value, err := number(field)
			if label, notLabel := integer(field); notLabel == nil {
				value = float64(label)
			} else if err != nil {
				value = math.NaN()
			}
			// NetworkX's attributes are one cell, whatever they hold.
			if values = append(values, value); bytes.HasPrefix(field, []byte("{")) {
				break
			}
		}
		s.rows, cells = append(s.rows, values), cells+len(values)
		return len(s.rows) < sampleRows && cells < mostCells
	})
	return s
}

// below returns the sample without its first row.
func (s sample) below() sample { return sample{s.rows[min(1, len(s.rows)):], s.whole} }

// widths returns the widths that rows have, in order.
func (s sample) widths() []int {
	var widths []int
	for _, r := range s.rows {
		widths = append(widths, len(r))
	}
	slices.Sort(widths)
	return slices.Compact(widths)
}

// width returns the width of every row, or zero if they differ.
func (s sample) width() int {
	if widths := s.widths(); len(widths) == 1 {
		return widths[0]
	}
	return 0
}

func isNumber(cell float64) bool { return !math.IsNaN(cell) }

func isLabel(cell float64) bool { return cell >= 0 && cell == math.Floor(cell) }

func (s sample) all(holds func(cell float64) bool) bool {
	return !slices.ContainsFunc(s.rows, func(r []float64) bool { return !every(r, holds) })
}

func every(cells []float64, holds func(cell float64) bool) bool {
	return !slices.ContainsFunc(cells, func(cell float64) bool { return !holds(cell) })
}

// column returns the cells of a column, from the rows that have it.
func (s sample) column(i int) []float64 {
	var cells []float64
	for _, r := range s.rows {
		if i < len(r) {
			cells = append(cells, r[i])
		}
	}
	return cells
}

func distinct(cells []float64) bool {
	return len(slices.Compact(slices.Sorted(slices.Values(cells)))) == len(cells)
}

// shared counts the cells of a that also occur in b.
func shared(a, b []float64) (n int) {
	b = slices.Sorted(slices.Values(b))
	for _, cell := range a {
		if _, found := slices.BinarySearch(b, cell); found && isNumber(cell) {
			n++
		}
	}
	return n
}

// overlap reports whether two columns have a number in common.
func (s sample) overlap(a, b int) bool { return shared(s.column(a), s.column(b)) > 0 }

// numbersRows reports whether the first column could number the rows, because it
// never repeats and two columns of labels follow, and whether it surely does. The
// edges of a path do not repeat either, but each begins where the last ended.
func (s sample) numbersRows() (may, surely bool) {
	first, second, third, n := s.column(0), s.column(1), s.column(2), len(s.rows)
	if n < 2 || len(third) < n || !distinct(first) || !every(third, isLabel) {
		return false, false
	}
	steps := 0
	for i, next := range first[1:] {
		if second[i] == next {
			steps++
		}
	}
	return steps < n-1 || shared(second, third) >= max(n-1, 2), 2*steps < n && slices.IsSorted(first) && first[n-1] <= float64(n)
}

// listsNeighbours reports whether each row is a vertex and its neighbours, and these
// list the vertex in turn.
func (s sample) listsNeighbours() bool {
	if !s.whole || !s.all(isLabel) || !distinct(s.column(0)) || slices.ContainsFunc(s.rows, func(r []float64) bool { return !distinct(r) }) {
		return false
	}
	listed := map[[2]float64]bool{}
	for _, r := range s.rows {
		for _, neighbour := range r[1:] {
			listed[[2]float64{r[0], neighbour}] = true
		}
	}
	for arc := range listed {
		if !listed[[2]float64{arc[1], arc[0]}] {
			return false
		}
	}
	return true
}

// isMatrix reports whether the columns from one on make a square with the looks of an
// adjacency matrix: only zeros and ones, a diagonal of zeros, or symmetry.
func (s sample) isMatrix(from int) bool {
	n := s.width() - from
	if n < 3 || len(s.rows) > n || s.whole && len(s.rows) < n {
		return false
	}
	bits, hollow, symmetric := true, true, true
	for i, r := range s.rows {
		bits, hollow = bits && every(r[from:], isBit), hollow && r[from+i] == 0
		for j := range s.rows {
			symmetric = symmetric && r[from+j] == s.rows[j][from+i]
		}
	}
	return bits || hollow && symmetric || n > 3 && (hollow || symmetric)
}

func isBit(cell float64) bool { return cell == 0 || cell == 1 }
