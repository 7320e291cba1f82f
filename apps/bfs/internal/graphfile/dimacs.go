package graphfile

import (
	"bytes"
	"fmt"
	"regexp"
)

var (
	dimacsEdge  = regexp.MustCompile(`(?i)^\s*[ae][ \t,;]+\d+[ \t,;]+\d`)
	dimacsStart = regexp.MustCompile(`(?i)^[\s"'\x{feff}]*p["']?[\s\pZ,;|]+["']?[a-z]\w*["']?[\s\pZ,;|]+\W*\d`)
)

// readProblem takes the problem line.
func (h *head) readProblem(r row, _ *lines) *remark {
	size, ok := integers(r.fields[min(2, len(r.fields)):])
	if !ok || len(size) != 2 {
		return remarkf(r.line, `expected "p sp VERTICES EDGES", found %s`, quote(r.text))
	}
	h.beginAfter(r)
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

// afterMarker returns the fields of a DIMACS edge, or nil for another line.
func (p *parser) afterMarker(fields [][]byte, line []byte) ([][]byte, error) {
	switch kind := string(bytes.ToLower(fields[0])); {
	case kind == "c", kind == "n": // A comment, or a vertex's weight or role.
		return nil, nil
	case kind == "p":
		return nil, fmt.Errorf("a second problem line; the first is line %d", p.declaredOn)
	case p.marker == 0:
		return fields, nil
	case kind == string(p.marker):
		return fields[1:], nil
	}
	return nil, fmt.Errorf("expected \"%c FROM TO\", found %s", p.marker, quote(content(line)))
}
