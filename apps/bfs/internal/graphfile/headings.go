package graphfile

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A basis is the reason for a choice of columns.
type basis int

const (
	byPosition basis = iota
	// afterIndex takes the two that follow a column of row numbers.
	afterIndex
	byLikelyNames
	byKnownNames
	byOption
)

// A table is the columns of an edge list, as its header and first row show them.
type table struct {
	columns
	basis basis
	// header is the row of names, if there is one.
	header    row
	commented bool
	names     []string
	// ambiguous says that other columns would do as well as those with known names.
	ambiguous bool
	// passedOver is a later pair with likely names, if the position went before it.
	passedOver pair
	// separator is the delimiter of the first row.
	separator byte
}

// delimiters has first those that are least likely to occur within a cell.
const delimiters = "\t;|,"

// isText reports whether a row cannot be a damaged edge: it has no number where
// a label would be, or one and then reads as a sentence.
func isText(r row) bool {
	cells, _, _ := bytes.Cut(r.text, []byte("{")) // NetworkX's attributes follow.
	words := slices.DeleteFunc(r.withText(cells).fields, func(field []byte) bool { return isEmpty(field) || isNumeric(field) })
	return !slices.ContainsFunc(r.fields[:min(2, len(r.fields))], isNumeric) || len(words) >= 2 && !firstTwo.holdsEdge(r.fields)
}

// tableFor finds the columns, supposing that first is the first edge. The header is
// the last heading, or else the last comment that names columns.
func (h *head) tableFor(first row) table {
	var header row
	if n := len(h.headings); n > 0 {
		header = h.headings[n-1]
	}
	t := h.tableUnder(header, first)
	for i := len(h.comments) - 1; i >= 0 && t.basis == byPosition; i-- {
		c := h.tableUnder(h.comments[i], first)
		width := len(split(nil, trimRow(first.raw), c.separator))
		switch c.commented = true; {
		case c.basis == byPosition && c.passedOver == pair{} || max(c.from, c.to) >= width:
		case c.fitsComment(width):
			return c
		case t.header.text == nil && c.basis != afterIndex && c.basis != byOption:
			t.header = c.header // The note shows it, in case it was a header after all.
		}
	}
	return t
}

// fitsComment reports whether a comment is a header, and not a sentence that
// happens to hold "from" and "to".
func (t *table) fitsComment(width int) bool {
	switch {
	case t.basis == byOption:
		return len(t.names) == width
	case t.leading(), len(t.names) != width && t.basis != byKnownNames:
		return t.leading()
	case bytes.ContainsAny(t.header.text, delimiters):
		return (t.basis != afterIndex || !strings.Contains(t.names[t.from]+t.names[t.to], " ")) && len(strings.Fields(t.names[0])) <= 2
	}
	return !slices.ContainsFunc(t.names, func(name string) bool { return name != t.names[t.from] && name != t.names[t.to] && !isAttribute(name) })
}

// tableUnder finds the vertices. They are the first two columns after any row
// numbers, unless the header has known names for others, or likely names and no
// two columns before those that could be vertices.
func (h *head) tableUnder(header, first row) table {
	t := table{columns: firstTwo, header: header}
	t.splitHeader(first)
	fields := split(nil, trimRow(first.raw), t.separator)
	t.width = max(len(t.names), len(fields))
	named, second := pairIn(t.names)
	index := indexColumns(t.names)
	earlier := index+2 <= min(named.from, named.to) && firstTwo.holdsEdge(fields[min(index, len(fields)):]) && !slices.ContainsFunc(t.names[index:index+2], isAttribute)
	switch {
	case h.Columns != nil:
		t.choose(h.Columns, first)
	case named.to > 1 && t.separator == anyBlanks && len(t.names) > len(fields),
		named.to > named.from+1 && t.separator != anyBlanks && !bytes.ContainsAny(header.text, delimiters):
		// These are the words of a title, such as "Links from page to page".
	case named.known || named != pair{} && !earlier:
		t.from, t.to, t.basis, t.ambiguous = named.from, named.to, byLikelyNames, second || earlier
		if named.known || t.leading() && isHeader(header) {
			t.basis = byKnownNames
		}
	default:
		if t.passedOver = named; index > 0 && len(fields) >= index+2 {
			t.from, t.to, t.basis = index, index+1, afterIndex
		}
	}
	t.indexed = len(t.names) > 0 && rowNumber.MatchString(t.names[0])
	// A spreadsheet's tabs each end a cell, so an empty one must not close up.
	if !t.leading() || t.basis == byKnownNames && t.separator == '\t' && t.holdsEdge(fields) {
		t.delimiter = t.separator
	}
	return t
}

// splitHeader sets the names, one for each field of the first row as far as they go.
func (t *table) splitHeader(first row) {
	header, own := t.header.text, byte(anyBlanks)
	t.separator = delimiterOf(first.text)
	for _, d := range slices.Backward([]byte(delimiters)) {
		if bytes.IndexByte(header, d) >= 0 && (own == anyBlanks || own != t.separator || bytes.IndexByte(first.raw, d) >= 0) {
			if own = d; bytes.IndexByte(first.raw, d) >= 0 {
				t.separator = d
			}
		}
	}
	// Runs of tabs align the columns.
	if t.separator == '\t' && isHeader(t.header) && (bytes.Contains(bytes.TrimSpace(header), []byte("\t\t")) || !firstTwo.holdsEdge(split(nil, first.text, '\t')) && len(t.header.fields) == len(first.fields)) {
		own, t.separator = anyBlanks, anyBlanks
	}
	for _, name := range split(nil, header, own) {
		t.names = append(t.names, string(name))
	}
	// pandas and R give the column of row numbers no name. The one indents the
	// header instead, and the other quotes the numbers.
	if n := len(t.names); n >= 2 && t.names[0] != "" && len(split(nil, first.text, t.separator)) == n+1 {
		indent := func(text []byte) int { return len(text) - len(bytes.TrimLeft(text, " ")) }
		quoted := header[0] == '"' && first.text[0] == '"' && len(first.fields) > 2 && !bytes.HasPrefix(bytes.TrimLeft(first.text[quotedBytes(first.text):], " "+delimiters), []byte(`"`))
		if quoted || t.separator == anyBlanks && indent(header) > indent(first.text) && (indent(header) == 1 || indent(header) > indent(first.text)+len(first.fields[0])) {
			t.names = slices.Insert(t.names, 0, "")
		}
	}
}

// isDefaultNames reports whether a row is ",0,1" or " 0 1": the names that pandas gives
// to columns, after the nameless one of the row numbers.
func (f *File) isDefaultNames(r row) bool {
	if isEmpty(r.fields[0]) {
		return len(r.fields) > 2 && countsFromZero(r.fields[1:])
	} else if !countsFromZero(r.fields) || f.Format != "" && f.Format != Headed || len(f.headings) > 0 {
		return false
	}
	rest := f.takeSample(r.end)
	numbered, _ := rest.numbersRows()
	return len(rest.rows) > 0 && len(rest.rows[0]) == len(r.fields)+1 && distinct(rest.column(0)) && (isBlank(rune(r.text[0])) || numbered && rest.rows[0][0] <= 1)
}

func countsFromZero(fields [][]byte) bool {
	for i, field := range fields {
		if string(field) != strconv.Itoa(i) {
			return false
		}
	}
	return len(fields) > 1
}

// indexColumns counts the first columns that number the rows, if two follow that
// could hold labels.
func indexColumns(names []string) int {
	n := 0
	for n+2 < len(names) && rowNumber.MatchString(names[n]) && (names[n] == "" || !strings.EqualFold(names[n], names[n+1])) &&
		(names[n] == "" && n == 0 || !slices.ContainsFunc(names[n+1:n+3], isValue)) {
		n++
	}
	return n
}

// choose takes the user's columns. It leaves the basis if a name is not there.
func (t *table) choose(chosen []string, first row) {
	places := []int{none, none, none}
	for i, column := range chosen {
		if n, err := strconv.Atoi(column); err == nil {
			places[i] = n - 1
		} else if places[i] = slices.IndexFunc(t.names, func(name string) bool { return strings.EqualFold(name, column) }); places[i] < 0 {
			return
		}
	}
	t.from, t.to, t.weight, t.basis = places[0], places[1], places[2], byOption
	for _, d := range []byte(delimiters) {
		if fields := split(nil, trimRow(first.raw), d); len(t.names) == 0 && t.holdsEdge(fields) {
			t.separator, t.width = d, len(fields)
			return
		}
	}
}

// isHeader reports whether a row surely begins with the names of the two
// columns, so that only edges can follow it.
func isHeader(r row) bool {
	return len(r.fields) >= 2 && fromName.Match(r.fields[0]) && toName.Match(r.fields[1])
}

// beginEdgeList takes first as the first edge, and the rows above it as titles
// and a header.
func (h *head) beginEdgeList(first row, t table) *remark {
	h.first, h.table, h.columns = first, t, t.columns
	h.beginAt(first)
	titles := h.headings
	if fault := h.checkChoice(); fault != nil || len(titles) == 0 {
		return fault
	}
	last := len(titles) - 1
	if !t.commented && t.basis != byPosition && (t.basis != byOption || isText(titles[last]) || t.indexed) {
		titles = titles[:last]
	} else if i := slices.IndexFunc(titles[:last], isHeader); i >= 0 {
		return h.notAnEdge(titles[i:])
	} else if !isText(titles[last]) || len(titles) > maxHeadings {
		return h.notAnEdge(titles)
	} else if !t.commented {
		titles = titles[:last] // Its note also gives the columns.
	}
	h.noteTitles(titles)
	return nil
}

func (h *head) checkChoice() *remark {
	if h.Columns != nil && h.table.basis != byOption {
		return remarkf(0, "no header has the names of --columns %s: give their numbers", strings.Join(h.Columns, ","))
	}
	return nil
}

func (h *head) noteTitles(titles []row) {
	for _, title := range titles {
		h.notef(title.line, "took %s for a heading", quote(title.text))
	}
}

// notAnEdge blames the first row that was probably meant as an edge.
func (h *head) notAnEdge(rows []row) *remark {
	i := max(slices.IndexFunc(rows, func(r row) bool { return !isText(r) }), 0)
	if i == 0 && len(rows) > 1 && isHeader(rows[0]) {
		i = 1
	}
	if h.Columns != nil {
		return remarkf(rows[max(i-1, 0)].line, "found no edge in --columns %s under %s", strings.Join(h.Columns, ","), quote(rows[max(i-1, 0)].text))
	}
	p := parser{head: &head{format: Edges, columns: firstTwo}}
	_, _, err := p.parseAny(rows[i].text, false)
	err = cmp.Or(err, fmt.Errorf("expected an edge in the columns that the header names, found %s", quote(rows[i].text)))
	if len(rows[len(rows)-1].fields) > 2 {
		return remarkf(rows[i].line, "%v; if the vertices are in other columns, pass --columns", err)
	}
	return remarkf(rows[i].line, "%v", err)
}
