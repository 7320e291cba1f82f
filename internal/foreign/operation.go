package foreign

import (
	"cmp"
	"fmt"
	"math"

	"github.com/ftrun/ftrun/rank"
)

// An Operator is one of MPI's predefined operations, by its name in the C header.
type Operator string

// The operators.
const (
	Sum        Operator = "FTRUN_SUM"
	Product    Operator = "FTRUN_PROD"
	Min        Operator = "FTRUN_MIN"
	Max        Operator = "FTRUN_MAX"
	LogicalAnd Operator = "FTRUN_LAND"
	LogicalOr  Operator = "FTRUN_LOR"
	LogicalXor Operator = "FTRUN_LXOR"
	BitAnd     Operator = "FTRUN_BAND"
	BitOr      Operator = "FTRUN_BOR"
	BitXor     Operator = "FTRUN_BXOR"
	MinAt      Operator = "FTRUN_MINLOC"
	MaxAt      Operator = "FTRUN_MAXLOC"
)

// Operators lists them in the order of their numbers in the C header.
var Operators = []Operator{Sum, Product, Min, Max, LogicalAnd, LogicalOr, LogicalXor, BitAnd, BitOr, BitXor, MinAt, MaxAt}

// An Operation combines buffers element by element.
type Operation struct {
	Operator Operator
	// User, if set, is the program's own. It gets whole buffers, and leaves its result in later.
	User func(earlier, later Buffer)
}

// on returns the operation for whole buffers. Two of different lengths give nothing, and so
// does whatever is combined with that. The result's length thus shows the mistake.
func (o Operation) on(t *Datatype) (Combine, error) {
	operation := t.operations[o.Operator]
	if o.User == nil && operation == nil {
		return nil, fmt.Errorf("%w: %s is not defined for %s", rank.ErrArgument, o.Operator, t.Name)
	}
	return func(earlier, later []byte) ([]byte, error) {
		switch {
		case len(earlier) != len(later) || len(later) == 0:
			return nil, nil
		case o.User != nil:
			o.User(Buffer{earlier, t}, Buffer{later, t})
			return later, nil
		}
		operation(earlier, later)
		return earlier, nil
	}, nil
}

type operations[E any] map[Operator]func(into, other []E)

type integer interface {
	int8 | int16 | int32 | int64 | uint8 | uint16 | uint32 | uint64
}

type ordered interface{ integer | float32 | float64 }

// The operations that large arrays are likely to get have loops of their own, with no call inside.
func arithmetic[E ordered | complex64 | complex128]() operations[E] {
	return operations[E]{Sum: add[E], Product: each(func(a, b E) E { return a * b })}
}

func add[E ordered | complex64 | complex128](into, other []E) {
	for i, v := range other[:len(into)] {
		into[i] += v
	}
}

func least[E ordered](into, other []E) {
	for i, v := range other[:len(into)] {
		into[i] = min(into[i], v)
	}
}

func greatest[E ordered](into, other []E) {
	for i, v := range other[:len(into)] {
		into[i] = max(into[i], v)
	}
}

func each[E any](combine func(a, b E) E) func(into, other []E) {
	return func(into, other []E) {
		for i, v := range other[:len(into)] {
			into[i] = combine(into[i], v)
		}
	}
}

func realOperations[E ordered]() operations[E] {
	all := arithmetic[E]()
	all[Min], all[Max] = least[E], greatest[E]
	return all
}

func integerOperations[E integer]() operations[E] {
	all := realOperations[E]()
	all[BitAnd] = each(func(a, b E) E { return a & b })
	all[BitOr] = each(func(a, b E) E { return a | b })
	all[BitXor] = each(func(a, b E) E { return a ^ b })
	for operator, logic := range logical {
		all[operator] = each(func(a, b E) E {
			if logic(a != 0, b != 0) {
				return 1
			}
			return 0
		})
	}
	return all
}

var logical = map[Operator]func(a, b bool) bool{
	LogicalAnd: func(a, b bool) bool { return a && b },
	LogicalOr:  func(a, b bool) bool { return a || b },
	LogicalXor: func(a, b bool) bool { return a != b },
}

func boolOperations() operations[bool] {
	all := operations[bool]{}
	for operator, logic := range logical {
		all[operator] = each(logic)
	}
	return all
}

// A located is a value and where it was found, laid out as C lays out such a struct.
type located[V ordered] struct {
	value V
	index int32
}

// locationOperations take the lower index among equal values. A NaN wins, as it does in Min and Max.
func locationOperations[V ordered]() operations[located[V]] {
	first := func(sign int) func(into, other []located[V]) {
		return each(func(a, b located[V]) located[V] {
			// Compare puts a NaN first, which must hold for either sign.
			order := cmp.Compare(a.value, b.value)
			if !math.IsNaN(float64(a.value)) && !math.IsNaN(float64(b.value)) {
				order *= sign
			}
			if cmp.Or(order, cmp.Compare(a.index, b.index)) <= 0 {
				return a
			}
			return b
		})
	}
	return operations[located[V]]{MinAt: first(1), MaxAt: first(-1)}
}
