package graphfile

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// settleColumns checks the columns of an edge list against its first rows, and
// finds those for the weight and the direction.
func (h *head) settleColumns(s sample) *remark {
	t := &h.table
	if h.guessing() && len(t.names) > 0 {
		h.doubtNames(s)
	}
	plain := t.basis == byKnownNames || t.basis == byLikelyNames && t.commented && t.leading()
	if t.header.text != nil && t.basis != byOption && (!plain || t.ambiguous) {
		h.notef(t.header.line, "took %s for a heading, and %s and %s for the vertices; --columns chooses others",
			quote(t.header.text), t.describe(t.from), t.describe(t.to))
	}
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

// doubtNames corrects the choice of columns where the rows speak against it.
func (h *head) doubtNames(s sample) {
	// Among so many rows, no column counts them by chance.
	const manyRows = 8
	t, line := &h.table, h.table.header.line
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
	if max(t.from, t.to) < len(t.names) && areTwoKinds(t.names[t.from], t.names[t.to]) {
		h.bipartite = line
	}
}

func (t *table) describe(column int) string {
	if column < len(t.names) && len(t.names) >= t.width {
		return fmt.Sprintf("column %d (%s)", column+1, quote([]byte(t.names[column])))
	}
	return fmt.Sprintf("column %d", column+1)
}

// findWeight goes by the names, or else takes the column after the vertices. It
// says which it took, unless the name or the lack of a rival makes that plain.
func (h *head) findWeight(s sample) *remark {
	t := &h.table
	var named, numeric []int
	for i := range t.width {
		if i == t.from || i == t.to {
			continue
		}
		if i < len(t.names) && weightRank(t.names[i]) != noWeight && (t.basis != byPosition || len(t.names) == t.width) {
			named = append(named, i)
		}
		if (i > 0 || !t.indexed) && slices.ContainsFunc(s.column(i), isNumber) {
			numeric = append(numeric, i)
		}
	}
	headed, inDoubt := t.basis != byPosition && len(t.names) == t.width, len(numeric) > 1
	switch t.weight = max(t.from, t.to) + 1; {
	case h.konect > 0, len(h.first.fields) > 2 && bytes.HasPrefix(h.first.fields[2], []byte("{")):
		inDoubt = false
	case len(named) > 0:
		t.weight = slices.MinFunc(named, func(a, b int) int { return cmp.Compare(weightRank(t.names[a]), weightRank(t.names[b])) })
		rank := weightRank(t.names[t.weight])
		inDoubt = rank > surelyWeight && len(named) > 1 || rank == perhapsWeight && inDoubt
		if t.weight == len(t.names)-1 {
			t.width = len(t.names) // A further cell would be the fraction after a comma.
		}
	case headed && inDoubt:
		return remarkf(t.header.line, "no column is named as the weight, and several could be it: pass --columns FROM,TO,WEIGHT")
	case headed && len(numeric) == 1:
		t.weight, inDoubt = numeric[0], true
	}
	if inDoubt {
		h.notef(cmp.Or(t.header.line, h.first.line), "took %s for the weight; --columns FROM,TO,WEIGHT chooses another", t.describe(t.weight))
	}
	// Between tabs an empty cell is a missing weight, unless runs of them align the columns.
	if fields := split(nil, h.first.text, '\t'); len(t.names) == 0 && len(fields) > t.weight && !slices.ContainsFunc(fields, func(f []byte) bool { return isEmpty(f) || bytes.ContainsRune(f, ' ') }) {
		t.separator = '\t'
	}
	return nil
}
