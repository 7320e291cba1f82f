package foreign

import (
	"fmt"
	"sync"
	"unsafe"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/rank"
)

// A Datatype is a type of element. Some elements travel as the slice that a Go program would
// use for them, so ranks of all languages understand each other, and refuse other types alike.
type Datatype struct {
	// Name is the one in the C header.
	Name string
	// Size is that of an element.
	Size int
	Collectives
	payload func() *engine.PayloadType
	// operations combine two series of elements, and leave the result in the first.
	operations map[Operator]func(into, other []byte)
	// reduceEach is nil if there are no operations.
	reduceEach func(w *rank.World, into, from []byte, combine func(into, other []byte)) error
}

// A pickle is a Python object. The name shows in errors, and logs of maps record it.
type pickle []byte

// The datatypes. Only Python can read a Pickle.
var (
	Int8       = newDatatype("FTRUN_INT8_T", integerOperations[int8]())
	Int16      = newDatatype("FTRUN_INT16_T", integerOperations[int16]())
	Int32      = newDatatype("FTRUN_INT32_T", integerOperations[int32]())
	Int64      = newDatatype("FTRUN_INT64_T", integerOperations[int64]())
	Uint8      = newDatatype("FTRUN_UINT8_T", integerOperations[uint8]())
	Uint16     = newDatatype("FTRUN_UINT16_T", integerOperations[uint16]())
	Uint32     = newDatatype("FTRUN_UINT32_T", integerOperations[uint32]())
	Uint64     = newDatatype("FTRUN_UINT64_T", integerOperations[uint64]())
	Float32    = newDatatype("FTRUN_FLOAT", realOperations[float32]())
	Float64    = newDatatype("FTRUN_DOUBLE", realOperations[float64]())
	Complex64  = newDatatype("FTRUN_C_FLOAT_COMPLEX", arithmetic[complex64]())
	Complex128 = newDatatype("FTRUN_C_DOUBLE_COMPLEX", arithmetic[complex128]())
	Bool       = newDatatype("FTRUN_C_BOOL", boolOperations())
	Int32At    = newDatatype("FTRUN_2INT", locationOperations[int32]())
	Int64At    = newDatatype("FTRUN_LONG_INT", locationOperations[int64]())
	Float32At  = newDatatype("FTRUN_FLOAT_INT", locationOperations[float32]())
	Float64At  = newDatatype("FTRUN_DOUBLE_INT", locationOperations[float64]())
	Pickle     = &Datatype{Name: "a Python object", Size: 1, Collectives: slicesOf[pickle, byte]{}, payload: payloadOf[pickle]()}
)

// Datatypes lists them in the order of their numbers in the C header.
var Datatypes = []*Datatype{
	Int8, Int16, Int32, Int64, Uint8, Uint16, Uint32, Uint64, Float32, Float64, Complex64, Complex128, Bool,
	Int32At, Int64At, Float32At, Float64At, Pickle,
}

func newDatatype[E any](name string, typed operations[E]) *Datatype {
	var element E
	t := &Datatype{
		Name: name, Size: int(unsafe.Sizeof(element)), Collectives: slicesOf[[]E, E]{}, payload: payloadOf[[]E](),
		operations: map[Operator]func(into, other []byte){},
		reduceEach: func(w *rank.World, into, from []byte, combine func(into, other []byte)) error {
			return rank.AllreduceEach(w, elements[E](into), elements[E](from), func(a, b []E) { combine(memory(a), memory(b)) })
		},
	}
	for operator, operation := range typed {
		t.operations[operator] = func(into, other []byte) { operation(elements[E](into), elements[E](other)) }
	}
	return t
}

// payloadOf gives what a receive needs to know of a type. Nothing changes that, so all ranks share it.
func payloadOf[T any]() func() *engine.PayloadType {
	return sync.OnceValue(func() *engine.PayloadType {
		c, _ := codec.New[T]()
		return new(engine.NewPayloadType(c.Name, c.Fingerprint))
	})
}

// elements has no spare capacity, so that nothing is ever stored beyond a buffer.
func elements[E any](data []byte) []E {
	var element E
	return unsafe.Slice((*E)(unsafe.Pointer(unsafe.SliceData(data))), len(data)/int(unsafe.Sizeof(element)))
}

func memory[E any](s []E) []byte {
	var element E
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*int(unsafe.Sizeof(element)))
}

// A Buffer is some elements in the program's memory.
type Buffer struct {
	Bytes []byte
	Type  *Datatype
}

// Count is the number of elements.
func (b Buffer) Count() int { return len(b.Bytes) / b.Type.Size }

// fill stores what a collective has brought from a source, which must be just enough.
func (b Buffer) fill(data []byte, source string) error {
	if len(data) != len(b.Bytes) {
		return fmt.Errorf("%w: %s gave %d elements, where this rank expected %d", rank.ErrMismatch, source, len(data)/b.Type.Size, b.Count())
	}
	if unsafe.SliceData(data) != unsafe.SliceData(b.Bytes) {
		copy(b.Bytes, data)
	}
	return nil
}

// Parts is a piece of the program's memory for each rank.
type Parts struct {
	Bytes [][]byte
	Type  *Datatype
}

// At returns the part for a rank.
func (p Parts) At(rank int) Buffer { return Buffer{p.Bytes[rank], p.Type} }

// fill stores what a collective has brought from each survivor, and zeros for the lost ranks.
func (p Parts) fill(w *rank.World, received [][]byte) error {
	for _, r := range w.Alive() {
		if len(received[r]) != len(p.Bytes[r]) {
			return p.At(r).fill(received[r], fmt.Sprint("rank ", r))
		}
	}
	// This rank's own value is still in the program's memory, perhaps in another rank's part.
	copy(p.Bytes[w.Rank()], received[w.Rank()])
	for r, part := range p.Bytes {
		if r != w.Rank() {
			clear(part[copy(part, received[r]):])
		}
	}
	return nil
}
