package graphfile

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// settleColumns checks the columns of an edge list against its first rows, and
// finds those for the weight and the direction.
func (h *head) settleColumns(s sample) *remark {
	t := &h.table
	if h.guessing() {
		if fault := h.doubtNames(s); fault != nil {
			return fault
		}
	}
	h.noteColumns()
	if h.Weighted && t.weight == none {
		if fault := h.findWeight(s); fault != nil {
			return fault
		}
	}
	// Any other "type" is a kind of relation.
	if i := slices.IndexFunc(t.names, func(name string) bool { return strings.EqualFold(name, "type") }); i >= 0 && !h.Directed && !h.Undirected && !h.directionGiven {
		t.direction = i
	}
	if len(t.names) > 0 && t.last() > 1 || h.Weighted && t.separator == '\t' {
		t.delimiter = t.separator
	}
	h.columns = t.columns
	if h.watchWidth {
		h.columns.width = len(s.rows[0])
	}
	return h.checkSides(s)
}

// doubtNames looks for what a header leaves unexplained.
func (h *head) doubtNames(s sample) *remark {
	// Among so many rows, no column counts them by chance.
	const manyRows = 8
	t, line := &h.table, h.table.header.line
	if len(t.names) == 0 {
		return nil
	}
	for _, skip := range []int{0, 1} {
		if t.basis <= afterIndex && s.from(skip).isMatrix() && len(t.names)-skip >= len(s.rows) {
			return remarkf(line, "the rows look like a whole matrix under a header: remove its labels and pass --format matrix, or name the columns of the edges with --columns")
		}
	}
	numbered, surely := s.numbersRows()
	unnamed := t.basis > afterIndex && s.width() == len(t.names)+1 && numbered
	switch later := t.passedOver; {
	case later != pair{} && !s.overlap(t.from, t.to) && s.overlap(later.from, later.to):
		t.from, t.to, t.basis = later.from, later.to, byLikelyNames
	case t.basis == afterIndex && t.names[0] != "" && !distinct(s.column(0)):
		t.from, t.to, t.basis, t.delimiter = 0, 1, byPosition, 0 // Row numbers do not repeat.
	case unnamed && surely && len(s.rows) >= manyRows && !t.commented:
		t.names, t.from, t.to, t.indexed, t.basis = slices.Insert(t.names, 0, ""), t.from+1, t.to+1, true, byLikelyNames
	case unnamed:
		h.notef(line, "has a name too few, so the first column could be row numbers; pass --columns %d,%d, as was done, or --columns %d,%d", t.from+1, t.to+1, t.from+2, t.to+2)
	}
	if max(t.from, t.to) < len(t.names) {
		if from, to := kindOf(t.names[t.from]), kindOf(t.names[t.to]); from != to && from != "" && to != "" {
			h.bipartite = line
		}
	}
	return nil
}

// noteColumns says which columns were taken, unless the file or the user made that plain.
func (h *head) noteColumns() {
	t := &h.table
	switch {
	case t.header.text == nil:
		for _, comment := range h.comments {
			if c := h.tableUnder(comment, h.first); h.guessing() && c.basis >= byLikelyNames && !c.leading() && max(c.from, c.to) < len(h.first.fields) {
				h.notef(comment.line, "took columns 1 and 2, but %s could be a header that names others; pass --columns", quote(comment.text))
			}
		}
	case t.basis == byOption, t.basis == byKnownNames && !t.ambiguous, t.commented && t.leading():
	default:
		h.notef(t.header.line, "took %s for a heading, and %s and %s for the vertices; --columns chooses others",
			quote(t.header.text), t.describe(t.from), t.describe(t.to))
	}
}

func (t *table) describe(column int) string {
	if column < len(t.names) && len(t.names) >= t.width {
		return fmt.Sprintf("column %d (%s)", column+1, quote([]byte(t.names[column])))
	}
	return fmt.Sprintf("column %d", column+1)
}

// findWeight goes by the names, or else takes the column after the vertices.
func (h *head) findWeight(s sample) *remark {
	const cure = "--columns FROM,TO,WEIGHT"
	t := &h.table
	var named, numeric []int
	for _, weightName := range weightNames {
		for i, name := range t.names {
			if weightName.MatchString(name) && i != t.from && i != t.to && (t.basis != byPosition || len(t.names) == t.width) {
				named = append(named, i)
			}
		}
	}
	for i := range t.width {
		if i != t.from && i != t.to && (i > 0 || !t.indexed) && slices.ContainsFunc(s.column(i), isNumber) {
			numeric = append(numeric, i)
		}
	}
	attributes := len(h.first.fields) > 2 && bytes.HasPrefix(h.first.fields[2], []byte("{"))
	headed := t.basis != byPosition && len(t.names) == t.width && t.width > 2
	switch t.weight = max(t.from, t.to) + 1; {
	case attributes || h.konect > 0:
	case len(named) > 0:
		if t.weight = named[0]; t.weight == len(t.names)-1 {
			t.width = len(t.names) // A further cell would be the fraction after a comma.
		}
		// Only "weight" is beyond doubt beside another such name, and "cost_centre" beside no other number.
		if name := t.names[t.weight]; !weightNames[0].MatchString(name) && (slices.Min(named) < slices.Max(named) || len(numeric) > 1 && !weightNames[1].MatchString(name)) {
			h.notef(t.header.line, "took %s for the weight; %s chooses another", t.describe(t.weight), cure)
		}
	case headed && len(numeric) > 1:
		return remarkf(t.header.line, "no column is named as the weight, and several could be it: pass %s", cure)
	case headed && len(numeric) == 1:
		t.weight = numeric[0]
		h.notef(t.header.line, "took %s for the weight; %s chooses another", t.describe(t.weight), cure)
	case len(numeric) > 1:
		h.notef(h.first.line, "took %s for the weight, and left out others; %s chooses", t.describe(t.weight), cure)
	}
	// Between tabs an empty cell is a missing weight, unless runs of them align the columns.
	if fields := split(nil, h.first.text, '\t'); len(t.names) == 0 && len(fields) > t.weight && !slices.ContainsFunc(fields, func(f []byte) bool { return len(f) == 0 || bytes.ContainsRune(f, ' ') }) {
		t.separator = '\t'
	}
	return nil
}
