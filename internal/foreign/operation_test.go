package foreign_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

type references[E any] map[foreign.Operator]func(a, b E) E

// checkOperators has two ranks combine every pair of the values. Operators without a reference must be refused.
func checkOperators[E any](t *testing.T, datatype *foreign.Datatype, values []E, want references[E]) *foreign.Datatype {
	var inputs [2][]E
	for _, a := range values {
		for _, b := range values {
			inputs[0], inputs[1] = append(inputs[0], a), append(inputs[1], b)
		}
	}
	simulate(t, 2, func(w *rank.World) error {
		for _, operator := range foreign.Operators {
			// These take different paths, and both give rank 1 the total.
			for _, how := range []foreign.Reduction{foreign.ToAll, foreign.Scan} {
				got := make([]E, len(inputs[0]))
				err := foreign.Reduce(w, how, 0, bufferOf(datatype, inputs[w.Rank()]), bufferOf(datatype, got), foreign.Operation{Operator: operator})
				if defined := want[operator] != nil; defined && err != nil || !defined && !errors.Is(err, rank.ErrArgument) {
					t.Errorf("%s on %s gives the error %v", operator, datatype.Name, err)
				} else if defined && w.Rank() == 1 {
					for i, a := range inputs[0] {
						// As texts, NaNs are equal.
						if b := inputs[1][i]; fmt.Sprint(got[i]) != fmt.Sprint(want[operator](a, b)) {
							t.Errorf("%s on %s makes %v of %v and %v", operator, datatype.Name, got[i], a, b)
						}
					}
				}
			}
		}
		return nil
	})
	return datatype
}

func choose[E any](condition bool, yes, no E) E {
	if condition {
		return yes
	}
	return no
}

type integer interface {
	int8 | int16 | int32 | int64 | uint8 | uint16 | uint32 | uint64
}

func arithmetic[E integer | float32 | float64 | complex64 | complex128](more references[E]) references[E] {
	all := references[E]{foreign.Sum: func(a, b E) E { return a + b }, foreign.Product: func(a, b E) E { return a * b }}
	maps.Copy(all, more)
	return all
}

func checkInteger[E integer](t *testing.T, datatype *foreign.Datatype) *foreign.Datatype {
	highBit := E(1) << (8*datatype.Size - 1)
	return checkOperators(t, datatype, []E{0, 1, 6, ^E(0), highBit, highBit - 1}, arithmetic(references[E]{
		foreign.Min:        func(a, b E) E { return choose(a < b, a, b) },
		foreign.Max:        func(a, b E) E { return choose(a > b, a, b) },
		foreign.LogicalAnd: func(a, b E) E { return choose[E](a != 0 && b != 0, 1, 0) },
		foreign.LogicalOr:  func(a, b E) E { return choose[E](a != 0 || b != 0, 1, 0) },
		foreign.LogicalXor: func(a, b E) E { return choose[E]((a == 0) != (b == 0), 1, 0) },
		foreign.BitAnd:     func(a, b E) E { return a & b },
		foreign.BitOr:      func(a, b E) E { return a | b },
		foreign.BitXor:     func(a, b E) E { return a ^ b },
	}))
}

func isNaN[E int32 | int64 | float32 | float64](v E) bool { return math.IsNaN(float64(v)) }

func checkFloat[E float32 | float64](t *testing.T, datatype *foreign.Datatype) *foreign.Datatype {
	return checkOperators(t, datatype, []E{0, 1.5, -2, E(math.Inf(1)), E(math.NaN())}, arithmetic(references[E]{
		foreign.Min: func(a, b E) E { return choose(isNaN(a) || a < b, a, b) },
		foreign.Max: func(a, b E) E { return choose(isNaN(a) || a > b, a, b) },
	}))
}

type pair[V any] struct {
	value V
	index int32
}

func checkPair[V int32 | int64 | float32 | float64](t *testing.T, datatype *foreign.Datatype, values ...V) *foreign.Datatype {
	var pairs []pair[V]
	for _, v := range values {
		pairs = append(pairs, pair[V]{v, -1}, pair[V]{v, 4})
	}
	by := func(beats func(a, b V) bool) func(a, b pair[V]) pair[V] {
		return func(a, b pair[V]) pair[V] {
			if a.value == b.value || isNaN(a.value) && isNaN(b.value) {
				return choose(a.index < b.index, a, b)
			}
			return choose(isNaN(a.value) || beats(a.value, b.value), a, b)
		}
	}
	return checkOperators(t, datatype, pairs, references[pair[V]]{
		foreign.MinAt: by(func(a, b V) bool { return a < b }), foreign.MaxAt: by(func(a, b V) bool { return a > b }),
	})
}

func TestEachOperatorOnEachDatatype(t *testing.T) {
	checked := []*foreign.Datatype{
		checkInteger[int8](t, foreign.Int8), checkInteger[int16](t, foreign.Int16),
		checkInteger[int32](t, foreign.Int32), checkInteger[int64](t, foreign.Int64),
		checkInteger[uint8](t, foreign.Uint8), checkInteger[uint16](t, foreign.Uint16),
		checkInteger[uint32](t, foreign.Uint32), checkInteger[uint64](t, foreign.Uint64),
		checkFloat[float32](t, foreign.Float32), checkFloat[float64](t, foreign.Float64),
		checkOperators(t, foreign.Complex64, []complex64{1, 2 + 3i, -1i}, arithmetic[complex64](nil)),
		checkOperators(t, foreign.Complex128, []complex128{1, 2 + 3i, -1i}, arithmetic[complex128](nil)),
		checkOperators(t, foreign.Bool, []bool{false, true}, references[bool]{
			foreign.LogicalAnd: func(a, b bool) bool { return a && b },
			foreign.LogicalOr:  func(a, b bool) bool { return a || b },
			foreign.LogicalXor: func(a, b bool) bool { return a != b },
		}),
		checkPair[int32](t, foreign.Int32At, -3, 5), checkPair[int64](t, foreign.Int64At, math.MinInt64, 1<<40),
		checkPair(t, foreign.Float32At, -3, 5, float32(math.NaN())), checkPair(t, foreign.Float64At, -3, 5, math.NaN()),
		checkOperators(t, foreign.Pickle, []byte{1}, nil),
	}
	if !slices.Equal(checked, foreign.Datatypes) {
		t.Error("the list of datatypes has changed")
	}
}
