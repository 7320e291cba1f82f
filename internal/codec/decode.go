package codec

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// A decoder reads what an encoder wrote, and trusts none of it.
type decoder struct {
	wire.Cursor
	depth int
	refs  refReader
	// graph is set for the stored form.
	graph *graphReader
}

func (d *decoder) value(p *plan, at unsafe.Pointer) {
	switch {
	case p.flat:
		d.expect(wire.Bin, int(p.size))
		copy(bytesAt(at, p.size), d.Take(int(p.size)))
	case p.how != byKind:
		d.special(p, at)
	case p.kind == reflect.Slice:
		d.slice(p, (*slice)(at))
	case p.kind == reflect.String:
		*(*string)(at) = string(d.Take(d.Length(wire.Str)))
	case p.kind == reflect.Struct:
		d.expect(wire.Array, len(p.fields))
		for _, field := range p.fields {
			d.value(field.plan, unsafe.Add(at, field.offset))
		}
	case p.kind == reflect.Array:
		d.expect(wire.Array, p.t.Len())
		for i := range uintptr(p.t.Len()) {
			d.value(p.element, unsafe.Add(at, i*p.element.size))
		}
	case p.kind == reflect.Interface:
		*(*any)(at) = d.dynamic()
	default:
		*(*unsafe.Pointer)(at) = d.pointer(p)
	}
}

// pointer reads a pointer or a map.
func (d *decoder) pointer(p *plan) unsafe.Pointer {
	switch {
	case d.marked(markView):
		return d.graph.view(d, link{plan: p.element}, false).at
	case d.Nil():
		return nil
	case p.kind == reflect.Map:
		m := reflect.MakeMap(p.t)
		d.entries(p.element, m)
		return m.UnsafePointer()
	}
	d.expect(wire.Array, 1)
	target := reflect.New(p.element.t).UnsafePointer()
	d.nested(p.element, target, 1)
	return target
}

func (d *decoder) slice(p *plan, s *slice) {
	switch {
	case d.graph != nil && d.graph.slice(d, p, s):
	case d.Nil():
		*s = slice{}
	case p.elementBytes > 0:
		run := d.Take(d.Length(wire.Bin))
		if len(run)%p.elementBytes != 0 {
			d.Fail(fmt.Errorf("%d bytes are no %v", len(run), p.t))
			return
		}
		copy(s.resize(p, len(run)/p.elementBytes), run)
	default:
		s.resize(p, d.Length(wire.Array))
		p.valueAt(unsafe.Pointer(s)).Clear()
		d.nested(p.element, s.data, s.length)
	}
}

// nested is the reverse of encoder.nested.
func (d *decoder) nested(p *plan, first unsafe.Pointer, length int) {
	if d.depth++; d.depth > wire.MaxDepth && length > 0 {
		d.Fail(wire.ErrTooDeep)
	}
	for i := 0; i < length && d.Err == nil; i++ {
		d.value(p, unsafe.Add(first, uintptr(i)*p.size))
	}
	d.depth--
}

// expect reads the start of a value whose length the type fixes.
func (d *decoder) expect(f wire.Family, length int) {
	if n := d.Length(f); n != length {
		d.Fail(fmt.Errorf("value has length %d, not %d", n, length))
	}
}
