package codec

import (
	"reflect"
	"unsafe"
)

// slice is the memory of any slice.
type slice struct {
	data             unsafe.Pointer
	length, capacity int
}

// resize keeps the memory of a slice of plan p if that is enough, and returns its bytes.
func (s *slice) resize(p *plan, length int) []byte {
	if s.data == nil || length > s.capacity {
		s.data, s.capacity = reflect.MakeSlice(p.t, length, length).UnsafePointer(), length
	}
	s.length = length
	return s.bytes(p)
}

// bytes is empty unless the slice is of a flat type.
func (s *slice) bytes(p *plan) []byte { return bytesAt(s.data, uintptr(s.length*p.elementBytes)) }

func bytesAt(at unsafe.Pointer, size uintptr) []byte { return unsafe.Slice((*byte)(at), size) }

func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// IsRun reports whether T is a slice of a flat type. Its memory alone then says all
// about a value that is not empty, and is the tail of its encoding.
func (c *Codec[T]) IsRun() bool { return c.plan.elementBytes > 0 }

// Resize gives a run the length that takes size bytes, in its own memory if that
// is enough, and returns those bytes. It returns nil if no length does.
func (c *Codec[T]) Resize(v *T, size int) []byte {
	if size%c.plan.elementBytes != 0 {
		return nil
	}
	return (*slice)(unsafe.Pointer(v)).resize(c.plan, size/c.plan.elementBytes)
}

// A slice of a flat type, from LargeBytes up, is encoded as LargeHeadBytes and
// then its memory.
const (
	LargeBytes     = 1 << 16
	LargeHeadBytes = 5
)

// Memory returns all the capacity of *v, if that is a large slice of a flat type.
func (c *Codec[T]) Memory(v *T) []byte {
	if size := c.plan.elementBytes; size > 0 {
		if s := (*slice)(unsafe.Pointer(v)); s.capacity*size >= LargeBytes {
			return bytesAt(s.data, uintptr(s.capacity*size))
		}
	}
	return nil
}

// SetLength is Decode for an encoding of size bytes, all of which but its head
// is already in Memory(v).
func (c *Codec[T]) SetLength(v *T, size int) {
	(*slice)(unsafe.Pointer(v)).length = (size - LargeHeadBytes) / c.plan.elementBytes
}
