package codec

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"reflect"
	"strings"
	"sync/atomic"
	"unsafe"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ftrun/ftrun/internal/wire"
)

// A Ref refers to a value that never changes. So Clone need not copy the value,
// Digest reads it once, and an encoding holds it once. Its name and fields are in
// fingerprints.
type Ref[T any] struct {
	// Refs cannot be compared, since the answer would depend on how they had travelled.
	_    [0]func() `msgpack:"-"`
	cell *cell[T]
}

type cell[T any] struct {
	// digest is zero until it is known. It comes first, so that it is found without T.
	digest atomic.Uint64 `msgpack:"-"` //nolint:unused // digester.ref reaches it by its address
	value  T
}

// NewRef does not copy v's memory.
func NewRef[T any](v T) Ref[T] { return Ref[T]{cell: &cell[T]{value: v}} }

// Get returns the zero T for the zero Ref.
func (r Ref[T]) Get() (v T) {
	if r.cell != nil {
		v = r.cell.value
	}
	return v
}

// isRef reports whether t is a Ref. Its memory is then one pointer, which the copies
// of a Ref have in common.
func isRef(t reflect.Type) bool {
	return t.PkgPath() == reflect.TypeFor[plan]().PkgPath() && strings.HasPrefix(t.Name(), "Ref[")
}

// A refAt is a Ref that is not zero.
type refAt struct {
	plan *plan
	cell unsafe.Pointer
}

// A refKey names a Ref's value in an encoding.
type refKey struct {
	t     reflect.Type
	label uint64
}

// refWriter is an encoder's record of Refs.
type refWriter struct {
	// aside, in a Clone, has the Refs put in list and not in the output.
	aside bool
	list  []refAt
	// labels numbers the values of an encoding that stands alone.
	labels map[refAt]uint64
	// peer is set for an encoding that may leave out what its receiver holds.
	peer *Peer
}

// label also reports whether the receiver needs the value.
func (w *refWriter) label(r refAt) (label uint64, needed bool, err error) {
	if w.peer != nil {
		return w.peer.label(r)
	}
	label, known := w.labels[r]
	if !known {
		if w.labels == nil {
			w.labels = map[refAt]uint64{}
		}
		label = uint64(len(w.labels))
		w.labels[r] = label
	}
	return label, !known, nil
}

// refReader is a decoder's record of Refs.
type refReader struct {
	// list is what the encoder of a Clone has set aside.
	list  []refAt
	cells map[refKey]unsafe.Pointer
}

// A Ref is nil, [label, value], or [label] if the receiver has the value. A label
// has a fixed width, so that the order of a map cannot change the length. In the
// stored form a Ref is a pointer like any other.
func (e *encoder) ref(p *plan, at unsafe.Pointer) {
	switch r, pointer := (refAt{p, *(*unsafe.Pointer)(at)}), p.fields[0].plan; {
	case e.graph != nil || r.cell == nil:
		e.value(pointer, at)
	case e.refs.aside:
		e.out, e.refs.list = wire.AppendLength(e.out, wire.Array, 0), append(e.refs.list, r)
	default:
		label, needed, err := e.refs.label(r)
		e.fail(err)
		values := 0
		if needed {
			values = 1
		}
		e.out = binary.BigEndian.AppendUint64(append(wire.AppendLength(e.out, wire.Array, 1+values), msgpcode.Uint64), label)
		e.nested(pointer.element, r.cell, values)
	}
}

func (d *decoder) ref(p *plan, at unsafe.Pointer) {
	cell, pointer := (*unsafe.Pointer)(at), p.fields[0].plan
	if d.graph != nil {
		*cell = d.pointer(pointer)
		return
	}
	if *cell = nil; d.Nil() {
		return
	}
	switch length := d.Length(wire.Array); {
	case length == 0 && len(d.refs.list) > 0:
		*cell, d.refs.list = d.refs.list[0].cell, d.refs.list[1:]
	case length == 1:
		*cell = d.refs.cells[refKey{p.t, d.Uint()}]
	case length == 2:
		key, arrived := refKey{p.t, d.Uint()}, reflect.New(pointer.element.t).UnsafePointer()
		if d.refs.cells == nil {
			d.refs.cells = map[refKey]unsafe.Pointer{}
		}
		// A value that came before, from another peer, is kept in place of this one.
		*cell = cmp.Or(d.refs.cells[key], arrived)
		d.refs.cells[key] = *cell
		d.nested(pointer.element, arrived, 1)
	}
	if *cell == nil {
		d.Fail(fmt.Errorf("the value of a %v is missing", p.t))
	}
}

func (d *digester) ref(p *plan, at unsafe.Pointer) {
	cell, pointer := *(*unsafe.Pointer)(at), p.fields[0].plan
	if d.graph != nil || cell == nil {
		d.value(pointer, at)
		return
	}
	known := (*atomic.Uint64)(cell)
	if known.Load() == 0 {
		sum, visits := d.sum, d.visits
		d.sum, d.visits = 0, 0
		if d.nested(pointer.element, cell, 1); d.err == nil {
			known.Store(max(d.sum, 1))
		}
		d.sum, d.visits = sum, visits
	}
	d.add(known.Load())
}
