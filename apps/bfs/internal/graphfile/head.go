package graphfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
)

// maxHeadings is how many lines of text may stand above the first edge. More
// suggest a file whose labels are not numbers.
const maxHeadings = 5

// head is how a file is to be read.
type head struct {
	Options
	format Format
	// rows is their layout, where the format has several.
	rows       Format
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
	// line and lastLine differ if a quoted cell holds line ends.
	line, lastLine uint64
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

// A declaredFormat is one that a line of the file announces. Its read goes on from
// that line to the end of the head.
type declaredFormat struct {
	format Format
	line   *regexp.Regexp
	read   func(h *head, r row, text *lines) *remark
	// expected describes the line.
	expected string
}

var declaredFormats = []declaredFormat{
	{DIMACS, dimacsStart, (*head).readProblem, `the DIMACS problem line, "p sp VERTICES EDGES"`},
	{Pajek, pajekStart, (*head).readPajek, `Pajek's "*Vertices N"`},
	{UCINET, ucinetStart, (*head).readUCINET, `UCINET's "dl n=N"`},
	{TNTP, tntpStart, (*head).readTNTP, `TNTP's "<NUMBER OF LINKS> N"`},
}

// readHead reads up to the first row of numbers. It gives Edges as the format of
// any file that has not said by then what it is.
func (f *File) readHead(text *lines) *remark {
	if f.Format == MatrixMarket {
		f.format = MatrixMarket
	}
	for text.joins = f.joins; ; {
		r, fault := f.nextRow(text)
		if fault != nil {
			return fault
		}
		done := false
		if comment, is := commentText(r.raw); is && !f.isMarkedEdge(r) {
			fault = f.readComment(r.withText(trimRow(comment)))
		} else if is {
			done, fault = f.readRow(r.withText(trimRow(r.raw)), text)
		} else if len(r.fields) > 0 {
			done, fault = f.readRow(r, text)
		}
		if done || fault != nil {
			return fault
		}
	}
}

// nextRow reads a line of the head, which an edge must follow.
func (h *head) nextRow(text *lines) (row, *remark) {
	r := row{line: text.count + 1, offset: text.offset}
	line, err := text.next()
	switch {
	case err == nil:
		r.lastLine, r.end, r.raw = text.count, text.offset, bytes.Clone(line)
		return r.withText(content(r.raw)), nil
	case !errors.Is(err, io.EOF):
		return r, remarkf(r.line, "%v", err)
	case h.format == MatrixMarket:
		return r, remarkf(text.count, "the file is truncated: it ends before the size of the matrix")
	case h.format == Edges && (len(h.headings) > 1 || len(h.headings) == 1 && !isText(h.headings[0])):
		return r, h.notAnEdge(h.headings)
	case text.count == 0:
		return r, remarkf(0, "the file is empty")
	}
	return r, remarkf(text.count, "the file ends before its first edge")
}

// beginAt makes a row the first of the body, and beginAfter the last of the head.
func (h *head) beginAt(r row)    { h.lines, h.bodyOffset = r.line-1, r.offset }
func (h *head) beginAfter(r row) { h.lines, h.bodyOffset = r.lastLine, r.end }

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
func (f *File) readRow(r row, text *lines) (done bool, fault *remark) {
	if parts := strayBanner.FindSubmatch(r.raw); parts != nil && f.format == Edges {
		return false, f.readBanner(r, parts[1], parts[2])
	}
	// A line that begins with "c" is a heading unless the file proves to be DIMACS, which
	// may have any number of such comments.
	titles := slices.DeleteFunc(slices.Clone(f.headings), row.isLettered)
	if r.isLettered() && f.format == Edges && (len(titles) == 0 || !f.isMarkedEdge(r)) {
		f.headings = append(f.headings[:min(len(f.headings), 2*maxHeadings)], r)
		return false, nil
	}
	for _, d := range declaredFormats {
		if f.format == Edges && (f.Format == "" || f.Format == d.format || d.format == DIMACS) && d.line.Match(r.text) {
			f.noteTitles(slices.DeleteFunc(titles, func(title row) bool { return pajekKeyword.Match(title.text) }))
			f.format = d.format
			return true, d.read(&f.head, r, text)
		} else if f.Format == d.format && isNumeric(r.fields[0]) {
			return true, remarkf(r.line, "expected %s, found %s", d.expected, quote(r.text))
		}
	}
	advice, foreign := foreignAdvice(r.text)
	switch t := f.tableFor(r); {
	case foreign && f.Format == "":
		return true, remarkf(0, "%s", advice)
	case f.format == MatrixMarket, !f.allowsEdgeList() && isNumeric(r.fields[0]):
		f.noteTitles(titles)
		if f.first = r; f.format == Edges {
			f.format = f.Format
		}
		f.beginAt(r)
		return true, nil
	case len(titles) == 0 && f.Columns == nil && dimacsEdge.Match(r.text):
		return true, remarkf(r.line, `a DIMACS edge comes before the problem line, "p sp VERTICES EDGES"`)
	case f.Format == Headed && f.sizeRows < 2 && len(r.fields) == 1 && isNumeric(r.fields[0]):
		f.sizeRows++
		return false, nil
	case f.isDefaultNames(r):
		r = r.withText(append([]byte(","), bytes.Join(slices.DeleteFunc(r.fields, isEmpty), []byte(","))...))
	case f.allowsEdgeList() && t.holdsEdge(t.cells(nil, r.raw)):
		return true, f.beginEdgeList(r, t)
	}
	f.readHint(r, false)
	if f.headings = append(f.headings, r); len(titles) == maxHeadings {
		return true, f.notAnEdge(f.headings)
	}
	return false, nil
}

func (r row) isLettered() bool { return bytes.EqualFold(r.fields[0], []byte("c")) }

// settleOther finishes the head of a file that is not an edge list.
func (f *File) settleOther() *remark {
	switch {
	case f.Format != "" && f.Format != f.format:
		return remarkf(f.lines, "this line says that the file is --format %s, not %s", f.format, f.Format)
	case f.format == TNTP:
		return f.settleColumns(f.takeSample(f.bodyOffset))
	case f.Columns != nil:
		return remarkf(0, "--columns goes with an edge list, and the file is --format %s", f.format)
	case f.format == MatrixMarket:
		return f.settleMatrixMarket()
	case f.format == METIS:
		return f.settleMETIS()
	case f.format == Pajek:
		return f.settlePajek()
	case f.format == UCINET:
		return f.checkSides(f.takeSample(f.bodyOffset))
	case f.format == Matrix:
		f.vertices, f.firstVertex, f.declaredOn = uint64(len(f.first.fields)), 0, f.first.line
	}
	return nil
}

func (h *head) declare(line, vertices, edges uint64) *remark {
	if vertices == 0 {
		return remarkf(line, "declares a graph with no vertices")
	}
	h.vertices, h.edges, h.declaredOn = vertices, edges, line
	return nil
}
