package codec

import (
	"fmt"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ftrun/ftrun/internal/wire"
)

// dynamicTypes lists the types that an interface may hold: those that every program
// has, so that a number can stand for them. The numbers are stored, so new types
// go at the end of the list, and so of parts.
type dynamicTypes struct {
	types []reflect.Type
	plans []*plan
	// parts lists the plans of those types and of their parts.
	parts []*plan
}

var dynamic = sync.OnceValue(func() *dynamicTypes {
	elements := []reflect.Type{reflect.TypeFor[any]()}
	for _, v := range []any{
		false, "", 0, int8(0), int16(0), int32(0), int64(0), uint(0), uint8(0), uint16(0), uint32(0), uint64(0),
		float32(0), float64(0), complex64(0), complex128(0), time.Time{}, time.Duration(0),
	} {
		elements = append(elements, reflect.TypeOf(v))
	}
	types := slices.Clone(elements[1:])
	for _, t := range elements {
		types = append(types, reflect.SliceOf(t), reflect.MapOf(reflect.TypeFor[string](), t))
	}
	var c compiler
	var plans []*plan
	for _, t := range types {
		plans = append(plans, c.compile(t))
	}
	return &dynamicTypes{types, plans, c.order}
})

// An interface is nil, or the array [number of its type, value].
func (e *encoder) dynamic(v any) {
	if v == nil {
		e.out = append(e.out, msgpcode.Nil)
		return
	}
	known := dynamic()
	i := slices.Index(known.types, reflect.TypeOf(v))
	if i < 0 {
		e.fail(fmt.Errorf("an interface holds a %T, but only basic types and slices and string-keyed maps of them can travel in one", v))
		return
	}
	e.out = wire.AppendUint(wire.AppendLength(e.out, wire.Array, 2), uint64(i))
	e.nested(known.plans[i], copyOf(reflect.ValueOf(v)), 1)
}

func (d *decoder) dynamic() any {
	if d.Nil() {
		return nil
	}
	d.expect(wire.Array, 2)
	i, plans := d.Uint(), dynamic().plans
	if i >= uint64(len(plans)) {
		d.Fail(fmt.Errorf("no type has number %d", i))
		return nil
	}
	value := reflect.New(plans[i].t)
	d.nested(plans[i], value.UnsafePointer(), 1)
	return value.Elem().Interface()
}
