package graphfile

import (
	"bytes"
	"cmp"
	"regexp"
	"strconv"
)

var (
	ucinetStart  = regexp.MustCompile(`(?i)^\W*dl(\W*$|\W+(n[rcm]?\W+\d|format\b|labels\b|(edge|node)list))`)
	ucinetData   = regexp.MustCompile(`(?i)\bdata\s*:"?|^\W*data\W*$`)
	ucinetSize   = regexp.MustCompile(`\bn\W+(\d+)`)
	ucinetFormat = regexp.MustCompile(`\bformat\W+(\w+)|\b((?:edge|node)list\w*|(?:low|upp)erhalf)`)
	// zeroValue matches a row that gives a tie the value zero, which in UCINET is no tie.
	zeroValue     = regexp.MustCompile(`^\W*\d+\W+\d+[\s,"]+0(\.0*)?\W*$`)
	ucinetLayouts = map[string]Format{
		"edgelist1": Edges, "edgelist": Edges, "el1": Edges, "el": Edges, "edgelist2": Edges, "el2": Edges,
		"nodelist1": Adjacency, "nodelist": Adjacency, "nl1": Adjacency, "nl": Adjacency,
		"fullmatrix": Matrix, "fm": Matrix,
	}
)

// hasZeroValue spares the pattern most rows, which have another digit in their last two bytes.
func hasZeroValue(line []byte) bool {
	return bytes.LastIndexAny(line, "123456789") < len(line)-2 && zeroValue.Match(line)
}

// readUCINET reads a DL header, whose phrases may be spread over lines in any way.
func (h *head) readUCINET(r row, text *lines) (fault *remark) {
	h.declaredOn, text.joins = r.line, nil
	var header []byte
	// A row of numbers ends a header that lacks "data:", unless it could be labels.
	for labelled := false; labelled || len(r.fields) == 0 || !isNumeric(r.fields[0]); {
		if data := ucinetData.FindIndex(r.raw); data != nil {
			header, r.offset = append(header, r.raw[:data[0]]...), r.offset+int64(data[1])
			break
		}
		header, labelled = append(append(header, r.text...), ' '), labelled || bytes.Contains(bytes.ToLower(r.text), []byte("labels"))
		if r, fault = h.nextRow(text); fault != nil {
			return fault
		}
	}
	h.beginAt(r)
	header, format := bytes.ToLower(header), "fullmatrix"
	if found := ucinetFormat.FindSubmatch(header); found != nil {
		format = cmp.Or(string(found[1]), string(found[2]))
	}
	// Embedded labels need not run from 1 to n.
	if size := ucinetSize.FindSubmatch(header); size != nil && !bytes.Contains(header, []byte("embedded")) {
		h.vertices, _ = strconv.ParseUint(string(size[1]), 10, 63)
	}
	if h.rows = ucinetLayouts[format]; h.rows == "" || h.rows == Matrix && h.vertices == 0 {
		return remarkf(h.declaredOn, "bfs does not read this UCINET %s: export it as edgelist1", format)
	} else if format[len(format)-1] == '2' {
		h.bipartite = h.declaredOn
	}
	return nil
}
