package graphfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// A parser reads the lines that follow a file's head into a batch.
type parser struct {
	*head
	batch graph.Batch
	tally graph.Tally
	section
	// row counts the section's lines so far that stand for a vertex.
	row uint64
	// networks counts Pajek's lists of vertices so far.
	networks int
	// These are memory to reuse.
	fields  [][]byte
	values  []uint64
	weights []float64
}

// A section is lines of one layout. Only a Pajek file has more than one.
type section struct {
	layout   Format
	bothWays bool
}

func (h *head) newParser() parser {
	return parser{head: h, section: section{layout: cmp.Or(h.rows, h.format)}}
}

// passOver keeps track of a line that another share holds, and whose reader reports its faults.
func (p *parser) passOver(line []byte) {
	if p.format == Pajek {
		if opens, _ := p.enterSection(line); opens {
			return
		}
	}
	if p.layout == METIS && !isComment(line) || p.layout == Matrix && len(content(line)) > 0 {
		p.row++
	}
}

// checksLabels reports whether the format forbids labels beyond the declared ones.
func (h *head) checksLabels() bool {
	return h.format == DIMACS || h.format == MatrixMarket || h.format == METIS || h.format == Matrix
}

// An entry is what a line with one edge holds.
type entry struct {
	graph.Edge
	weight float64
	// width is the number of fields, where that matters.
	width    int
	bothWays bool
}

func (p *parser) parse(line []byte, unterminated bool) error {
	if p.format == Pajek {
		if opens, err := p.enterSection(line); opens {
			return err
		}
	}
	switch p.layout {
	case "":
		return nil
	case TNTP:
		if isTNTPComment(line) {
			return nil
		}
	case METIS:
		return p.parseMETIS(line)
	case Adjacency:
		return p.parseAdjacency(line)
	case Matrix:
		return p.parseMatrixRow(line)
	}
	e, isEdge := p.parseCommon(line)
	if isEdge && !unterminated {
		p.tally.LargestFull = max(p.tally.LargestFull, e.From, e.To)
	} else {
		var err error
		if e, isEdge, err = p.parseAny(line, unterminated); !isEdge {
			return err
		}
	}
	if p.format != Edges && (e.From-1 >= p.vertices || e.To-1 >= p.vertices) && p.checksLabels() {
		return p.checkDeclared(e.From, e.To)
	}
	if p.format == UCINET && hasZeroValue(line) {
		p.doubt("took a tie of value 0 for an edge, though UCINET has no tie there; remove such rows if they are none")
	}
	if p.watchWidth && e.width != p.columns.width {
		p.doubt("the rows differ in width from here on, and each was taken for one edge; " +
			"--format edges confirms that, --format adjacency takes a vertex and its neighbours, and --format headed skips a first row that gives the size")
	}
	p.add(e.Edge, e.weight, e.bothWays || p.bothWays)
	return nil
}

func (p *parser) doubt(cause string) { p.tally.AddDoubt(p.tally.Lines, cause) }

func (p *parser) add(edge graph.Edge, weight float64, bothWays bool) {
	p.tally.Edges++
	if p.batch.Add(edge, weight, p.Weighted); bothWays && p.mixed {
		p.batch.Add(graph.Edge{From: edge.To, To: edge.From}, weight, p.Weighted)
	}
}

func (p *parser) checkDeclared(labels ...uint64) error {
	for _, label := range labels {
		if label == 0 || label > p.vertices {
			return fmt.Errorf("vertex %d is not among the vertices 1 to %d that line %d declares", label, p.vertices, p.declaredOn)
		}
	}
	return nil
}

// parseCommon is a fast path for a line that begins with two plain integers, with
// one byte between them. Whatever it accepts, parseAny reads the same way.
func (p *parser) parseCommon(line []byte) (e entry, ok bool) {
	c := &p.columns
	if c.from != 0 || c.to != 1 || p.mixed && c.direction != none || p.Weighted && c.weight != 2 {
		return e, false
	}
	if p.marker != 0 {
		if len(line) < 2 || line[0] != p.marker || line[1] != ' ' {
			return e, false
		}
		line = line[2:]
	}
	from, length := leadingInteger(line)
	if length == 0 || length == len(line) {
		return e, false
	}
	delimiter, line := line[length], line[length+1:]
	if delimiter != ' ' && delimiter != '\t' && (p.marker != 0 || !isPunctuation(delimiter)) {
		return e, false
	}
	to, length := leadingInteger(line)
	if length == 0 || c.delimiter != 0 && c.delimiter != delimiter {
		return e, false
	}
	e, rest := entry{Edge: graph.Edge{From: from, To: to}, width: 2}, line[length:]
	switch {
	case len(rest) == 0:
		return e, !p.Weighted
	case rest[0] != delimiter:
		return e, false
	case p.Weighted || p.watchWidth:
		return p.parseCommonRest(e, rest[1:], delimiter)
	}
	return e, delimiter != ' ' || bytes.IndexByte(rest, '\t') < 0
}

// parseCommonRest takes the further fields, if they are plain numbers.
func (p *parser) parseCommonRest(e entry, rest []byte, delimiter byte) (_ entry, ok bool) {
	for len(rest) > 0 {
		n := 0
		for n < len(rest) && (isDigit(rest[n]) || strings.IndexByte(".-+eE", rest[n]) >= 0) {
			n++
		}
		if n == 0 || n < len(rest) && rest[n] != delimiter {
			return e, false
		}
		if e.width++; e.width == 3 && p.Weighted {
			var err error
			if e.weight, err = p.weight(rest[:n]); err != nil {
				return e, false
			}
		}
		rest = rest[min(n+1, len(rest)):]
	}
	return e, !p.Weighted || e.width > 2 && (p.columns.delimiter == 0 || e.width <= p.columns.width)
}

// grouped matches a line of tab-separated cells in which a number may have spaces
// between its thousands.
var (
	grouped       = regexp.MustCompile(`^\d{1,3}(\pZ\d{3})+\t|^\d+\t\d{1,3}(\pZ\d{3})+(\t|$)`)
	groupedWeight = regexp.MustCompile(`^\d+\t\d+\t\d{1,3}(\pZ\d{3})+([.,]\d+)?(\t|$)`)
)

func (p *parser) parseAny(line []byte, unterminated bool) (e entry, isEdge bool, err error) {
	c := &p.columns
	if p.fields = c.cells(p.fields[:0], line); len(p.fields) == 0 {
		return e, false, nil
	}
	fields := p.fields
	if !c.hasCells() && p.format == Edges && bytes.IndexByte(line, '\t') >= 0 {
		if text := content(line); grouped.Match(text) || p.Weighted && groupedWeight.Match(text) {
			return e, false, fmt.Errorf("a space in %s could group digits or separate fields; use one kind of separator", quote(text))
		}
	}
	if p.format == DIMACS {
		if fields, err = p.afterMarker(fields, line); fields == nil {
			return e, false, err
		}
	}
	if err := p.checkWidth(fields, line, unterminated); err != nil {
		return e, false, err
	}
	var given bool
	if e.bothWays, given = c.directionOf(fields); p.undirectedRows && !given {
		p.doubt("expected Directed or Undirected in the column of the type, and followed such edges one way; --directed or --undirected overrules the column")
	}
	e.width = len(fields)
	if e.From, err = p.vertex(fields[c.from]); err != nil {
		return e, false, err
	}
	if e.To, err = p.vertex(fields[c.to]); err != nil {
		return e, false, err
	}
	if e.weight = 1; p.Weighted && (len(fields) > 2 || p.format != Pajek && p.format != UCINET) { // Those two default to 1.
		e.weight, err = p.weight(c.weightCell(fields, line))
	}
	return e, err == nil, err
}

func (p *parser) checkWidth(fields [][]byte, line []byte, unterminated bool) error {
	c := &p.columns
	switch short := len(fields) <= max(c.from, c.to); {
	case short && unterminated:
		return fmt.Errorf("the file is truncated: it ends in the middle of an edge, at %s", quote(trimRow(line)))
	case len(fields) == 1 && isNumeric(fields[0]) && p.format == Edges && p.guessing():
		return fmt.Errorf("an edge needs two vertices, found %s; --format adjacency reads a vertex and its neighbours, and --format headed skips a size", quote(fields[0]))
	case short:
		return fmt.Errorf("an edge needs two vertices, found %s", quote(trimRow(line)))
	case unterminated && p.valued && len(fields) < 3:
		// Without its weight or a line end, the second label may have lost digits.
		return fmt.Errorf("the file is truncated: it ends before the weight of the edge %s", quote(trimRow(line)))
	case !c.hasCells() || len(fields) <= c.width:
	case p.Weighted && c.delimiter == ',' && c.weight == c.width-1,
		slices.ContainsFunc(fields[:c.last()], func(cell []byte) bool { return len(cell) > 0 && !isNumeric(cell) }):
		return fmt.Errorf("the row has %d cells and the header %d, so its columns may have shifted: put quotes round a cell that holds a %q",
			len(fields), c.width, c.delimiter)
	}
	return nil
}

func (p *parser) vertex(field []byte) (uint64, error) {
	if len(field) == 0 {
		return 0, errors.New("an edge needs two vertices, but the field for one is empty")
	}
	label, err := integer(field)
	if err != nil {
		return 0, fmt.Errorf("the vertex %s %w", quote(field), err)
	}
	p.watchRounding(field, label)
	return label, nil
}
