package codec

import (
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// entriesOf yields the addresses of a copy of each key and value, which the next overwrites.
func entriesOf(p *plan, m reflect.Value) iter.Seq2[unsafe.Pointer, unsafe.Pointer] {
	return func(yield func(key, value unsafe.Pointer) bool) {
		key, value := reflect.New(p.key.t), reflect.New(p.value.t)
		var entry reflect.MapIter
		for entry.Reset(m); entry.Next(); {
			key.Elem().SetIterKey(&entry)
			value.Elem().SetIterValue(&entry)
			if !yield(key.UnsafePointer(), value.UnsafePointer()) {
				return
			}
		}
	}
}

func (e *encoder) entries(p *plan, m reflect.Value) {
	if !p.exactKeys {
		e.fail(checkKeys(m, p.key))
	}
	e.out = wire.AppendLength(e.out, wire.Map, m.Len())
	for key, value := range entriesOf(p, m) {
		e.nested(p.key, key, 1)
		if e.nested(p.value, value, 1); e.err != nil {
			return
		}
	}
}

func (d *decoder) entries(p *plan, m reflect.Value) {
	entries := d.Length(wire.Map)
	key, value := reflect.New(p.key.t), reflect.New(p.value.t)
	for i := 0; i < entries && d.Err == nil; i++ {
		key.Elem().SetZero()
		value.Elem().SetZero()
		d.nested(p.key, key.UnsafePointer(), 1)
		d.nested(p.value, value.UnsafePointer(), 1)
		d.insert(m, key.Elem(), value.Elem())
	}
}

// mapAt returns the map of plan p whose memory is the pointer m.
func mapAt(p *plan, m unsafe.Pointer) reflect.Value { return p.valueAt(unsafe.Pointer(&m)) }

// checkKeys refuses a map in which the receiver could not find each entry.
func checkKeys(m reflect.Value, keyPlan *plan) error {
	t := m.Type()
	arrived := reflect.MakeMapWithSize(reflect.MapOf(t.Key(), reflect.TypeFor[bool]()), m.Len())
	key := reflect.New(t.Key())
	var e encoder
	for entry := m.MapRange(); entry.Next(); {
		key.Elem().SetIterKey(entry)
		if holdsPointer(keyPlan, key.UnsafePointer()) {
			return fmt.Errorf("a key of a %v holds a pointer, which would equal no other in the receiver", t)
		}
		e.reset()
		e.value(keyPlan, key.UnsafePointer())
		data, err := e.finish(0)
		if err != nil {
			return err
		}
		d := decoder{Cursor: wire.Cursor{Rest: data}}
		key.Elem().SetZero()
		d.value(keyPlan, key.UnsafePointer())
		if d.insert(arrived, key.Elem(), reflect.ValueOf(true)); d.Err != nil {
			return fmt.Errorf("in a %v: %w", t, d.Err)
		}
	}
	return nil
}

// holdsPointer reports whether a key is compared by an address that would be copied.
func holdsPointer(p *plan, key unsafe.Pointer) bool {
	switch {
	case p.how != byKind:
		return false
	case p.kind == reflect.Struct:
		return slices.ContainsFunc(p.fields, func(f part) bool { return holdsPointer(f.plan, unsafe.Add(key, f.offset)) })
	case p.kind == reflect.Array:
		for i := range uintptr(p.t.Len()) {
			if holdsPointer(p.element, unsafe.Add(key, i*p.element.size)) {
				return true
			}
		}
	}
	return p.kind == reflect.Pointer && *(*unsafe.Pointer)(key) != nil
}

// insert adds an entry whose key must be new.
func (d *decoder) insert(m, key, value reflect.Value) {
	if !key.Comparable() {
		d.Fail(errors.New("a map key is not comparable"))
		return
	}
	before := m.Len()
	if m.SetMapIndex(key, value); m.Len() == before {
		d.Fail(fmt.Errorf("two map keys would both arrive as %v", key))
	}
}
