package graphfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
)

// maxHeadings is how many lines of text may stand above the first edge. More
// suggest a file whose labels are not numbers.
const maxHeadings = 5

// head is how a file is to be read.
type head struct {
	Options
	format     Format
	undirected bool
	// mixed says that each row gives its own direction. One that gives none is
	// directed, unless there are undirectedRows, beside which that is in doubt.
	mixed, undirectedRows bool
	// valued says that the format puts a number after every edge.
	valued bool
	// marker is the letter that begins an edge's line in a DIMACS file.
	marker  byte
	columns columns
	metis   metisLayout
	// quotedLines says that a quoted cell may hold a line end.
	quotedLines bool
	// watchWidth says that a row of another width casts doubt on the format.
	watchWidth bool
	// vertices and edges are declared on line declaredOn. An edge list may exceed
	// either: some list each edge in both directions.
	vertices, firstVertex, edges, declaredOn uint64
	// lines and bodyOffset measure the text before the first edge.
	lines      uint64
	bodyOffset int64
	notes      []*remark

	// The rest is what the lines up to the first row of numbers showed.
	claims
	headings []row
	first    row
	table    table
}

// A row is a line that is not blank.
type row struct {
	line uint64
	// offset and end are where the line and the next one begin.
	offset, end int64
	// text is raw without comments and padding.
	raw, text []byte
	fields    [][]byte
}

func (r row) withText(text []byte) row {
	r.text, r.fields = text, split(nil, text, delimiterOf(text))
	return r
}

// A remark is a fault or a note. Its line is zero if it is about the whole file.
type remark struct {
	line  uint64
	cause string
}

func remarkf(line uint64, format string, args ...any) *remark {
	return &remark{line, fmt.Sprintf(format, args...)}
}

func (h *head) notef(line uint64, format string, args ...any) {
	h.notes = append(h.notes, remarkf(line, format, args...))
}

// readHead reads up to the first row of numbers. It gives Edges as the format of
// any file that has not said by then what it is.
func readHead(text *lines, options Options) (head, *remark) {
	h := head{Options: options, format: Edges, columns: firstTwo, firstVertex: 1}
	if h.Weighted {
		h.columns.weight = 2
	}
	if h.Format == MatrixMarket {
		h.format = MatrixMarket
	}
	text.joins = h.joins
	// A line that begins with "c" is a comment only if the file proves to be DIMACS.
	var lettered []row
	for {
		r := row{line: text.count + 1, offset: text.offset}
		line, err := text.next()
		if errors.Is(err, io.EOF) {
			return h, h.endsEarly()
		} else if err != nil {
			return h, remarkf(r.line, "%v", err)
		}
		h.lines, r.end, r.raw = text.count, text.offset, bytes.Clone(line)
		if r = r.withText(content(r.raw)); h.Format == "" && xmlStart.Match(r.text) {
			return h, remarkf(0, "%s", xmlAdvice(r.raw, text))
		}
		if comment, is := commentText(r.raw); is && !h.isMarkedEdge(r) {
			if fault := h.readComment(r.withText(trimRow(comment))); fault != nil {
				return h, fault
			}
			continue
		} else if is {
			r = r.withText(trimRow(r.raw))
		}
		if len(r.fields) == 0 {
			continue
		}
		if bytes.EqualFold(r.fields[0], []byte("c")) && h.format == Edges && !h.isMarkedEdge(r) {
			lettered = append(lettered[:min(len(lettered), maxHeadings)], r)
		} else if done, fault := h.readRow(r, lettered); done || fault != nil {
			return h, fault
		}
	}
}

// joins is columns.joins for lines of which the first may also be the header.
func (h *head) joins(first, last []byte) bool {
	opening := row{raw: first}.withText(content(first))
	asHeader, asEdge := new(head).tableUnder(opening, row{raw: last}.withText(content(last))), h.tableFor(opening)
	return !isComment(first) && !asHeader.isEdge(last) && asEdge.joins(first, last)
}

// isMarkedEdge reports whether a line that looks like a comment is the first edge
// of a table, which a cell of text begins.
func (h *head) isMarkedEdge(r row) bool {
	if len(h.headings) == 0 || h.format != Edges {
		return false
	}
	t := h.tableUnder(h.headings[len(h.headings)-1], r.withText(trimRow(r.raw)))
	return t.marksAreData() && t.holdsEdge(t.cells(nil, r.raw))
}

// readRow reports whether the head ends with a row.
func (h *head) readRow(r row, lettered []row) (done bool, fault *remark) {
	if advice, found := foreignAdvice(r.text); found && h.Format == "" {
		return true, remarkf(0, "%s", advice)
	}
	if parts := strayBanner.FindSubmatch(r.raw); parts != nil && h.format == Edges {
		return false, h.readBanner(r, parts[1], parts[2])
	}
	letter := string(bytes.ToLower(r.fields[0]))
	switch {
	case h.format == MatrixMarket:
		h.noteTitles(h.headings)
		h.first = r
		return true, nil
	case letter == "p" && len(r.fields) > 2 && isNumeric(r.fields[2]) && !isNumeric(r.fields[1]):
		h.noteTitles(h.headings)
		h.bodyOffset = r.end
		return true, h.readProblem(r)
	case (letter == "a" || letter == "e") && len(r.fields) > 2 && firstTwo.holdsEdge(r.fields[1:]) && len(h.headings) == 0 && h.Columns == nil:
		return true, remarkf(r.line, `a DIMACS edge comes before the problem line, "p sp VERTICES EDGES"`)
	case !h.allowsEdgeList() && isNumeric(r.fields[0]):
		h.noteTitles(h.headings)
		h.format, h.first, h.lines, h.bodyOffset = h.Format, r, r.line-1, r.offset
		if h.Format == DIMACS {
			return true, remarkf(r.line, `expected the DIMACS problem line, "p sp VERTICES EDGES", found %s`, quote(r.text))
		}
		return true, nil
	case h.Format == Headed && h.sizeRows < 2 && len(r.fields) == 1 && isNumeric(r.fields[0]):
		h.sizeRows++
		return false, nil
	}
	if t := h.tableFor(r); h.allowsEdgeList() && t.holdsEdge(t.cells(nil, r.raw)) && !isDefaultNames(r) {
		if len(lettered) > 0 {
			h.headings = append(h.headings, lettered...)
			slices.SortFunc(h.headings, func(a, b row) int { return cmp.Compare(a.offset, b.offset) })
			t = h.tableFor(r)
		}
		return true, h.beginEdgeList(r, t)
	}
	h.readHint(r, false)
	if h.headings = append(h.headings, r); len(h.headings) > maxHeadings {
		return true, h.notAnEdge(h.headings)
	}
	return false, nil
}

// isDefaultNames reports whether a row is ",0,1": what pandas writes above columns
// that have no names.
func isDefaultNames(r row) bool {
	return len(r.fields) > 2 && len(r.fields[0]) == 0 && countsFromZero(r.fields[1:])
}

func countsFromZero(fields [][]byte) bool {
	for i, field := range fields {
		if string(field) != fmt.Sprint(i) {
			return false
		}
	}
	return true
}

func (h *head) endsEarly() *remark {
	switch {
	case h.format == MatrixMarket:
		return remarkf(h.lines, "the file is truncated: it ends before the size of the matrix")
	case len(h.headings) > 1, len(h.headings) == 1 && !isText(h.headings[0]):
		return h.notAnEdge(h.headings)
	case h.lines == 0:
		return remarkf(0, "the file is empty")
	}
	return remarkf(h.lines, "the file ends before its first edge")
}

// settleOther finishes the head of a file that is not an edge list.
func (f *File) settleOther() *remark {
	switch {
	case f.Format != "" && f.Format != f.format:
		return remarkf(f.lines, "this line says that the file is --format %s, not %s", f.format, f.Format)
	case f.Columns != nil:
		return remarkf(0, "--columns goes with an edge list, and the file is --format %s", f.format)
	case f.format == MatrixMarket:
		return f.settleMatrixMarket()
	case f.format == METIS:
		return f.settleMETIS()
	case f.format == Matrix:
		f.vertices, f.firstVertex, f.declaredOn = uint64(len(f.first.fields)), 0, f.first.line
	}
	return nil
}

func (h *head) readProblem(r row) *remark {
	size, ok := integers(r.fields[2:])
	if !ok || len(size) != 2 {
		return remarkf(r.line, `expected "p sp VERTICES EDGES", found %s`, quote(r.text))
	}
	h.format = DIMACS
	switch problem := string(bytes.ToLower(r.fields[1])); problem {
	case "min": // An arc has its least and its greatest flow before its cost.
		h.marker, h.valued, h.columns.weight = 'a', true, 4
	case "sp", "max", "asn":
		h.marker, h.valued = 'a', true
	case "edge", "edges", "col":
		h.marker, h.undirected = 'e', true
	case "tw", "td", "tdp", "ds": // The .gr files of the PACE challenges.
		h.undirected = true
	default:
		return remarkf(r.line, "unknown DIMACS problem %q: expected one on a graph, such as sp or edge", problem)
	}
	return h.declare(r.line, size[0], size[1])
}

func (h *head) declare(line, vertices, edges uint64) *remark {
	if vertices == 0 {
		return remarkf(line, "declares a graph with no vertices")
	}
	h.vertices, h.edges, h.declaredOn = vertices, edges, line
	return nil
}
