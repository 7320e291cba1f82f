package graphfile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Format is a way to write a graph.
type Format string

// The formats, by the names that users give them.
const (
	// Edges has an edge on each line.
	Edges Format = "edges"
	// Headed is Edges under a row of numbers that is no edge, such as a size.
	Headed Format = "headed"
	// Adjacency has a vertex and its neighbours on each line.
	Adjacency Format = "adjacency"
	// Matrix has a row of the adjacency matrix on each line.
	Matrix       Format = "matrix"
	METIS        Format = "metis"
	MatrixMarket Format = "mtx"
	DIMACS       Format = "dimacs"
	Pajek        Format = "pajek"
	UCINET       Format = "ucinet"
	TNTP         Format = "tntp"
)

// FormatNames lists the formats for a message.
const FormatNames = "edges, headed, adjacency, matrix, metis, mtx, dimacs, pajek, ucinet or tntp"

// Options settles what a file leaves open. The zero value goes by the file alone.
type Options struct {
	Format Format
	// Columns is empty, or has the numbers from 1, or the names, of the columns
	// for the two vertices and perhaps the weight.
	Columns []string
	// Directed and Undirected say that the user has chosen the direction.
	Directed, Undirected bool
	// Weighted asks for the weights, which are otherwise not looked at.
	Weighted bool
}

// Check reports options that make no sense for any file.
func (o Options) Check() error {
	switch {
	case !slices.Contains([]Format{"", Edges, Headed, Adjacency, Matrix, METIS, MatrixMarket, DIMACS, Pajek, UCINET, TNTP}, o.Format):
		return fmt.Errorf("--format needs %s, not %q", FormatNames, o.Format)
	case o.Weighted && o.Format == Adjacency:
		return errors.New("--weighted needs weights, and --format adjacency has none")
	case o.Columns == nil:
		return nil
	case !o.allowsEdgeList() && o.Format != TNTP:
		return fmt.Errorf("--columns goes with an edge list, not with --format %s", o.Format)
	case len(o.Columns) == 3 && !o.Weighted:
		return errors.New("--columns names a weight, which only --weighted uses")
	}
	valid := len(o.Columns) == 2 || len(o.Columns) == 3
	for i, column := range o.Columns {
		n, err := strconv.Atoi(column)
		valid = valid && column != "" && (err != nil || n > 0) && !slices.Contains(o.Columns[:i], column)
	}
	if !valid {
		return fmt.Errorf("--columns needs FROM,TO or FROM,TO,WEIGHT, as different names or numbers from 1, not %q", strings.Join(o.Columns, ","))
	}
	return nil
}

func (o Options) allowsEdgeList() bool {
	return o.Format == "" || o.Format == Edges || o.Format == Headed
}

// guessing reports whether the user has left the file's shape to be found out.
func (o Options) guessing() bool { return o.Format == "" && o.Columns == nil }
