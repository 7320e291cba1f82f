package explore

import (
	"encoding/binary"
	"fmt"
	"reflect"
)

// id numbers a distinct value: a state of a process or a judge, an input, or a
// list of events.
type id int32

// A catalogue numbers values by their contents, unexported fields included, so
// production code needs no hook to be compared.
type catalogue struct {
	ids map[string]id
	key []byte
}

// number returns the id of v. Ids count from 0 in order of first sight.
func (c *catalogue) number(v reflect.Value) (number id, fresh bool) {
	c.key = appendContents(c.key[:0], v)
	number, known := c.ids[string(c.key)]
	if !known {
		if c.ids == nil {
			c.ids = map[string]id{}
		}
		number = id(len(c.ids))
		c.ids[string(c.key)] = number
	}
	return number, !known
}

// appendContents writes out all that v can reach. It takes a function to be a
// constant, and an interface to hold one type throughout a search.
func appendContents(b []byte, v reflect.Value) []byte {
	switch kind := v.Kind(); {
	case v.CanInt():
		return binary.AppendVarint(b, v.Int())
	case v.CanUint():
		return binary.AppendUvarint(b, v.Uint())
	case kind == reflect.Bool:
		if v.Bool() {
			return append(b, 1)
		}
		return append(b, 0)
	case kind == reflect.String:
		return append(binary.AppendUvarint(b, uint64(v.Len())), v.String()...)
	case kind == reflect.Slice, kind == reflect.Array:
		b = binary.AppendUvarint(b, uint64(v.Len()))
		for i := range v.Len() {
			b = appendContents(b, v.Index(i))
		}
	case kind == reflect.Struct:
		for i := range v.NumField() {
			b = appendContents(b, v.Field(i))
		}
	case kind == reflect.Pointer, kind == reflect.Interface:
		if v.IsNil() {
			return append(b, 0)
		}
		return appendContents(append(b, 1), v.Elem())
	case kind != reflect.Func:
		panic(fmt.Sprintf("explore: cannot compare states that hold a %v", v.Type()))
	}
	return b
}

// visited is an open-addressed set of 64-bit hashes of global states.
type visited struct {
	slots []uint64
	count int
}

// add reports whether hash is new.
func (v *visited) add(hash uint64) bool {
	if v.count >= len(v.slots)/4*3 {
		old := v.slots
		v.slots, v.count = make([]uint64, max(1024, 2*len(old))), 0
		for _, h := range old {
			if h != 0 {
				v.add(h)
			}
		}
	}
	hash = max(hash, 1) // zero marks a free slot
	mask := uint64(len(v.slots) - 1)
	for i := hash & mask; v.slots[i] != hash; i = (i + 1) & mask {
		if v.slots[i] == 0 {
			v.slots[i] = hash
			v.count++
			return true
		}
	}
	return false
}
