// Package codec turns users' values into msgpack and back, exactly, by a plan
// compiled once for each type.
//
// A flat type, one without pointers, is copied as memory: bare where it is the
// whole message, and as a bin inside another value. A slice of a flat type is
// one bin. Structs and other slices are arrays, and unexported fields travel too.
// A value arrives equal or is refused; special.go lists the types for which a
// copy of the fields would not be equal.
//
// Checkpoints and logs store encodings, so the format is fixed: testdata/version1.txt
// holds an example of each kind of value. A message is a tree, in which memory that
// is reached twice is written twice. The stored form of [Codec.Append] adds to the
// format, in graph.go, so that such memory is shared again.
package codec

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"reflect"
	"regexp"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// Version numbers the format of messages. It is part of every fingerprint, so the
// stored form has its number in the file that holds it.
const Version = 1

// MaxBytes bounds one encoding.
const MaxBytes = 256 << 20

// ErrTooLarge reports a value whose encoding would pass MaxBytes.
var ErrTooLarge = fmt.Errorf("value is too large or contains itself: the limit is %d bytes", MaxBytes)

// A Codec handles values of type T. It keeps scratch memory so that it need not
// allocate, and is not safe for concurrent use.
type Codec[T any] struct {
	// Flat says that a value's encoding is its memory, at least one byte.
	Flat bool
	// Name is the type as Go prints it.
	Name string
	// Fingerprint differs between types, and between layouts of one type. It is
	// the same in every build of a program for one byte order and word size.
	Fingerprint uint64
	// Immutable says that assigning a value is as good as Clone.
	Immutable bool
	// HasRefs says that a value may hold a Ref.
	HasRefs bool
	// LastBytes is about how much memory the last Clone or Digest went through.
	LastBytes int

	plan *plan
	// plans lists those of all the parts of T, and writer is nil until it is needed.
	plans    []*plan
	writer   *graphWriter
	value    T
	encoder  encoder
	digester digester
}

// localNumber is how the compiler tells apart types that functions declare. It
// changes when another is added to the package.
var localNumber = regexp.MustCompile(`·\d+`)

// New returns a codec, or an error that names the part of T that cannot be sent.
func New[T any]() (*Codec[T], error) {
	t := reflect.TypeFor[T]()
	var c compiler
	p := c.compile(t)
	if p.err != nil {
		return nil, p.err
	}
	hash := fnv.New64a()
	fmt.Fprintln(hash, Version, binary.NativeEndian.Uint16([]byte{1, 0}), localNumber.ReplaceAllString(c.layout.String(), ""))
	return &Codec[T]{
		Flat: p.flat && t.Size() > 0, Name: localNumber.ReplaceAllString(t.String(), ""), Fingerprint: hash.Sum64(), Immutable: isImmutable(t),
		HasRefs: c.hasRefs, plan: p, plans: c.order,
	}, nil
}

// Encode returns the encoding of v, which is head and then tail. Both are valid
// until the next call, and tail may be memory of v. It fails with ErrTooLarge or
// wire.ErrTooDeep before it has taken much more memory than MaxBytes.
func (c *Codec[T]) Encode(v T) (head, tail []byte, err error) { return c.encode(v, refWriter{}) }

func (c *Codec[T]) encode(v T, refs refWriter) (head, tail []byte, err error) {
	c.value = v
	at := unsafe.Pointer(&c.value)
	if c.Flat {
		if unsafe.Sizeof(v) > MaxBytes {
			return nil, nil, ErrTooLarge
		}
		return nil, bytesAt(at, unsafe.Sizeof(v)), nil
	}
	e := &c.encoder
	e.reset()
	e.refs = refs
	switch p := c.plan; {
	case p.elementBytes > 0 && (*slice)(at).data != nil:
		tail = (*slice)(at).bytes(p)
		e.out = wire.AppendLength(e.out, wire.Bin, len(tail))
	case p.kind == reflect.String && p.how == byKind:
		tail = bytesOf(*(*string)(at))
		e.out = wire.AppendLength(e.out, wire.Str, len(tail))
	default:
		e.value(p, at)
	}
	var zero T
	c.value = zero
	if head, err = e.finish(len(tail)); err != nil {
		return nil, nil, err
	}
	return head, tail, nil
}

// Clone returns what a receiver of v would get, which shares no memory with v that
// either could change. It ends the life of the last encoding.
func (c *Codec[T]) Clone(v T) (T, error) {
	if c.Immutable {
		return v, nil
	}
	var copied T
	head, tail, err := c.encode(v, refWriter{aside: true, list: c.encoder.refs.list[:0]})
	if err != nil {
		return copied, err
	}
	c.LastBytes = len(head) + len(tail)
	switch {
	case len(tail) > 0 && c.IsRun():
		copy(c.Resize(&copied, len(tail)), tail)
		return copied, nil
	case len(tail) > 0:
		head = slices.Concat(head, tail)
	}
	_, err = c.decode(head, &copied, refReader{list: c.encoder.refs.list})
	return copied, err
}

// Decode reads one value from the start of data into v, and returns what
// follows. It keeps none of data. It reuses the memory of v if that is a slice, but
// not of slices inside, which might overlap, and writes nothing beyond the new length.
func (c *Codec[T]) Decode(data []byte, v *T) (rest []byte, err error) {
	return c.decode(data, v, refReader{})
}

func (c *Codec[T]) decode(data []byte, v *T, refs refReader) (rest []byte, err error) {
	d := &decoder{Cursor: wire.Cursor{Rest: data}, refs: refs}
	if c.Flat {
		copy(bytesAt(unsafe.Pointer(v), unsafe.Sizeof(*v)), d.Take(int(unsafe.Sizeof(*v))))
		return d.Rest, d.Err
	}
	// Going through c.value keeps v off the heap.
	var zero T
	if c.plan.kind == reflect.Slice {
		c.value = *v
	}
	d.value(c.plan, unsafe.Pointer(&c.value))
	if d.Err == nil {
		*v = c.value
	}
	c.value = zero
	return d.Rest, d.Err
}

// DecodeAll reads count values that fill data. It stores them in batch's memory
// if they fit, and they share nothing with the values that were there.
func (c *Codec[T]) DecodeAll(data []byte, count int, batch []T) ([]T, error) {
	if count > len(data) || (c.Flat && count*int(unsafe.Sizeof(c.value)) != len(data)) {
		return nil, fmt.Errorf("%d bytes do not hold %d values of type %s", len(data), count, c.Name)
	}
	if count > cap(batch) {
		batch = make([]T, count, max(count, 2*cap(batch)))
	}
	batch = batch[:count]
	if c.Flat {
		copy(bytesAt(unsafe.Pointer(unsafe.SliceData(batch)), uintptr(len(data))), data)
		return batch, nil
	}
	clear(batch)
	var err error
	for i := range batch {
		if data, err = c.Decode(data, &batch[i]); err != nil {
			return nil, err
		}
	}
	if len(data) > 0 {
		return nil, fmt.Errorf("%d stray bytes follow %d values of type %s", len(data), count, c.Name)
	}
	return batch, nil
}
