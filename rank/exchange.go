package rank

import "github.com/ftrun/ftrun/internal/engine"

// An exchange sends and receives the values of a collective.
type exchange[T any] struct {
	*engine.Collective
	payload *payload[T]
}

// pack returns an encoding that lasts until the payload next encodes. It is long if it has more
// than limit bytes, and a long slice without pointers is then its bare memory.
func (x exchange[T]) pack(v T, limit int) engine.Encoding {
	if x.Failed {
		return engine.Encoding{}
	}
	head, tail, err := x.payload.encode(v)
	if err != nil {
		x.Abort(err)
	}
	switch {
	case x.payload.IsRun() && len(tail) > limit:
		return engine.Encoding{Tail: tail, Long: true}
	case x.payload.IsRun():
		return engine.Encoding{Head: head, Tail: tail}
	default:
		return engine.Encoding{Head: head, Tail: tail, Long: len(head)+len(tail) > limit}
	}
}

// unpack stores the value of an encoding that is not long.
func (x exchange[T]) unpack(from int, encoding []byte, v *T) {
	if x.Failed {
		return
	}
	if _, err := x.payload.Decode(encoding, v); err != nil {
		x.Abort(x.payload.undecodable(from, err))
	}
}

// unpackLong stores the value of a long encoding, whose bytes fill provides.
func (x exchange[T]) unpackLong(from int, size uint64, v *T, fill func(memory []byte)) {
	switch {
	case x.Failed:
	case size > MaxMessageBytes:
		x.Refuse(from)
	case !x.payload.IsRun():
		encoding := make([]byte, size)
		fill(encoding)
		x.unpack(from, encoding, v)
	default:
		if memory := x.payload.Resize(v, int(size)); memory == nil {
			x.Refuse(from)
		} else {
			fill(memory)
		}
	}
}

// unpackOwn stores what the others get of this rank's long encoding.
func (x exchange[T]) unpackOwn(e engine.Encoding, v *T) {
	x.unpackLong(x.Rank, uint64(e.Size()), v, func(memory []byte) { copy(memory[copy(memory, e.Head):], e.Tail) })
}

func (x exchange[T]) send(to int, v T) { x.Send(to, x.pack(v, x.Limits.PieceBytes)) }

func (x exchange[T]) receive(from int, v *T) {
	if size, long := x.Receive(from, func(encoding []byte) { x.unpack(from, encoding, v) }); long {
		x.unpackLong(from, size, v, func(memory []byte) { x.ReceiveLong(from, memory) })
	}
}

func (x exchange[T]) clone(v T) T {
	copied, err := x.payload.Clone(v)
	if err != nil {
		x.Abort(x.payload.refusal(err))
	}
	return copied
}
