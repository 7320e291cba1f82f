package foreign

import (
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/rank"
)

// The collectives in this file store their results in the program's buffers, as MPI's do. None
// changes its input unless it succeeds, even if that is in the buffer for the result. So the
// program can always call it again after a crash. Arguments that only the root needs may be
// zero elsewhere.

// Broadcast may leave a part of the root's elements in the buffer if it fails.
func Broadcast(w *rank.World, root int, b Buffer) error {
	received, err := b.Type.Broadcast(w, root, b.Bytes)
	if err != nil {
		return err
	}
	return b.fill(received, "the root")
}

// Reduce gives zeros to the first survivor in an Exscan.
func Reduce(w *rank.World, how Reduction, root int, from, into Buffer, o Operation) error {
	combine, err := o.on(from.Type)
	if err != nil {
		return err
	}
	if how == ToAll && o.User == nil {
		return reduceEach(w, from, into, from.Type.operations[o.Operator])
	}
	total, err := from.Type.Reduce(w, how, root, from.Bytes, combine)
	switch {
	case err != nil || how == ToRoot && w.Rank() != root:
		return err
	case how == Exscan && w.Rank() == w.Alive()[0]:
		clear(into.Bytes)
		return nil
	}
	return into.fillTotal(total)
}

func reduceEach(w *rank.World, from, into Buffer, combine func(into, other []byte)) error {
	total := into.Bytes
	if overlap(from.Bytes, total) {
		total = make([]byte, len(total))
	}
	if err := from.Type.reduceEach(w, total, from.Bytes, combine); err != nil {
		return err
	}
	return into.fillTotal(total)
}

func overlap(a, b []byte) bool {
	x, y := uintptr(unsafe.Pointer(unsafe.SliceData(a))), uintptr(unsafe.Pointer(unsafe.SliceData(b)))
	return x < y+uintptr(len(b)) && y < x+uintptr(len(a))
}

func (b Buffer) fillTotal(total []byte) error {
	if len(total) != len(b.Bytes) {
		return fmt.Errorf("%w: the ranks passed different counts to a reduction, where this one passed %d", rank.ErrMismatch, b.Count())
	}
	return b.fill(total, "")
}

// ReduceScatter stores the total of all survivors' parts for this rank.
func ReduceScatter(w *rank.World, from Parts, into Buffer, o Operation) error {
	combine, err := o.on(from.Type)
	if err != nil {
		return err
	}
	total, err := from.Type.ReduceScatter(w, from.Bytes, combine)
	if err != nil {
		return err
	}
	return into.fillTotal(total)
}

// Gather needs into only on the root.
func Gather(w *rank.World, root int, from Buffer, into Parts) error {
	received, err := from.Type.Gather(w, root, from.Bytes)
	if err != nil || w.Rank() != root {
		return err
	}
	return into.fill(w, received)
}

// Allgather is Gather to all.
func Allgather(w *rank.World, from Buffer, into Parts) error {
	received, err := from.Type.Allgather(w, from.Bytes)
	if err != nil {
		return err
	}
	return into.fill(w, received)
}

// Scatter needs from only on the root.
func Scatter(w *rank.World, root int, from Parts, into Buffer) error {
	received, err := into.Type.Scatter(w, root, from.Bytes)
	if err != nil {
		return err
	}
	return into.fill(received, "the root")
}

// Alltoall sends each survivor its part, and stores what each has sent.
func Alltoall(w *rank.World, from, into Parts) error {
	received, err := from.Type.Alltoall(w, from.Bytes)
	if err != nil {
		return err
	}
	return into.fill(w, received)
}
