package codec

import (
	"reflect"
	"unsafe"
)

// IsRun reports whether T is a slice of a flat type. Its memory alone then says all
// about a value that is not empty, and is the tail of its encoding.
func (c *Codec[T]) IsRun() bool { return c.plan.elementBytes > 0 }

// Resize gives a run the length that takes size bytes, in its own memory if that
// is enough, and returns those bytes. It returns nil if no length does.
func (c *Codec[T]) Resize(v *T, size int) []byte {
	if size%c.plan.elementBytes != 0 {
		return nil
	}
	s := (*slice)(unsafe.Pointer(v))
	s.resize(reflect.TypeFor[T](), size/c.plan.elementBytes)
	return bytesAt(s.data, uintptr(size))
}
