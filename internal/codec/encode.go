package codec

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"unsafe"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ftrun/ftrun/internal/wire"
)

// pieceBytes is the most that an encoder gathers in one piece of memory, and keeps
// for the next value. One growing slice would take several times MaxBytes on its
// way to being refused.
const pieceBytes = 1 << 20

var errBeyondFormat = errors.New("value takes 4 GiB or more, or contains itself")

// An encoder's output is its pieces and then out.
type encoder struct {
	pieces [][]byte
	// sealed is the length of the pieces.
	sealed int
	out    []byte
	depth  int
	err    error
	// whole is set where out is the caller's, and takes all the output.
	whole bool
	refs  refWriter
	// graph is set for the stored form.
	graph *graphWriter
}

func (e *encoder) reset() { *e = encoder{out: e.out[:0]} }

func (e *encoder) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}

// fits reports whether encoding may go on with n more bytes.
func (e *encoder) fits(n int) bool {
	if len(e.out)+n > pieceBytes {
		e.overflow(n)
	}
	return e.err == nil
}

func (e *encoder) overflow(coming int) {
	if e.whole {
		if uint64(len(e.out)+coming) > math.MaxUint32 {
			e.fail(errBeyondFormat)
		}
		return
	}
	if e.sealed+len(e.out)+coming > MaxBytes {
		e.fail(ErrTooLarge)
	}
	if e.err == nil {
		e.keep(e.out)
	}
	e.out = e.out[:0]
}

func (e *encoder) keep(run []byte) {
	e.pieces, e.sealed = append(e.pieces, slices.Clone(run)), e.sealed+len(run)
}

func (e *encoder) write(run []byte) {
	switch {
	case !e.fits(len(run)):
	case len(run) > pieceBytes && !e.whole:
		e.keep(run)
	default:
		e.out = append(e.out, run...)
	}
}

// finish returns the output, which tailBytes will follow.
func (e *encoder) finish(tailBytes int) ([]byte, error) {
	if e.sealed+len(e.out)+tailBytes > MaxBytes {
		e.fail(ErrTooLarge)
	}
	pieces := e.pieces
	if e.pieces = nil; e.err != nil || pieces == nil {
		return e.out, e.err
	}
	return slices.Concat(append(pieces, e.out)...), nil
}

func (e *encoder) value(p *plan, at unsafe.Pointer) {
	switch {
	case p.flat:
		e.bytes(wire.Bin, bytesAt(at, p.size))
	case p.how != byKind:
		e.special(p, at)
	case p.kind == reflect.String:
		e.bytes(wire.Str, bytesOf(*(*string)(at)))
	case p.kind == reflect.Struct:
		e.out = wire.AppendLength(e.out, wire.Array, len(p.fields))
		for i := 0; i < len(p.fields) && e.fits(0); i++ {
			e.value(p.fields[i].plan, unsafe.Add(at, p.fields[i].offset))
		}
	case p.kind == reflect.Array:
		e.out = wire.AppendLength(e.out, wire.Array, p.t.Len())
		for i := uintptr(0); i < uintptr(p.t.Len()) && e.fits(0); i++ {
			e.value(p.element, unsafe.Add(at, i*p.element.size))
		}
	case p.kind == reflect.Interface:
		e.dynamic(*(*any)(at))
	default:
		// A pointer is an array of the one value that it points to.
		switch l := linkAt(p, at); {
		case l.at == nil:
			e.out = append(e.out, msgpcode.Nil)
		case e.graph != nil && e.graph.link(e, l, p.kind == reflect.Slice):
		case p.elementBytes > 0:
			e.bytes(wire.Bin, (*slice)(at).bytes(p))
		case p.kind == reflect.Map:
			e.entries(l.plan, p.valueAt(at))
		default:
			e.out = wire.AppendLength(e.out, wire.Array, l.length)
			e.nested(l.plan, l.at, l.length)
		}
	}
}

func (e *encoder) bytes(f wire.Family, run []byte) {
	e.out = wire.AppendLength(e.out, f, len(run))
	e.write(run)
}

// nested encodes values that lie side by side, and are reached through a pointer,
// slice, map or interface. The depth limit also ends a cycle.
func (e *encoder) nested(p *plan, first unsafe.Pointer, length int) {
	if e.depth++; e.depth > wire.MaxDepth && length > 0 {
		e.fail(wire.ErrTooDeep)
	}
	for i := 0; i < length && e.fits(0); i++ {
		e.value(p, unsafe.Add(first, uintptr(i)*p.size))
	}
	e.depth--
}
