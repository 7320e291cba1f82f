package keyed

import (
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"unsafe"
)

// The upper half of a key's hash picks its block, and the lower half its place in that block's
// index. Saves depend on the former, so the hash must never change.

func blockOf(hash uint64, blocks int) int { return int(hash >> 32 * uint64(blocks) >> 32) }

// mix is a bijection in which each bit of the result depends on all of x. A single multiplication
// would be faster, but puts the multiples of some numbers all in one block.
func mix(x uint64) uint64 {
	const multiplier = 0xe9846af9b1a615d
	x = (x ^ x>>32) * multiplier
	x = (x ^ x>>32) * multiplier
	return x ^ x>>28
}

func hashBytes(h uint64, data []byte) uint64 {
	h += uint64(len(data)) * 0x9e3779b97f4a7c15
	for ; len(data) > 8; data = data[8:] {
		h = mix(h ^ binary.LittleEndian.Uint64(data))
	}
	var last uint64
	if len(data) >= 4 {
		last = uint64(binary.LittleEndian.Uint32(data)) | uint64(binary.LittleEndian.Uint32(data[len(data)-4:]))<<32
	} else if len(data) > 0 {
		last = uint64(data[0]) | uint64(data[len(data)/2])<<8 | uint64(data[len(data)-1])<<16
	}
	return mix(h ^ last)
}

// A field is a piece of a key that == compares: a string, a float, or else plain bytes.
type field struct {
	kind         reflect.Kind
	offset, size uintptr
}

// A keyLayout lists a key's fields, and so leaves out its padding.
type keyLayout []field

// layoutOf adds the fields of a type that lies at an offset in the key.
func layoutOf(l keyLayout, t reflect.Type, offset uintptr) (_ keyLayout, err error) {
	switch kind := t.Kind(); {
	case kind == reflect.String || kind == reflect.Float32 || kind == reflect.Float64:
		l = append(l, field{kind, offset, t.Size()})
	case kind >= reflect.Bool && kind <= reflect.Uintptr:
		if last := len(l) - 1; last >= 0 && l[last].kind == reflect.Uint8 && l[last].offset+l[last].size == offset {
			l[last].size += t.Size()
		} else {
			l = append(l, field{reflect.Uint8, offset, t.Size()})
		}
	case kind == reflect.Array:
		for i := 0; i < t.Len() && err == nil; i++ {
			l, err = layoutOf(l, t.Elem(), offset+uintptr(i)*t.Elem().Size())
		}
	case kind == reflect.Struct:
		for f := range t.Fields() {
			if f.Name != "_" && err == nil {
				l, err = layoutOf(l, f.Type, offset+f.Offset)
			}
		}
	default:
		err = fmt.Errorf("it holds a value of type %v", t)
	}
	return l, err
}

// isWord reports whether a key of that size is eight plain bytes, whose hash is their mix.
func (l keyLayout) isWord(size uintptr) bool {
	return size == 8 && len(l) == 1 && l[0] == field{reflect.Uint8, 0, 8}
}

// hash reports false for a key with a NaN, which equals no other.
func (l keyLayout) hash(key unsafe.Pointer) (h uint64, ok bool) {
	for _, f := range l {
		var number float64
		switch at := unsafe.Add(key, f.offset); f.kind {
		case reflect.String:
			text := *(*string)(at)
			h = hashBytes(h, unsafe.Slice(unsafe.StringData(text), len(text)))
			continue
		case reflect.Float32:
			number = float64(*(*float32)(at))
		case reflect.Float64:
			number = *(*float64)(at)
		default:
			h = hashBytes(h, unsafe.Slice((*byte)(at), f.size))
			continue
		}
		if math.IsNaN(number) {
			return 0, false
		}
		if number == 0 {
			number = 0 // Negative zero equals zero.
		}
		h = mix(h ^ math.Float64bits(number) + 1)
	}
	return h, true
}
