package graphfile

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	// pajekStart leaves out *Network, which only gives a title.
	pajekStart   = regexp.MustCompile(`(?i)^\W*\*(?:\s*vertices\W+(\d+)|(?:vertices|arcs|edges|arcslist|edgeslist|matrix)\b)[^*]*$`)
	pajekKeyword = regexp.MustCompile(`^[\s"\x{feff}]*\*\s*(\w*)`)
	// pajekSections has a section without a layout for what holds no edges.
	pajekSections = map[string]section{
		"arcs": {layout: Edges}, "arcslist": {layout: Adjacency}, "matrix": {layout: Matrix},
		"edges": {Edges, true}, "edgeslist": {Adjacency, true},
		"network": {}, "vertices": {}, "partition": {}, "vector": {}, "permutation": {}, "cluster": {},
	}
)

// readPajek takes the line that opens the first section.
func (h *head) readPajek(r row, _ *lines) *remark {
	h.vertices, _ = strconv.ParseUint(string(pajekStart.FindSubmatch(r.text)[1]), 10, 63)
	h.declaredOn = r.line
	h.beginAt(r)
	return nil
}

// enterSection reports whether a line opens a section.
func (p *parser) enterSection(line []byte) (opens bool, err error) {
	if bytes.IndexByte(line, '*') < 0 || !pajekKeyword.Match(line) {
		return false, nil
	}
	keyword := strings.ToLower(string(pajekKeyword.FindSubmatch(line)[1]))
	p.section, opens = pajekSections[keyword]
	if p.row = 0; keyword == "vertices" {
		p.networks++
	}
	switch {
	case !opens:
		return true, fmt.Errorf("expected a Pajek section such as *Arcs or *Edges, found %s", quote(line))
	case p.layout != "" && p.networks > 1:
		return true, fmt.Errorf("%s belongs to a second network: keep one in the file", quote(line))
	}
	return true, nil
}

// settlePajek finds out whether all edges go both ways.
func (f *File) settlePajek() *remark {
	p, listed := f.newParser(), false
	var err error
	whole := f.scan(f.bodyOffset, func(line []byte) bool {
		var opens bool
		opens, err = p.enterSection(line)
		listed = listed || p.layout != ""
		return err == nil && (opens || p.layout == "" || p.bothWays || len(content(line)) == 0)
	})
	if whole && !listed {
		return remarkf(f.declaredOn, "no *Arcs or *Edges follows this Pajek section; --format edges takes its rows for edges")
	}
	f.undirected, f.mixed = whole, !whole && !f.Directed && !f.Undirected
	return nil
}
