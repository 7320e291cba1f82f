package graphfile

import (
	"bytes"
	"fmt"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// integersOn returns the integers that a line consists of.
func (p *parser) integersOn(line []byte, what string) ([]uint64, error) {
	p.values = p.values[:0]
	for rest := line; ; {
		for len(rest) > 0 && rest[0] == ' ' {
			rest = rest[1:]
		}
		if len(rest) == 0 {
			return p.values, nil
		}
		value, length := leadingInteger(rest)
		if length == 0 {
			break
		}
		p.values, rest = append(p.values, value), rest[length:]
	}
	p.values, p.fields = p.values[:0], firstTwo.cells(p.fields[:0], line)
	for _, field := range p.fields {
		value, err := integer(field)
		if err != nil {
			return nil, fmt.Errorf("%s %s %w", what, quote(field), err)
		}
		p.watchRounding(field, value)
		p.values = append(p.values, value)
	}
	return p.values, nil
}

// parseAdjacency reads a vertex, perhaps with a colon, and its neighbours.
func (p *parser) parseAdjacency(line []byte) error {
	if _, length := leadingInteger(line); length > 0 && bytes.HasPrefix(line[length:], []byte(":")) && p.format == Adjacency {
		line = bytes.ReplaceAll(bytes.Replace(line, []byte(":"), []byte(" "), 1), []byte(","), []byte(" "))
	}
	labels, err := p.integersOn(line, "the vertex")
	if len(labels) == 0 {
		return err
	}
	if len(labels) == 1 {
		p.batch.Lone = append(p.batch.Lone, labels[0])
	}
	for _, neighbour := range labels[1:] {
		p.add(graph.Edge{From: labels[0], To: neighbour}, 1, p.bothWays)
	}
	return nil
}

// parseMatrixRow reads the edges from one vertex: the entries that are not zero.
func (p *parser) parseMatrixRow(line []byte) error {
	if p.fields = firstTwo.cells(p.fields[:0], line); len(p.fields) == 0 {
		return nil
	}
	if uint64(len(p.fields)) != p.vertices {
		return fmt.Errorf("the row has %d entries, and line %d makes the matrix %d wide", len(p.fields), p.declaredOn, p.vertices)
	}
	if p.row >= p.vertices {
		return fmt.Errorf("the matrix has more rows than its %d columns, but a graph's is square", p.vertices)
	}
	for column, field := range p.fields {
		value, err := number(field)
		if err != nil {
			return fmt.Errorf("the entry %s %w", quote(field), err)
		}
		if p.Weighted {
			if value, err = p.weight(field); err != nil {
				return err
			}
		}
		if value != 0 {
			p.add(graph.Edge{From: p.firstVertex + p.row, To: p.firstVertex + uint64(column)}, value, false)
		}
	}
	p.row++
	p.tally.Rows++
	return nil
}
