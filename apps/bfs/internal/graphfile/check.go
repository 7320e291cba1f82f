package graphfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// Check implements graph.Input.
func (f *File) Check(tallies []graph.Tally) ([]string, error) {
	for _, tally := range tallies {
		if tally.InputBytes != f.size {
			return nil, fmt.Errorf("%s: is not the same file on every rank: it has %d bytes on one and %d on another",
				f.name, min(f.size, tally.InputBytes), max(f.size, tally.InputBytes))
		}
	}
	remarks, fault := f.judge(tallies)
	if fault != nil {
		return nil, errors.New(f.place(fault))
	}
	var notes []string
	for _, r := range remarks {
		notes = append(notes, f.place(r))
	}
	return notes, nil
}

// judge applies what takes the whole file to see.
func (h head) judge(tallies []graph.Tally) (notes []*remark, fault *remark) {
	whole := graph.Tally{Lines: h.lines}
	for _, tally := range tallies {
		if addTally(&whole, tally); tally.Fault != "" {
			return nil, remarkf(whole.Lines, "%s", tally.Fault)
		}
	}
	h.notes = slices.Clone(h.notes)
	for _, doubt := range whole.Doubts {
		h.notef(doubt.Line, "%s", doubt.Cause)
	}
	if whole.GroupedLine > 0 && (whole.DecimalCommas || h.table.separator == ';') {
		h.notef(whole.GroupedLine, "took the point in a weight for a decimal point, but in a file with semicolons or decimal commas it could group thousands; if so, remove such points")
	}
	switch {
	case h.format == METIS:
		fault = h.judgeMETIS(whole)
	case cmp.Or(h.rows, h.format) == Matrix && whole.Rows < h.vertices, h.format == Pajek && whole.Rows > 0 && whole.Rows%h.vertices > 0:
		fault = remarkf(whole.Lines, "the matrix has %d rows and %d columns, but a graph's is square", whole.Rows, h.vertices)
	case whole.Edges < h.edges:
		fault = remarkf(whole.Lines, "the file is truncated: it ends after %d of the %d edges that line %d declares",
			whole.Edges, h.edges, h.declaredOn)
	case whole.Edges > h.edges && (h.format == MatrixMarket || h.format == DIMACS):
		fault = remarkf(h.declaredOn, "declares %d edges, but the file holds %d", h.edges, whole.Edges)
	}
	fault = cmp.Or(fault, h.judgeRounding(whole.Signs))
	return h.notes, fault
}

// addTally extends whole by the next share.
func addTally(whole *graph.Tally, next graph.Tally) {
	for _, doubt := range next.Doubts {
		whole.AddDoubt(whole.Lines+doubt.Line, doubt.Cause)
	}
	if whole.GroupedLine == 0 && next.GroupedLine > 0 {
		whole.GroupedLine = whole.Lines + next.GroupedLine
	}
	whole.DecimalCommas = whole.DecimalCommas || next.DecimalCommas
	if next.ShortDigits > whole.ShortDigits {
		whole.ShortDigits, whole.Short, whole.ShortLine = next.ShortDigits, next.Short, whole.Lines+next.ShortLine
	}
	whole.LargestFull, whole.LargestShort = max(whole.LargestFull, next.LargestFull), max(whole.LargestShort, next.LargestShort)
	whole.Coarse, whole.Fine = whole.Coarse+next.Coarse, whole.Fine+next.Fine
	whole.Rows, whole.Listed = whole.Rows+next.Rows, whole.Listed+next.Listed
	whole.Loops, whole.Balance = whole.Loops+next.Loops, whole.Balance+next.Balance
	whole.Lines, whole.Edges = whole.Lines+next.Lines, whole.Edges+next.Edges
}
