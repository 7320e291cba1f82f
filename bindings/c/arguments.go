//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"cmp"
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

func null(name string) error { return fmt.Errorf("%w: %s is a null pointer", rank.ErrArgument, name) }

func store[T any](name string, to *T, value T) error {
	if to == nil {
		return null(name)
	}
	*to = value
	return nil
}

func truth(b bool) C.int {
	if b {
		return 1
	}
	return 0
}

func inPlace(address unsafe.Pointer) bool { return uintptr(address) == ^uintptr(0) }

// orNull is or_null in internal.h, for a field of one of the program's structs.
func orNull(field *unsafe.Pointer) unsafe.Pointer {
	if uintptr(*field) < C.FIRST_ADDRESS {
		return nil
	}
	return *field
}

// bytesAt is for memory that is known to be good.
func bytesAt(address unsafe.Pointer, size C.size_t) []byte {
	return unsafe.Slice((*byte)(address), size)
}

func addressOf(data []byte) unsafe.Pointer { return unsafe.Pointer(unsafe.SliceData(data)) }

// arguments converts those of one call, and keeps the first error. What it returns after one
// must not be used.
type arguments struct{ err error }

func (a *arguments) refuse(format string, details ...any) {
	a.err = cmp.Or(a.err, fmt.Errorf("%w: %s", rank.ErrArgument, fmt.Sprintf(format, details...)))
}

func (a *arguments) need(name string, present bool) {
	if !present {
		a.err = cmp.Or(a.err, null(name))
	}
}

// wholeJob refuses a group.
func (a *arguments) wholeJob(call string, comm C.ftrun_comm) {
	if comm != C.FTRUN_COMM_WORLD {
		a.refuse("%s needs FTRUN_COMM_WORLD, and got %d; a group has only tagged messages and collectives", call, comm)
	}
}

func (a *arguments) datatype(number C.ftrun_datatype) *foreign.Datatype {
	if i := int(number) - C.FTRUN_INT8_T; i >= 0 && i < len(foreign.Datatypes) {
		return foreign.Datatypes[i]
	}
	a.refuse("%d is no datatype%s", number, whatItIs(number))
	return foreign.Uint8
}

func numberOf(t *foreign.Datatype) C.ftrun_datatype {
	for i, other := range foreign.Datatypes {
		if other == t {
			return C.ftrun_datatype(C.FTRUN_INT8_T + i)
		}
	}
	return C.FTRUN_DATATYPE_NULL
}

func (a *arguments) sameTypes(send, receive *foreign.Datatype) {
	if send != receive {
		a.refuse("the send datatype is %s, and the receive datatype %s", send.Name, receive.Name)
	}
}

func (a *arguments) operation(j *job, op C.ftrun_op) foreign.Operation {
	if i := int(op) - C.FTRUN_SUM; i >= 0 && i < len(foreign.Operators) {
		return foreign.Operation{Operator: foreign.Operators[i]}
	}
	function, err := j.operations.get("operation", op)
	a.err = cmp.Or(a.err, err)
	return foreign.Operation{User: func(earlier, later foreign.Buffer) {
		C.call_user_function(function, addressOf(earlier.Bytes), addressOf(later.Bytes), C.int(later.Count()), numberOf(later.Type))
	}}
}

// limit refuses a size that no message can have.
func (a *arguments) limit(name string, size C.size_t) {
	if size > rank.MaxMessageBytes && a.err == nil {
		a.err = fmt.Errorf("%w: %s has %d bytes, and the limit is %d", rank.ErrTooLarge, name, size, rank.MaxMessageBytes)
	}
}

// bytes is for what must fit in one message.
func (a *arguments) bytes(name string, address unsafe.Pointer, size C.size_t) []byte {
	a.limit(name, size)
	return a.memory(name, address, 0, int(size))
}

// sized is bytes for a size in a field of a job, which is zero if the program has forgotten it.
func (a *arguments) sized(name string, address unsafe.Pointer, field string, size C.size_t) []byte {
	if address != nil && size == 0 {
		a.refuse("%s is given, and the job's %s is 0", name, field)
	}
	return a.bytes(name, address, size)
}

func (a *arguments) memory(name string, address unsafe.Pointer, offset, size int) []byte {
	switch {
	case inPlace(address):
		a.refuse("%s cannot be FTRUN_IN_PLACE in this call, or on this rank", name)
	case size > 0:
		a.need(name, address != nil)
	}
	if a.err != nil || size == 0 {
		return nil
	}
	return unsafe.Slice((*byte)(unsafe.Add(address, offset)), size)
}

func (a *arguments) count(name string, count C.int) int {
	if count < 0 {
		a.refuse("a count of %s is %d", name, count)
	}
	return int(count)
}

func (a *arguments) buffer(name string, address unsafe.Pointer, count C.int, datatype C.ftrun_datatype) foreign.Buffer {
	t := a.datatype(datatype)
	return foreign.Buffer{Bytes: a.memory(name, address, 0, a.count(name, count)*t.Size), Type: t}
}

// A layout says where a buffer has each rank's part, in elements. Without counts all have the same
// count, and without displacements they follow each other.
type layout struct {
	count                 C.int
	counts, displacements *C.const_int
	// incomplete says that one of the call's lists is a null pointer.
	incomplete bool
}

func equal(count C.int) layout { return layout{count: count} }

func packed(counts *C.const_int) layout { return layout{counts: counts, incomplete: counts == nil} }

func placed(counts, displacements *C.const_int) layout {
	return layout{counts: counts, displacements: displacements, incomplete: counts == nil || displacements == nil}
}

func (a *arguments) parts(name string, w *rank.World, address unsafe.Pointer, l layout, datatype C.ftrun_datatype) foreign.Parts {
	p := foreign.Parts{Bytes: make([][]byte, w.Size()), Type: a.datatype(datatype)}
	a.need("a list of counts or displacements", !l.incomplete)
	for r, at := 0, 0; r < w.Size() && a.err == nil; r++ {
		count := l.count
		if l.counts != nil {
			count = unsafe.Slice(l.counts, w.Size())[r]
		}
		if l.displacements != nil {
			if at = int(unsafe.Slice(l.displacements, w.Size())[r]); at < 0 {
				a.refuse("the displacement of rank %d in %s is %d", r, name, at)
			}
		}
		p.Bytes[r] = a.memory(name, address, at*p.Type.Size, a.count(name, count)*p.Type.Size)
		at += int(count)
	}
	return p
}
