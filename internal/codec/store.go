package codec

import (
	"fmt"
	"reflect"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// A store is what a Codec keeps from one Append to the next.
type store struct {
	writer  graphWriter
	encoder encoder
	batch   batch
}

// Append adds the stored form of values[i] to out, and keeps none of out. What shares
// memory inside the value does so again after Restore. The limit is not MaxBytes but
// the format's, which is 4 GiB with what out holds.
//
// The values are saved together: call Append for each in order, and change none meanwhile.
func (c *Codec[T]) Append(out []byte, values []T, i int) ([]byte, error) {
	s, at := c.storage(), unsafe.Pointer(&values[i])
	if i == 0 {
		s.batch.reset()
	}
	e := &s.encoder
	*e = encoder{out: out, whole: true}
	switch {
	case c.Flat:
		e.write(bytesAt(at, c.plan.size))
	case !c.plan.refers:
		e.value(c.plan, at)
	default:
		s.batch.first, s.batch.count, s.batch.plan = unsafe.Pointer(&values[0]), len(values), c.plan
		if s.writer.write(e, at, &s.batch, false); !e.fits(0) && s.writer.sawSpare {
			// What lies in spare capacity may be no part of the program's state, so it
			// is no reason to refuse the rest.
			*e = encoder{out: out, whole: true}
			s.writer.write(e, at, &s.batch, true)
		}
		s.batch.first = nil
	}
	e.fits(0)
	data, err := e.out, e.err
	if *e = (encoder{}); err != nil {
		return out, err
	}
	return data, nil
}

// Restore reads what Append wrote, in this release or any before. It keeps none of
// data, and reuses no memory that *v refers to. Parts of the value may point into *v.
func (c *Codec[T]) Restore(data []byte, v *T) error {
	var zero T
	*v = zero
	d, at := &c.decoder, unsafe.Pointer(v)
	*d = decoder{Cursor: wire.Cursor{Rest: data}}
	switch {
	case c.Flat:
		copy(bytesAt(at, c.plan.size), d.Take(int(c.plan.size)))
	case !c.plan.refers:
		d.value(c.plan, at)
	default:
		(&graphReader{types: c.storage().writer.types, unclaimed: len(data)}).read(d, c.plan, at)
	}
	rest, err := len(d.Rest), d.Err
	if *d = (decoder{}); err == nil && rest > 0 {
		err = fmt.Errorf("%d stray bytes follow a %s", rest, c.Name)
	}
	return err
}

func (c *Codec[T]) storage() *store {
	if c.store == nil {
		c.store = &store{}
		w := &c.store.writer
		w.types, w.numbers = slices.Concat(c.plans, dynamic().parts), map[reflect.Type]int{}
		for number, p := range slices.Backward(w.types) {
			w.numbers[p.t] = number
		}
	}
	return c.store
}
