package codec

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"
	"unsafe"
)

// A plan describes a type to the encoder, the decoder, the survey and the digester,
// each of which walks a value by its address.
type plan struct {
	t    reflect.Type
	kind reflect.Kind
	size uintptr
	how  treatment
	// isWord marks an integer of 64 bits. refers says that links lie in the value.
	flat, isWord, refers bool
	// err names the part of the type that cannot be sent.
	err error

	// fields are those of a struct that travel.
	fields []part
	// element is set for an array, a slice, a pointer or a map.
	element *plan
	// elementBytes is set for a slice of a flat type.
	elementBytes int
	// isMap marks the element of a map, which stands for the memory that the map points to.
	// It has the plans of the keys and values. exactKeys says that each key arrives equal.
	isMap, exactKeys bool
	key, value       *plan
	// plain is the plan that a type with a treatment would have without it, where needed.
	plain *plan
}

// A part is a field of a struct.
type part struct {
	plan   *plan
	offset uintptr
	blank  bool
}

// base returns the plan of an array's innermost elements, or else p.
func (p *plan) base() *plan {
	for p.kind == reflect.Array && p.how == byKind {
		p = p.element
	}
	return p
}

func (p *plan) valueAt(at unsafe.Pointer) reflect.Value { return reflect.NewAt(p.t, at).Elem() }

// copyOf returns the address of a shallow copy of v.
func copyOf(v reflect.Value) unsafe.Pointer {
	copied := reflect.New(v.Type())
	copied.Elem().Set(v)
	return copied.UnsafePointer()
}

// A compiler makes plans, also of types that cannot be sent. Its zero value is ready for use.
type compiler struct {
	// plans holds a type from the start of its compilation, which ends recursion.
	plans map[reflect.Type]*plan
	// order lists the plans as they were begun. The stored form has places in it.
	order []*plan
	// layout describes all that the encoding depends on, and no more.
	layout  strings.Builder
	hasRefs bool
}

func (c *compiler) compile(t reflect.Type) *plan {
	fmt.Fprintln(&c.layout, t, t.Kind())
	if p := c.plans[t]; p != nil {
		return p
	}
	if c.plans == nil {
		c.plans = map[reflect.Type]*plan{}
	}
	p := &plan{t: t, kind: t.Kind(), size: t.Size(), how: treatmentOf(t), flat: isFlat(t), refers: refers(t)}
	p.isWord = p.flat && p.kind <= reflect.Uintptr && p.size == 8
	c.plans[t], c.order = p, append(c.order, p)
	if p.how == byKind {
		c.addParts(p)
		return p
	}
	fmt.Fprintln(&c.layout, p.how)
	switch p.how {
	case asRef:
		pointer := c.compile(t.Field(1).Type)
		p.fields, p.err, c.hasRefs = []part{{plan: pointer}}, pointer.err, true
	case asLocation:
		c.addPlain(p)
	default:
	}
	return p
}

func (c *compiler) addPlain(p *plan) {
	p.plain = &plan{t: p.t, kind: p.kind, size: p.size}
	c.addParts(p.plain)
}

func (c *compiler) addParts(p *plan) {
	if p.flat {
		fmt.Fprintln(&c.layout, p.size)
	}
	switch t := p.t; p.kind {
	case reflect.Struct:
		c.addFields(p)
	case reflect.Map:
		key, value := c.compile(t.Key()), c.compile(t.Elem())
		p.element = &plan{t: t, size: 1, refers: true, isMap: true, exactKeys: isImmutable(key.t), key: key, value: value}
		p.err = cmp.Or(key.err, value.err)
	case reflect.Array, reflect.Slice, reflect.Pointer:
		p.element = c.compile(t.Elem())
		p.err = p.element.err
		if p.kind == reflect.Array {
			fmt.Fprintln(&c.layout, t.Len())
		} else if p.kind == reflect.Slice && p.element.flat {
			p.elementBytes = int(p.element.size)
		}
	case reflect.Interface:
		if t.NumMethod() > 0 {
			p.err = fmt.Errorf("the receiver could not tell which type is behind the interface %v", t)
		}
	case reflect.Chan, reflect.Func, reflect.UnsafePointer:
		p.err = fmt.Errorf("a %v cannot leave its process", t)
	default:
	}
}

func (c *compiler) addFields(p *plan) {
	for f := range p.t.Fields() {
		if skipped(f) {
			continue
		}
		if fmt.Fprintln(&c.layout, f.Name); p.flat {
			fmt.Fprintln(&c.layout, f.Offset)
		}
		field := c.compile(f.Type)
		if p.err == nil && field.err != nil {
			p.err = fmt.Errorf("field %s of %v: %w", f.Name, p.t, field.err)
		}
		p.fields = append(p.fields, part{field, f.Offset, f.Name == "_"})
	}
	fmt.Fprintln(&c.layout, len(p.fields))
}

func skipped(f reflect.StructField) bool { return f.Tag.Get("msgpack") == "-" }

func isFlat(t reflect.Type) bool { return knownTreatment(t) == byKind && consistsOf(t, isFlat) }

// A type with methods to encode itself may arrive as something else than its fields.
func isImmutable(t reflect.Type) bool {
	return isRef(t) || treatmentOf(t) == byKind && (t.Kind() == reflect.String || consistsOf(t, isImmutable))
}

// consistsOf reports whether t is a number, or an array or struct whose parts all match
// and travel.
func consistsOf(t reflect.Type, match func(reflect.Type) bool) bool {
	switch t.Kind() {
	case reflect.Array:
		return match(t.Elem())
	case reflect.Struct:
		for f := range t.Fields() {
			if skipped(f) || !match(f.Type) {
				return false
			}
		}
		return true
	default:
		return t.Kind() >= reflect.Bool && t.Kind() <= reflect.Complex128
	}
}
