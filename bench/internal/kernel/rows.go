package kernel

import "github.com/ftrun/ftrun/rank"

// Rows splits the job into rows of consecutive ranks, and times a sum of float64 in all of them
// at once. The barriers around the calls are the whole job's, so the time is the slowest row's.
func Rows(w *rank.World, rows int, b Bulk) (Result, error) {
	colour, members := rowOf(w.Rank(), w.Size(), rows)
	row, err := w.Split(colour, w.Rank())
	if err != nil {
		return Result{}, err
	}
	// The terms follow from the rank in the job, so that one row's sums are wrong in any other.
	mine := newTerms(w.Rank(), b.Bytes)
	sums := make([]float64, len(mine))
	result, err := b.time(w, "rows", func(n int) (err error) {
		mine[0] = float64(w.Rank() + n)
		if len(mine) > 1 {
			return rank.AllreduceEach(row, sums, mine, addEach)
		}
		sums[0], err = rank.Allreduce(row, mine[0], func(a, b float64) float64 { return a + b })
		return err
	}, func(n int) error { return checkSums(sums, len(mine), members, n) })
	result.Rows = rows
	return result, err
}

// rowOf returns the number of a rank's row, and the ranks in it. The lengths of the rows differ
// by at most one.
func rowOf(me, size, rows int) (row int, members rankRun) {
	row = me * rows / size
	first := func(row int) int { return (row*size + rows - 1) / rows }
	return row, rankRun{first: first(row), count: first(row+1) - first(row)}
}
