package graphfile

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	tntpStart = regexp.MustCompile(`(?i)^\W*<\s*(number of (zones|nodes|links)|first thru node|end of metadata)\s*>`)
	tntpTag   = regexp.MustCompile(`^\W*<\s*([^>]*?)\s*>[^\w-]*(\d*)`)
	// tntpEnds matches a comment that names the columns, and captures those before the two nodes.
	tntpEnds = regexp.MustCompile(`(?i)^(.*?)\b(init|tail|from|start|source)[ _]?(node)?\W+(term|head|to|end|target)[ _]?(node)?\b`)
	// tntpNames are those of the columns, unless a comment gives others.
	tntpNames = strings.Fields("init_node term_node capacity length free_flow_time b power speed toll link_type")
)

func isTNTPComment(line []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(line, " \t\""), []byte("~"))
}

// readTNTP reads the metadata and the header of a road network.
func (h *head) readTNTP(r row, text *lines) (fault *remark) {
	var header row
	for text.joins = nil; fault == nil && !firstTwo.holdsEdge(r.fields); r, fault = h.nextRow(text) {
		if tag := tntpTag.FindSubmatch(r.text); tag != nil {
			value, _ := strconv.ParseUint(string(tag[2]), 10, 63)
			switch name := strings.ToLower(string(tag[1])); {
			case name == "number of links":
				h.edges, h.declaredOn = value, r.line
			case name == "number of nodes":
				h.vertices = value
			case name == "first thru node" && value > 1:
				h.notef(r.line, "keeps traffic from passing through the zones below node %d, but paths were let through them; remove the links from those zones, except the source's, to prevent that", value)
			}
		} else if isTNTPComment(r.text) && tntpEnds.Match(r.text) {
			header = r
		} else if len(r.fields) > 0 && !isTNTPComment(r.text) {
			return remarkf(r.line, "expected a link of a TNTP network, found %s; the links are in the file whose name ends in _net.tntp", quote(r.text))
		}
	}
	if fault != nil {
		return fault
	}
	h.beginAt(r)
	t := table{columns: firstTwo, header: header, names: tntpColumns(header.text), basis: byKnownNames, separator: delimiterOf(r.text)}
	// Too many names come of spaces within them.
	if t.width = len(r.fields); len(t.names) == 0 || len(t.names) > t.width && bytes.IndexByte(header.text, '\t') < 0 {
		t.names = tntpNames
	} else {
		t.from = len(tntpColumns(tntpEnds.FindSubmatch(header.text)[1]))
	}
	t.names = slices.Concat(t.names, make([]string, t.width))[:t.width]
	if t.to = t.from + 1; h.Columns != nil {
		t.choose(h.Columns, r)
	}
	// Some networks count their nodes, and keep the numbers that they had in a larger one.
	if ends, _ := integers(r.fields[:2]); len(ends) > 0 && slices.Max(ends) > h.vertices {
		h.vertices = 0
	}
	h.first, h.table, h.columns = r, t, t.columns
	return h.checkChoice()
}

// tntpColumns returns the names in a comment. Between tabs they may hold spaces.
func tntpColumns(comment []byte) (names []string) {
	text := bytes.ReplaceAll(bytes.ToLower(bytes.Trim(comment, " \t\"~,;")), []byte(" node"), []byte("_node"))
	delimiter := delimiterOf(text)
	if bytes.Count(comment, []byte("\t")) > 1 {
		delimiter = '\t'
	}
	for _, name := range split(nil, text, delimiter) {
		if len(name) > 0 {
			names = append(names, string(name))
		}
	}
	return names
}
