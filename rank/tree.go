package rank

import (
	"slices"

	"github.com/ftrun/ftrun/internal/engine"
)

// The collectives in this file end their first step with a verdict that carries
// one value. If that is small it is the value itself, and they cost what a barrier
// does. Otherwise it is the value's size, and the bytes flow in a second step.

// piggyback has the step's verdict carry v or its size.
func (x exchange[T]) piggyback(v T) engine.Encoding {
	e := x.pack(v, x.Limits.PiggybackBytes)
	x.Piggyback = e.Summary()
	return e
}

// deliver stores in *v, on one rank or everyone, what origin piggybacked in the step
// before. The origin itself stores nothing.
func (x exchange[T]) deliver(origin, to int, sent engine.Encoding, v *T) error {
	self := x.Rank
	encoding, longBytes, _ := x.ReadSummary(origin, x.Piggyback)
	if longBytes == 0 || origin == to {
		if self != origin && (to == engine.Everyone || to == self) {
			x.unpack(origin, encoding, v)
		}
		return x.Err()
	}
	return x.Step(func() {
		switch {
		case to == engine.Everyone:
			x.pipeline(origin, sent, longBytes, v)
		case self == origin:
			x.SendLong(sent, to)
		case self == to:
			x.unpackLong(origin, longBytes, v, func(memory []byte) { x.ReceiveLong(origin, memory) })
		}
	})
}

// pipeline passes a long encoding of size bytes from its origin to all other survivors.
func (x exchange[T]) pipeline(origin int, e engine.Encoding, size uint64, v *T) {
	if source, relays := x.Route(origin); x.Rank == origin {
		x.SendLong(e, relays...)
	} else {
		x.unpackLong(origin, size, v, func(memory []byte) { x.ReceiveLong(source, memory, relays...) })
	}
}

func (x exchange[T]) broadcast(root int, v *T) error {
	var sent engine.Encoding
	if err := x.Step(func() {
		if x.Rank == root {
			sent = x.piggyback(*v)
		}
	}); err != nil {
		return err
	}
	return x.deliver(root, engine.Everyone, sent, v)
}

// allgather first gives everyone all the summaries, which hold the small values, and
// then pipelines the long ones in turn.
func (x exchange[T]) allgather(v T) ([]T, error) {
	own := x.pack(v, x.Limits.PiggybackBytes)
	// Encoding the summaries would overwrite this head, if T is []byte too.
	own.Head = slices.Clone(own.Head)
	bytes, _ := payloadOf[[]byte](x.Codecs)
	summaries, err := exchange[[]byte]{x.Collective, bytes}.reduce(engine.Everyone, own.Summary(), func(a, b []byte) []byte { return append(a, b...) })
	if err != nil {
		return nil, err
	}
	values, longBytes := make([]T, x.Size), map[int]uint64{}
	var origins []int
	for place := 0; place < x.Survivors && !x.Failed; place++ {
		rank := x.At(place)
		encoding, size, rest := x.ReadSummary(rank, summaries)
		if summaries = rest; size == 0 {
			x.unpack(rank, encoding, &values[rank])
		} else {
			origins, longBytes[rank] = append(origins, rank), size
		}
	}
	if origins == nil {
		return values, x.Err()
	}
	return values, x.Step(func() {
		for _, origin := range origins {
			x.pipeline(origin, own, longBytes[origin], &values[origin])
		}
		if own.Long {
			x.unpackOwn(own, &values[x.Rank])
		}
	})
}
