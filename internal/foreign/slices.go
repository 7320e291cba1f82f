package foreign

import "github.com/ftrun/ftrun/rank"

// A Reduction is one of the collectives that combine a value from each survivor.
type Reduction int

// The reductions. Only ToRoot has a root.
const (
	ToAll Reduction = iota
	ToRoot
	Scan
	Exscan
)

// Collectives are those of package rank, and its Send, for values of any length in one datatype.
type Collectives interface {
	Send(w *rank.World, to, tag int, value []byte) error
	// Broadcast stores the root's value in the memory of value if that is enough.
	Broadcast(w *rank.World, root int, value []byte) ([]byte, error)
	Reduce(w *rank.World, how Reduction, root int, value []byte, combine Combine) ([]byte, error)
	ReduceScatter(w *rank.World, values [][]byte, combine Combine) ([]byte, error)
	Gather(w *rank.World, root int, value []byte) ([][]byte, error)
	Allgather(w *rank.World, value []byte) ([][]byte, error)
	Scatter(w *rank.World, root int, values [][]byte) ([]byte, error)
	Alltoall(w *rank.World, values [][]byte) ([][]byte, error)
}

// slicesOf has the values travel as an S.
type slicesOf[S ~[]E, E any] struct{}

func (slicesOf[S, E]) Send(w *rank.World, to, tag int, value []byte) error {
	return rank.Send(w, to, tag, S(elements[E](value)))
}

func (slicesOf[S, E]) Broadcast(w *rank.World, root int, value []byte) ([]byte, error) {
	s := S(elements[E](value))
	err := rank.BroadcastInto(w, root, &s)
	return memory(s), err
}

func (t slicesOf[S, E]) Reduce(w *rank.World, how Reduction, root int, value []byte, combine Combine) (_ []byte, err error) {
	s, typed := S(elements[E](value)), t.combining(w, combine)
	switch how {
	case ToAll:
		s, err = rank.Allreduce(w, s, typed)
	case ToRoot:
		s, err = rank.Reduce(w, root, s, typed)
	case Scan:
		s, err = rank.Scan(w, s, typed)
	case Exscan:
		s, err = rank.Exscan(w, s, typed)
	}
	return memory(s), err
}

func (t slicesOf[S, E]) ReduceScatter(w *rank.World, values [][]byte, combine Combine) ([]byte, error) {
	total, err := rank.ReduceScatter(w, t.typed(values), t.combining(w, combine))
	return memory(total), err
}

func (t slicesOf[S, E]) Gather(w *rank.World, root int, value []byte) ([][]byte, error) {
	return t.untyped(rank.Gather(w, root, S(elements[E](value))))
}

func (t slicesOf[S, E]) Allgather(w *rank.World, value []byte) ([][]byte, error) {
	return t.untyped(rank.Allgather(w, S(elements[E](value))))
}

func (t slicesOf[S, E]) Scatter(w *rank.World, root int, values [][]byte) ([]byte, error) {
	own, err := rank.Scatter(w, root, t.typed(values))
	return memory(own), err
}

func (t slicesOf[S, E]) Alltoall(w *rank.World, values [][]byte) ([][]byte, error) {
	return t.untyped(rank.Alltoall(w, t.typed(values)))
}

func (slicesOf[S, E]) combining(w *rank.World, combine Combine) func(a, b S) S {
	untyped := combine.orFail(w)
	return func(a, b S) S { return elements[E](untyped(memory(a), memory(b))) }
}

func (slicesOf[S, E]) typed(values [][]byte) []S {
	typed := make([]S, len(values))
	for i, value := range values {
		typed[i] = elements[E](value)
	}
	return typed
}

func (slicesOf[S, E]) untyped(typed []S, err error) ([][]byte, error) {
	values := make([][]byte, len(typed))
	for i, s := range typed {
		values[i] = memory(s)
	}
	return values, err
}
