package graphfile

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// metisLayout says what the line of a vertex holds besides its neighbours.
type metisLayout struct {
	// leading counts the numbers before them: the vertex's size and weights.
	leading uint64
	// weighted says that a weight follows each.
	weighted bool
}

// metisHeads returns the ways to read a file whose first row is a METIS header,
// "VERTICES EDGES [FORMAT [WEIGHTS]]". Format 100 has two: it gives each vertex a
// size in METIS, and only allows loops and repeats in DIMACS 10.
func (h head) metisHeads() []head {
	size, ok := integers(h.first.fields)
	if !ok || len(size) < 2 || len(size) > 4 || size[0] == 0 {
		return nil
	}
	size = append(size, 0, 0)
	code, vertexWeights := size[2], max(size[3], 1)
	if !slices.Contains([]uint64{0, 1, 10, 11, 100, 101, 110, 111}, code) || code/10%10 == 0 && vertexWeights > 1 {
		return nil
	}
	h.format, h.undirected, h.quotedLines, h.columns = METIS, true, false, firstTwo
	h.metis = metisLayout{code/100 + code/10%10*vertexWeights, code%10 == 1}
	h.vertices, h.firstVertex, h.edges, h.declaredOn = size[0], 1, size[1], h.first.line
	h.beginAfter(h.first)
	heads := []head{h}
	if h.metis.leading = 0; code == 100 {
		heads = append(heads, h)
	}
	return heads
}

// settleMETIS finishes the head of a file that is to be read as METIS.
func (f *File) settleMETIS() *remark {
	heads := f.metisHeads()
	if len(heads) == 0 {
		return remarkf(f.first.line, `expected the METIS header, "VERTICES EDGES [FORMAT [WEIGHTS]]", found %s`, quote(f.first.text))
	}
	fits := func(h head) bool {
		_, fault := f.tryMETIS(h, math.MaxInt64)
		return fault == nil
	}
	if len(heads) > 1 && !fits(heads[0]) && fits(heads[1]) {
		heads = heads[1:]
	}
	if f.head = heads[0]; f.Weighted && !f.metis.weighted {
		return remarkf(f.declaredOn, "declares no weights for the edges, and --weighted needs one on every edge")
	}
	return nil
}

// tryMETIS reads a file one way, up to its first fault. Beyond a limit in bytes, it
// gives the rest the benefit of the doubt.
func (f *File) tryMETIS(h head, limit int64) (tally graph.Tally, fault *remark) {
	trial := *f
	trial.head = h
	trial.Options = Options{}
	s := trial.rest(h.bodyOffset)
	s.end = limit
	if tally, _ = trial.parse(s, func(graph.Batch, float64) error { return nil }); tally.Fault != "" || s.text.offset < limit {
		_, fault = trial.judge([]graph.Tally{tally})
	}
	return tally, fault
}

// parseMETIS reads the line of the next vertex, which is blank if it has no
// neighbours. Both ends list an edge, and it is kept from the lower.
func (p *parser) parseMETIS(line []byte) error {
	if isComment(line) {
		return nil
	}
	p.row++
	labels, weights, err := p.metisNeighbours(line)
	switch {
	case err != nil:
		return err
	case p.row <= p.vertices:
		p.tally.Rows++
	case len(content(line)) > 0:
		return fmt.Errorf("would be vertex %d, blank lines included, but line %d declares a METIS graph of %d", p.row, p.declaredOn, p.vertices)
	}
	if err := p.checkDeclared(labels...); err != nil {
		return err
	}
	for i, neighbour := range labels {
		weight := 1.0
		if p.Weighted {
			weight = weights[i]
		}
		hash := graph.Mix(graph.Edge{From: min(p.row, neighbour), To: max(p.row, neighbour)}.Hash() + math.Float64bits(weight))
		switch p.tally.Listed++; {
		case p.row == neighbour:
			p.tally.Loops++
		case p.row < neighbour:
			p.tally.Balance += hash
		default:
			p.tally.Balance -= hash
		}
		if p.row <= neighbour || p.Directed {
			p.add(graph.Edge{From: p.row, To: neighbour}, weight, false)
		}
	}
	return nil
}

// metisNeighbours returns a line's neighbours, and their weights if those are wanted.
func (p *parser) metisNeighbours(line []byte) (labels []uint64, weights []float64, err error) {
	if p.metis == (metisLayout{}) {
		labels, err = p.integersOn(line, "the vertex")
		return labels, nil, err
	}
	p.fields, p.values, p.weights = firstTwo.cells(p.fields[:0], line), p.values[:0], p.weights[:0]
	if len(p.fields) > 0 && uint64(len(p.fields)) < p.metis.leading {
		return nil, nil, fmt.Errorf("expected %d numbers before the neighbours, as line %d declares", p.metis.leading, p.declaredOn)
	}
	for rest := p.fields[min(p.metis.leading, uint64(len(p.fields))):]; len(rest) > 0; rest = rest[1:] {
		label, err := p.vertex(rest[0])
		if err != nil {
			return nil, nil, err
		}
		if p.values = append(p.values, label); !p.metis.weighted {
			continue
		}
		if rest = rest[1:]; len(rest) == 0 {
			return nil, nil, errors.New("the weight of the last neighbour is missing")
		}
		if p.Weighted {
			value, err := p.weight(rest[0])
			if err != nil {
				return nil, nil, err
			}
			p.weights = append(p.weights, value)
		}
	}
	return p.values, p.weights, nil
}

// judgeMETIS checks the counts, and that both ends list each edge. Blank lines at
// the end may be missing, since editors drop them.
func (h *head) judgeMETIS(whole graph.Tally) *remark {
	// Writers differ in how they count loops, and some count both directions.
	counted := slices.Contains([]uint64{whole.Listed, whole.Listed + whole.Loops, whole.Listed - whole.Loops, 2 * whole.Listed}, 2*h.edges)
	switch {
	case whole.Rows < h.vertices && (!counted || whole.Balance != 0 && !h.Directed):
		return remarkf(whole.Lines, "the file is truncated, or has lost the blank lines of lone vertices: it ends after %d of the %d vertices that line %d declares",
			whole.Rows, h.vertices, h.declaredOn)
	case whole.Balance != 0 && !h.Directed:
		return remarkf(0, "an edge is listed at one end only, or with two weights, which METIS forbids; --format metis --directed follows each as it is listed")
	case counted:
	case h.Format == METIS:
		h.notef(h.declaredOn, "declares %d edges, but the file lists %d neighbours", h.edges, whole.Listed)
	default:
		return remarkf(h.declaredOn, "declares %d edges, but the file lists %d neighbours; --format metis reads it regardless", h.edges, whole.Listed)
	}
	return nil
}
