package graphfile

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// settleRows decides what a file is that has shown nothing but rows of numbers.
// A reading is taken if the numbers bear it out beyond chance. If they point away
// from an edge list and to nothing sure, the file is refused. If an edge list
// remains as likely as another reading, it is taken with a note.
func (f *File) settleRows() *remark {
	f.quotedLines = f.table.separator != anyBlanks || bytes.IndexByte(f.first.raw, '\t') >= 0
	s := f.takeSample(f.bodyOffset)
	bare := f.table.basis == byPosition && f.konect == 0 && f.edges == 0
	switch rest := s.below(); {
	case len(s.rows) == 0: // Read finds the fault.
	case f.Format == Headed && f.sizeRows == 0:
		if !f.takeSizeLine(s) {
			f.beginAfter(f.first)
		}
		s = rest
	case !f.guessing():
	case f.table.basis <= afterIndex && len(f.table.names) >= len(s.rows) && (s.isMatrix(0) || s.isMatrix(1)):
		return remarkf(f.table.header.line, "the rows look like a whole matrix under a header: remove its labels and pass --format matrix, or name the columns of the edges with --columns")
	case !f.table.leading():
	case f.takeMETIS(s):
		return f.settleMETIS()
	case f.takeSizeLine(s):
		s = rest
	case bare:
		if fault := f.settleBareRows(s); fault != nil || f.format != Edges {
			return fault
		}
	}
	f.believeSize()
	// Finding where rows begin takes every reader through all the lines before its
	// share, so a long file of plain numbers is spared that.
	f.quotedLines = f.quotedLines && (s.whole || f.Format != "" || !s.all(isNumber) || s.width() < f.table.width)
	return f.settleColumns(s)
}

// enoughBytes is how much of a file must fit a METIS header to be no chance.
const enoughBytes = 1 << 20

// takeMETIS reports whether the file is METIS. Rows of many widths that fit the
// header show that early. Others could be an edge list, and must all add up.
func (f *File) takeMETIS(s sample) bool {
	limit := int64(math.MaxInt64)
	if len(s.below().widths()) > 2 {
		limit = enoughBytes
	}
	fits := func(h head) bool {
		tally, fault := f.tryMETIS(h, limit)
		// Loops would let a short edge list pass by chance.
		return fault == nil && h.edges > 0 && (s.width() == 0 || tally.Loops == 0)
	}
	if len(s.rows) < 2 || f.konect > 0 || !slices.ContainsFunc(f.metisHeads(), fits) {
		return false
	}
	f.noteTitles(f.headings[max(len(f.headings)-1, 0):])
	if s.width() != 0 {
		f.notef(f.first.line, "took the file for METIS, which its rows bear out; --format edges takes each for an edge")
	}
	return true
}

// takeSizeLine reports whether the first row is "VERTICES EDGES", or has the number
// of vertices twice, and if so passes over it.
func (f *File) takeSizeLine(s sample) bool {
	size, ok := integers(f.first.fields)
	doubled := ok && len(size) == 3 && size[0] == size[1]
	if !ok || len(size) != 2 && !doubled || len(s.rows) < 2 {
		return false
	}
	vertices, edges, rest := size[0], size[len(size)-1], s.below()
	rows, lowest, highest, fits := f.measureBelow(vertices)
	if !fits || lowest == 0 && highest == vertices {
		return false
	}
	// An edge out of order, or of another width, would be odd. So would one that
	// gives the count by chance, except where the labels run down a path.
	const manyEdges = 10
	odd := rest.width() != 0 && rest.width() != len(size) || len(rest.rows) > 2 && slices.IsSorted(rest.column(0)) && rest.rows[0][0] < float64(vertices)-1
	descending := slices.IsSortedFunc(rest.column(0), func(a, b float64) int { return cmp.Compare(b, a) })
	counted := rows == edges || rows == 2*edges
	switch {
	case f.Format == Headed && counted:
	case f.Format == Headed:
		return false
	case counted && (odd || doubled && edges > 2 || edges >= manyEdges && !descending):
		f.notef(f.first.line, "took %s for the size of the graph; --format edges takes it for an edge", quote(f.first.text))
	default:
		if counted || rows > 2 && highest+1 >= vertices && (edges > vertices || odd && rows >= manyEdges) {
			f.notef(f.first.line, "took %s for an edge, but it could be the size of the graph; pass --format edges, or --format headed to skip it", quote(f.first.text))
		}
		return false
	}
	f.beginAfter(f.first)
	f.vertices, f.firstVertex, f.edges, f.declaredOn = vertices, min(lowest, 1), edges, f.first.line
	return true
}

// measureBelow goes through the edges below the first row, as long as their labels
// fit a number of vertices. In nearly every edge list that ends at once.
func (f *File) measureBelow(vertices uint64) (rows, lowest, highest uint64, fits bool) {
	p := (&head{format: Edges, columns: firstTwo}).newParser()
	lowest = graph.MaxLabel
	fits = f.scan(f.first.end, func(line []byte) bool {
		p.batch.Clear()
		err := p.parse(line, false)
		for _, e := range p.batch.Edges {
			lowest, highest = min(lowest, e.From, e.To), max(highest, e.From, e.To)
		}
		return err == nil && highest <= vertices
	})
	return p.tally.Edges, lowest, highest, fits
}

const confirmEdges = "--format edges takes the first two fields of each row for an edge"

// settleBareRows looks at rows that neither names nor a declaration explain.
func (f *File) settleBareRows(s sample) *remark {
	const matrix = "--format matrix reads a square one, with vertices from 0, and one with an edge in each column must be transposed"
	// No table of edges has so many columns and yet no more rows.
	const veryWide = 16
	width, widest, line := s.width(), slices.Max(s.widths()), f.first.line
	f.watchWidth = s.all(isNumber) && len(f.table.names) < widest
	flat := width > 3 && len(s.rows) <= width && s.all(isNumber)
	numbered, _ := s.numbersRows()
	switch lists := f.refuseLists(s); {
	case width == 0 && widest > 2 && !f.Weighted && s.listsNeighbours():
		f.format = Adjacency
		f.noteTitles(f.headings[max(len(f.headings)-1, 0):])
		f.notef(line, "took each row for a vertex and its neighbours, as adjacency lines have it; %s", confirmEdges)
	case lists != nil:
		return lists
	case widest == len(f.table.names): // The header has its own note.
	case s.isMatrix(0), width > 3 && s.all(isBit), flat && width >= veryWide && len(s.rows) > 1:
		return remarkf(line, "the rows look like a whole matrix; %s; %s", matrix, confirmEdges)
	case flat, width == 3 && len(s.rows) == 3 && s.rows[0][0] == 0 && s.rows[1][1] == 0:
		f.notef(line, "the rows could be a whole matrix; %s; --columns 2,3 skips row numbers, --format adjacency reads lists, and %s, as was done", matrix, confirmEdges)
	case numbered && (widest > 3 || !f.Weighted), s.pairsLaterColumns():
		f.notef(line, "took columns 1 and 2, as --columns 1,2 does; pass --columns 2,3 if the first numbers or dates the rows, or --format adjacency if each row is a vertex and its neighbours")
	case f.mayBeDefaultNames(s):
		f.notef(line, "took %s for an edge, but it could be a header that pandas wrote; pass --format edges, or --format headed to skip it", quote(f.first.text))
	}
	return nil
}

// refuseLists refuses rows whose widths differ by more than a weight and a time explain.
func (f *File) refuseLists(s sample) *remark {
	const wide, cause = 5, "the rows differ in width, as in adjacency lines or METIS; --format adjacency takes a vertex and its neighbours, and " + confirmEdges
	widths, below := s.widths(), s.below().widths()
	lists := s.all(isLabel) && len(widths) > 2 && (slices.Max(widths) >= wide || widths[0] == 1)
	if heads := f.metisHeads(); len(heads) > 0 && len(below) > 1 && (lists || slices.Max(below) > 3) && s.all(isNumber) {
		if tally, why := f.tryMETIS(heads[0], math.MaxInt64); why != nil && (lists || tally.Fault == "") {
			return remarkf(why.line, "%s. As METIS: %s", cause, why.cause)
		}
	}
	if lists {
		return remarkf(f.first.line, cause)
	}
	return nil
}

// pairsLaterColumns reports whether the rows look like a time and then an edge.
func (s sample) pairsLaterColumns() bool {
	const enoughRows = 4
	first, second, third := s.column(0), s.column(1), s.column(2)
	return len(third) >= enoughRows && every(third, isLabel) && slices.Min(third) != slices.Max(third) &&
		(4*shared(second, first) < shared(second, third) && 4*shared(second, third) > len(third) ||
			slices.Min(first) > max(slices.Max(second), slices.Max(third)) && slices.IsSorted(first))
}

// mayBeDefaultNames reports whether the first row is "0,1" and has nothing to do
// with the rest.
func (h *head) mayBeDefaultNames(s sample) bool {
	rest := s.below()
	if !countsFromZero(h.first.fields) || len(rest.rows) == 0 || len(h.headings) > 0 {
		return false
	}
	labels, weights := append(rest.column(0), rest.column(1)...), rest.column(2)
	return !slices.Contains(labels, 0) && (h.table.separator != anyBlanks || !slices.Contains(labels, 1)) ||
		len(weights) > 0 && !slices.ContainsFunc(weights, isLabel)
}
