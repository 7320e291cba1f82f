package rank

import (
	"slices"
)

// An exchange sends and receives the values of a collective.
type exchange[T any] struct {
	*collective
	payload *payload[T]
}

// A parcel is a value on its way. A long one travels in pieces, and is then a run's
// bare memory or any other value's encoding. It lasts until its payload next encodes.
type parcel struct {
	head, tail []byte
	long       bool
}

func (p parcel) size() int { return len(p.head) + len(p.tail) }

// pack makes a parcel, which is long if it has more than limit bytes.
func (x exchange[T]) pack(v T, limit int) parcel {
	if x.failed {
		return parcel{}
	}
	head, tail, err := x.payload.encode(v)
	if err != nil {
		x.abort(err)
	}
	switch {
	case x.payload.IsRun() && len(tail) > limit:
		return parcel{tail: tail, long: true}
	case x.payload.IsRun():
		return parcel{head: head, tail: tail}
	default:
		return parcel{head: head, tail: tail, long: len(head)+len(tail) > limit}
	}
}

// unpack stores the value of a parcel that is not long.
func (x exchange[T]) unpack(from int, encoding []byte, v *T) {
	if x.failed {
		return
	}
	if _, err := x.payload.Decode(encoding, v); err != nil {
		x.abort(x.payload.undecodable(from, err))
	}
}

// unpackLong stores the value of a long parcel, whose bytes fill provides.
func (x exchange[T]) unpackLong(from int, size uint64, v *T, fill func(memory []byte)) {
	switch {
	case x.failed:
	case size > MaxMessageBytes:
		x.refuse(from)
	case !x.payload.IsRun():
		encoding := make([]byte, size)
		fill(encoding)
		x.unpack(from, encoding, v)
	default:
		if memory := x.payload.Resize(v, int(size)); memory == nil {
			x.refuse(from)
		} else {
			fill(memory)
		}
	}
}

// unpackOwn stores what the others get of this rank's long parcel.
func (x exchange[T]) unpackOwn(p parcel, v *T) {
	x.unpackLong(x.w.rank, uint64(p.size()), v, func(memory []byte) { copy(memory[copy(memory, p.head):], p.tail) })
}

func (x exchange[T]) send(to int, v T) {
	p := x.pack(v, x.w.limits.PieceBytes)
	if !p.long {
		x.sendFrame(to, partWhole, 0, p.head, p.tail)
		return
	}
	x.sendFrame(to, partLong, uint64(p.size()), nil, nil)
	x.sendParcel(p, to)
}

// sendParcel sends a long parcel, each piece to all its receivers before the next.
func (c *collective) sendParcel(p parcel, receivers ...int) {
	for _, part := range [][]byte{p.head, p.tail} {
		for piece := range slices.Chunk(part, c.w.limits.PieceBytes) {
			for _, to := range receivers {
				c.sendBytes(to, piece)
			}
		}
	}
}

func (x exchange[T]) receive(from int, v *T) {
	f := x.nextFrame(from)
	if f == nil {
		return
	}
	part, size := f.Tag, f.Seq
	if part == partWhole {
		x.unpack(from, f.Body, v)
	}
	if f.Release(); part == partLong {
		x.unpackLong(from, size, v, func(memory []byte) { x.receiveBytes(from, memory) })
	} else if part != partWhole {
		x.refuse(from)
	}
}

func (x exchange[T]) clone(v T) T {
	copied, err := x.payload.Clone(v)
	if err != nil {
		x.abort(x.payload.refusal(err))
	}
	return copied
}
