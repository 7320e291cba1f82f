package rank_test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// concatenate is not commutative, so a result shows the order of its values.
func concatenate(a, b []int) []int { return append(a, b...) }

// checkScans has each survivor give its rank, so that the results are the beginnings of alive.
func checkScans(w *rank.World, alive []int) error {
	place := slices.Index(alive, w.Rank())
	var before []int
	if place > 0 {
		before = alive[:place]
	}
	inclusive, scanErr := rank.Scan(w, []int{w.Rank()}, concatenate)
	exclusive, exscanErr := rank.Exscan(w, []int{w.Rank()}, concatenate)
	return errors.Join(scanErr, equal(inclusive, alive[:place+1]), exscanErr, equal(exclusive, before))
}

// checkReduceScatter uses slices whose lengths depend on both ranks, and may be zero.
func checkReduceScatter(w *rank.World, alive []int) error {
	value := func(from, to int) []int { return slices.Repeat([]int{100*from + to}, (1+from+to)%3) }
	values := make([][]int, w.Size())
	for to := range values {
		values[to] = value(w.Rank(), to)
	}
	want := []int{}
	for _, from := range alive {
		want = append(want, value(from, w.Rank())...)
	}
	got, err := rank.ReduceScatter(w, values, concatenate)
	return errors.Join(err, equal(got, want))
}

func TestScansAndReduceScatterCombineInOrder(t *testing.T) {
	everyone := []int{0, 1, 2, 3, 4, 5, 6, 7}
	for _, ranks := range []int{1, 2, 3, 7, 8} {
		run(t, ranks, func(w *rank.World) error {
			return errors.Join(checkScans(w, everyone[:ranks]), checkReduceScatter(w, everyone[:ranks]))
		})
	}
}

func TestScansAndReduceScatterLeaveOutLostRanks(t *testing.T) {
	for _, alive := range [][]int{{1, 2, 3, 4, 5, 6}, {0, 1, 3, 4, 5}, {4}} {
		run(t, 7, func(w *rank.World) error {
			if !slices.Contains(alive, w.Rank()) {
				ranktest.CrashHere()
			}
			// The crashes may be reported one at a time.
			for len(w.Alive()) > len(alive) {
				if _, err := rank.Scan(w, 1, add); !rank.IsCrash(err) {
					return errors.Join(errors.New("no crash was reported"), err)
				}
			}
			return errors.Join(checkScans(w, alive), checkReduceScatter(w, alive))
		})
	}
}

func TestReduceScatterGroupsAsReduceDoes(t *testing.T) {
	bracket := func(a, b string) string { return "(" + a + " " + b + ")" }
	for _, ranks := range []int{1, 2, 3, 7, 8} {
		run(t, ranks, func(w *rank.World) error {
			values := make([]string, ranks)
			for to := range values {
				values[to] = fmt.Sprintf("%d>%d", w.Rank(), to)
			}
			got, err := rank.ReduceScatter(w, values, bracket)
			for root, v := range values {
				want, reduceErr := rank.Reduce(w, root, v, bracket)
				if err = errors.Join(err, reduceErr); root == w.Rank() {
					err = errors.Join(err, equal(got, want))
				}
			}
			return err
		})
	}
}

func TestReduceScatterRefusesAWrongLength(t *testing.T) {
	run(t, 3, func(w *rank.World) error {
		// The others do not make these calls, so a refused one must take no step.
		if w.Rank() == 1 {
			for _, length := range []int{0, 2, 4} {
				_, err := rank.ReduceScatter(w, make([]int, length), add)
				if err := refused(err, rank.ErrArgument, fmt.Sprint("ReduceScatter needs a value for each of the 3 ranks, and got ", length)); err != nil {
					return err
				}
			}
		}
		return checkReduceScatter(w, []int{0, 1, 2})
	})
}

// An indirect is a number whose zero value cannot be encoded.
type indirect struct{ n *int }

func (v *indirect) MarshalBinary() ([]byte, error) {
	if v.n == nil {
		return nil, errors.New("no rank gave this value")
	}
	return []byte(strconv.Itoa(*v.n)), nil
}

func (v *indirect) UnmarshalBinary(data []byte) error {
	n, err := strconv.Atoi(string(data))
	v.n = &n
	return err
}

func TestAValueThatACrashKeptAwayReachesNoCodeOfTheProgram(t *testing.T) {
	sum := func(a, b indirect) indirect { return indirect{new(*a.n + *b.n)} }
	one := indirect{new(1)}
	for name, call := range map[string]func(*rank.World) (indirect, error){
		"Scan":   func(w *rank.World) (indirect, error) { return rank.Scan(w, one, sum) },
		"Exscan": func(w *rank.World) (indirect, error) { return rank.Exscan(w, one, sum) },
		"ReduceScatter": func(w *rank.World) (indirect, error) {
			return rank.ReduceScatter(w, slices.Repeat([]indirect{one}, w.Size()), sum)
		},
	} {
		t.Run(name, func(t *testing.T) {
			// Of four ranks, rank 2 has both a parent and a child in the tree.
			for victim := range 4 {
				run(t, 4, func(w *rank.World) error {
					if w.Rank() == victim {
						ranktest.CrashHere()
					}
					_, err := call(w)
					if err != nil && !rank.IsCrash(err) {
						return err
					}
					return equal(lostBy(err), []int{victim})
				})
			}
		})
	}
}
