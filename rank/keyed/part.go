package keyed

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank"
)

// Each of a Job's blocks is several blocks of the checkpoint, called parts, so that a map which has
// not changed need not be saved with one that has. The first part has no map, and the maps take
// turns at the others.
const partsPerBlock = 8

func partOf(block, place int) int { return block*partsPerBlock + place }

// A part is a block of the checkpoint.
type part struct {
	// tables holds one block of each map that has this place.
	tables []list
	// backlog is empty in all but one part of a rank.
	backlog backlog
}

// A backlog holds the messages that a rank had not handled when its stage was saved.
type backlog struct {
	// messages is by handler, and order says in which order they arrived.
	messages []list
	order    []run
}

// A run is the next so many messages of a handler.
type run struct{ handler, count int64 }

// A list is a slice whose type only the program knows. After a restore it has only the encoding,
// until the program comes to the declaration that tells the type.
type list struct {
	encoded []byte
	encode  func() ([]byte, error)
}

// MarshalBinary returns memory that is good until the next call on any list.
func (l *list) MarshalBinary() ([]byte, error) {
	if l.encode == nil {
		return l.encoded, nil
	}
	return l.encode()
}

// UnmarshalBinary keeps data, which package codec has copied for it.
func (l *list) UnmarshalBinary(data []byte) error {
	l.encoded = data
	return nil
}

// A listCodec turns slices of T into lists and back.
type listCodec[T any] struct {
	// slices is nil if T is flat. The encoding is then the slice's memory.
	slices  *codec.Codec[[]T]
	scratch []byte
}

func newListCodec[T any](p *Program, element *codec.Codec[T]) *listCodec[T] {
	if element.Flat {
		return &listCodec[T]{}
	}
	return &listCodec[T]{slices: codecOf[[]T](p)}
}

// listOf returns a list that stands for whatever *values is at the time of a save.
func (c *listCodec[T]) listOf(values *[]T) list {
	return list{encode: func() (_ []byte, err error) {
		if c.slices == nil || len(*values) == 0 {
			return memoryOf(*values), nil
		}
		c.scratch, err = store(c.slices, c.scratch[:0], slices.Clip(*values))
		return c.scratch, err
	}}
}

// decode returns the values of a list that was restored.
func (c *listCodec[T]) decode(l list) (values []T, err error) {
	switch size := int(unsafe.Sizeof(values[0])); {
	case len(l.encoded) == 0:
	case c.slices != nil:
		err = c.slices.Restore(l.encoded, &values)
	default:
		values = make([]T, len(l.encoded)/size)
		copy(memoryOf(values), l.encoded)
	}
	return values, err
}

func memoryOf[T any](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(values[0])))
}

// store appends the stored form of v to out.
func store[T any](c *codec.Codec[T], out []byte, v T) ([]byte, error) {
	out, err := c.Append(out, []T{v}, 0)
	if err != nil {
		kind := rank.ErrType
		if errors.Is(err, codec.ErrTooLarge) || errors.Is(err, wire.ErrTooDeep) {
			kind = rank.ErrTooLarge
		}
		return nil, fmt.Errorf("keyed: %w: cannot save a %s: %w", kind, c.Name, err)
	}
	return out, nil
}
