package codec

import (
	"fmt"
	"reflect"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// Append adds the stored form of values[i] to out, and keeps none of out. What shares
// memory inside the value does so again after Restore. The limit is not MaxBytes but
// the format's, which is 4 GiB with what out holds.
//
// The values are saved together: call Append for each in order, and change none meanwhile.
// Some may be left out. If the first is, call BeginBatch in its place.
func (c *Codec[T]) Append(out []byte, values []T, i int) ([]byte, error) {
	e, at := encoder{out: out, whole: true}, unsafe.Pointer(&values[i])
	switch {
	case c.Flat:
		e.write(bytesAt(at, c.plan.size))
	case !c.plan.refers:
		e.value(c.plan, at)
	default:
		w := c.graphWriter()
		if i == 0 {
			c.BeginBatch()
		}
		w.batch.first, w.batch.count, w.batch.plan = unsafe.Pointer(&values[0]), len(values), c.plan
		if w.write(&e, at, false); !e.fits(0) && w.sawSpare {
			// What lies in spare capacity may be no part of the program's state, so it
			// is no reason to refuse the rest.
			e = encoder{out: out, whole: true}
			w.write(&e, at, true)
		}
		w.batch.first = nil
	}
	if !e.fits(0) {
		return out, e.err
	}
	return e.out, nil
}

// BeginBatch forgets the values that were last saved together.
func (c *Codec[T]) BeginBatch() {
	if c.writer != nil {
		c.writer.batch.ends, c.writer.batch.junctions = nil, nil
	}
}

// Restore reads what Append wrote, in this release or any before. It keeps none of
// data, and reuses no memory that *v refers to. Parts of the value may point into *v.
func (c *Codec[T]) Restore(data []byte, v *T) error {
	var zero T
	*v = zero
	d, at := &decoder{Cursor: wire.Cursor{Rest: data}}, unsafe.Pointer(v)
	switch {
	case c.Flat:
		copy(bytesAt(at, c.plan.size), d.Take(int(c.plan.size)))
	case !c.plan.refers:
		d.value(c.plan, at)
	default:
		(&graphReader{types: c.graphWriter().types, unclaimed: len(data)}).read(d, c.plan, at)
	}
	if len(d.Rest) > 0 {
		return fmt.Errorf("%d stray bytes follow a %s", len(d.Rest), c.Name)
	}
	return d.Err
}

func (c *Codec[T]) graphWriter() *graphWriter {
	if c.writer == nil {
		c.writer = &graphWriter{survey: survey{numbers: map[reflect.Type]int{}}, types: slices.Concat(c.plans, dynamic().parts)}
		for number, p := range slices.Backward(c.writer.types) {
			c.writer.numbers[p.t] = number
		}
	}
	return c.writer
}
