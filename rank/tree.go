package rank

import (
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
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

// reduce combines along the agreement's tree, and returns the total on one rank or
// everyone.
func (x exchange[T]) reduce(to int, v T, combine func(a, b T) T) (result T, err error) {
	var sent engine.Encoding
	first := x.At(0)
	if err := x.Step(func() {
		total := x.combineChildren(v, combine)
		switch {
		case x.Place > 0:
			x.send(x.At(agree.Parent(x.Place)), total)
		case to == first:
			result, x.Piggyback = total, engine.Encoding{}.Summary()
		default:
			sent = x.piggyback(total)
			// The first survivor gets what the others do, so that no result depends on
			// who that is.
			switch {
			case to != engine.Everyone:
			case !sent.Long:
				x.unpack(first, slices.Concat(sent.Head, sent.Tail), &result)
			case x.payload.IsRun():
				result = total
			default:
				x.unpackOwn(sent, &result)
			}
		}
	}); err != nil {
		return result, err
	}
	err = x.deliver(first, to, sent, &result)
	return result, err
}

// combineChildren returns the total of this rank's subtree. That is v itself only
// on a leaf that has a parent.
func (x exchange[T]) combineChildren(v T, combine func(a, b T) T) T {
	x.Gathering = true
	// The caller needs v intact to try again after a crash.
	if leaf := x.Place%2 == 1 || x.Place == x.Survivors-1; !leaf || x.Place == 0 {
		v = x.clone(v)
	}
	for child := range agree.Children(x.Place, x.Survivors) {
		var other T
		if x.receive(x.At(child), &other); !x.Failed {
			x.Mu.Unlocked(func() { v = combine(v, other) })
		}
	}
	return v
}

// allgather first gives everyone all the summaries, which hold the small values, and
// then pipelines the long ones in turn.
func (x exchange[T]) allgather(v T) ([]T, error) {
	own := x.pack(v, x.Limits.PiggybackBytes)
	// Encoding the summaries would overwrite this head, if T is []byte too.
	own.Head = slices.Clone(own.Head)
	bytes, _ := payloadOf[[]byte](&x.Codecs)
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
