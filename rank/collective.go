package rank

import (
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/internal/engine"
)

// To add a collective, write a function here that calls collect. Inside, move values with
// x.send and x.receive during one x.Step or more, as Gather does. tree.go and reduce.go have
// those that piggyback small values on the agreement.

// Barrier returns once every survivor has called it.
func (w *World) Barrier() error {
	e := w.lock()
	defer e.Mu.Unlock()
	return w.group().Barrier()
}

// Broadcast returns the root's v on every rank.
func Broadcast[T any](w *World, root int, v T) (T, error) {
	return collect(w, "Broadcast", &root, func(x exchange[T]) (T, error) {
		var result T
		if w.Rank() == root {
			result = v
		}
		err := x.broadcast(root, &result)
		return result, err
	})
}

// BroadcastInto is Broadcast that sends the root's *v and stores it in the others'.
// If that is a slice with enough capacity, its memory is used again, and after an
// error it may hold a part of the root's.
func BroadcastInto[T any](w *World, root int, v *T) error {
	_, err := collect(w, "Broadcast", &root, func(x exchange[T]) (struct{}, error) { return struct{}{}, x.broadcast(root, v) })
	return err
}

// Reduce combines every survivor's v, and returns the result on the root and the
// zero value elsewhere. combine must be associative, and is applied in the order
// of the ranks. It gets copies, so it may change and return either argument. The
// result shares no memory with v.
func Reduce[T any](w *World, root int, v T, combine func(a, b T) T) (T, error) {
	return collect(w, "Reduce", &root, func(x exchange[T]) (T, error) { return x.reduce(root, v, combine) })
}

// Allreduce is Reduce with the same result on every rank.
func Allreduce[T any](w *World, v T, combine func(a, b T) T) (T, error) {
	return collect(w, "Allreduce", nil, func(x exchange[T]) (T, error) { return x.reduce(engine.Everyone, v, combine) })
}

// AllreduceEach combines the survivors' slices element by element, and stores the
// result in into on every rank. For a large slice of a type without pointers it is
// much faster than Allreduce, and takes next to no memory.
//
// combine gets two equally long pieces, and leaves in each element of the first its
// combination with that of the second, which it must neither change nor keep. That
// must be associative and commutative.
//
// The slices have one length, the same on all ranks, and must not overlap: from
// stays intact for another try, while after an error into may hold anything.
func AllreduceEach[E any](w *World, into, from []E, combine func(into, other []E)) error {
	if len(into) != len(from) || overlap(into, from) {
		return fmt.Errorf("%w: AllreduceEach needs two slices of one length that do not overlap, and got %d and %d elements", ErrArgument, len(into), len(from))
	}
	_, err := collect(w, fmt.Sprintf("AllreduceEach of %d ", len(from)), nil, func(x exchange[[]E]) (struct{}, error) {
		return struct{}{}, reduceEach(x, into, from, combine)
	})
	return err
}

// Gather returns every survivor's v on the root, and nil elsewhere. The slice is
// indexed by rank, and holds zero values for lost ranks.
func Gather[T any](w *World, root int, v T) ([]T, error) {
	return collect(w, "Gather", &root, func(x exchange[T]) (values []T, err error) {
		err = x.Step(func() { values = x.gather(root, v) })
		return values, err
	})
}

// Allgather is Gather with the same result on every rank. That shares no memory
// with v.
func Allgather[T any](w *World, v T) ([]T, error) {
	return collect(w, "Allgather", nil, func(x exchange[T]) ([]T, error) { return x.allgather(v) })
}

// Scatter returns the root's values[r] on each rank r. The root passes Size
// values, of which those for lost ranks are ignored, and the others may pass nil.
func Scatter[T any](w *World, root int, values []T) (T, error) {
	if w.Rank() == root && len(values) != w.Size() {
		var zero T
		return zero, w.lengthError("Scatter", len(values))
	}
	return collect(w, "Scatter", &root, func(x exchange[T]) (v T, err error) {
		err = x.Step(func() {
			if w.Rank() != root {
				x.receive(root, &v)
				return
			}
			x.scatter(values)
			v = values[root]
		})
		return v, err
	})
}

// Alltoall sends values[r] to each rank r, and returns what each sent here. Both
// slices have Size entries. Those of lost ranks are ignored, and zero.
func Alltoall[T any](w *World, values []T) ([]T, error) {
	if len(values) != w.Size() {
		return nil, w.lengthError("Alltoall", len(values))
	}
	return collect(w, "Alltoall", nil, func(x exchange[T]) (received []T, err error) {
		err = x.Step(func() {
			x.scatter(values)
			received = x.gather(w.Rank(), values[w.Rank()])
		})
		return received, err
	})
}

func (w *World) lengthError(name string, length int) error {
	return fmt.Errorf("%w: %s needs a value for each of the %d ranks, and got %d", ErrArgument, name, w.Size(), length)
}

// collect makes one collective call. root is nil if it has none.
func collect[T, R any](w *World, name string, root *int, steps func(exchange[T]) (R, error)) (R, error) {
	var zero R
	e := w.lock()
	defer e.Mu.Unlock()
	c := &w.group().Collective
	p, err := payloadOf[T](c.Codecs)
	if err == nil {
		err = c.Enter(name, root, &p.PayloadType)
	}
	if err != nil {
		return zero, err
	}
	defer e.Calls.Leave()
	result, err := steps(exchange[T]{c, p})
	if err != nil {
		return zero, err
	}
	return result, nil
}

func (x exchange[T]) gather(root int, v T) []T {
	if x.Rank != root {
		x.send(root, v)
		return nil
	}
	values := make([]T, x.Size)
	for place := range x.Survivors {
		if rank := x.At(place); rank == root {
			values[rank] = v
		} else {
			x.receive(rank, &values[rank])
		}
	}
	return values
}

// scatter starts with the next rank, so that not all send to the same one first.
func (x exchange[T]) scatter(values []T) {
	for i := 1; i < x.Survivors; i++ {
		to := x.At((x.Place + i) % x.Survivors)
		x.send(to, values[to])
	}
}

func reduceEach[E any](x exchange[[]E], into, from []E, combine func(into, other []E)) error {
	if x.payload.IsRun() && len(bytesOf(from)) > x.Limits.PiggybackBytes {
		size := int(unsafe.Sizeof(from[0]))
		elements := func(b []byte) []E { return unsafe.Slice((*E)(unsafe.Pointer(&b[0])), len(b)/size) }
		return x.ReduceEach(bytesOf(into), bytesOf(from), size, func(a, b []byte) { combine(elements(a), elements(b)) })
	}
	total, err := x.reduce(engine.Everyone, from, func(a, b []E) []E {
		combine(a, b)
		return a
	})
	if err == nil {
		copy(into, total)
	}
	return err
}

func bytesOf[E any](s []E) []byte {
	var element E
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*int(unsafe.Sizeof(element)))
}

func overlap[E any](a, b []E) bool {
	x, y := bytesOf(a), bytesOf(b)
	start := func(s []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(s))) }
	return len(x) > 0 && len(y) > 0 && start(x) < start(y)+uintptr(len(y)) && start(y) < start(x)+uintptr(len(x))
}
