package rank

import (
	"encoding/binary"
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
)

// The collectives in this file end their first step with a verdict that carries
// one value. If that is small it is the value itself, and they cost what a barrier
// does. Otherwise it is the value's size, and the bytes flow in a second step.

// everyone stands for all survivors as the receiver of a value.
const everyone = -1

// appendNotice appends a parcel that is not long, or else its size alone.
func appendNotice(b []byte, p parcel) []byte {
	if p.long {
		return binary.AppendUvarint(b, uint64(p.size())<<1|1)
	}
	b = slices.Grow(b, binary.MaxVarintLen32+p.size())
	return append(append(binary.AppendUvarint(b, uint64(p.size())<<1), p.head...), p.tail...)
}

// A notice is what appendNotice wrote.
type notice struct {
	encoding []byte
	// longBytes is zero unless the parcel is long.
	longBytes uint64
}

func (c *collective) readNotice(from int, b []byte) (n notice, rest []byte) {
	switch word, width := binary.Uvarint(b); {
	case width > 0 && word&1 == 1:
		return notice{longBytes: word >> 1}, b[width:]
	case width > 0 && word>>1 <= uint64(len(b)-width):
		return notice{encoding: b[width:][:word>>1]}, b[width:][word>>1:]
	}
	c.refuse(from)
	return notice{}, nil
}

// offer has the step's verdict carry v or its size.
func (x exchange[T]) offer(v T) parcel {
	p := x.pack(v, x.w.limits.PiggybackBytes)
	x.ride = appendNotice(nil, p)
	return p
}

// deliver stores in *v, on one rank or everyone, what origin offered in the step
// before. The origin itself stores nothing.
func (x exchange[T]) deliver(origin, to int, offered parcel, v *T) error {
	self := x.w.rank
	n, _ := x.readNotice(origin, x.ride)
	if n.longBytes == 0 || origin == to {
		if self != origin && (to == everyone || to == self) {
			x.unpack(origin, n.encoding, v)
		}
		return x.w.life.check()
	}
	return x.step(func() {
		switch {
		case to == everyone:
			x.flood(origin, offered, n.longBytes, v)
		case self == origin:
			x.sendParcel(offered, to)
		case self == to:
			x.unpackLong(origin, n.longBytes, v, func(memory []byte) { x.receiveBytes(origin, memory) })
		}
	})
}

// flood pipelines a long parcel from its origin along a binary tree of the
// survivors. The tree is the same for every origin, so it takes few links, and no
// rank sends the parcel more than three times.
func (x exchange[T]) flood(origin int, p parcel, size uint64, v *T) {
	parent := func(place int) int { return (place - 1) / 2 }
	// The parcel comes from the child above the origin, or else from the parent.
	upstream := x.w.roster.placeOf(origin)
	for upstream > x.place && parent(upstream) != x.place {
		upstream = parent(upstream)
	}
	if upstream < x.place {
		upstream = parent(x.place)
	}
	var relays []int
	for _, place := range [...]int{parent(x.place), 2*x.place + 1, 2*x.place + 2} {
		if place != x.place && place != upstream && place < x.survivors {
			relays = append(relays, x.w.roster.at(place))
		}
	}
	if x.w.rank == origin {
		x.sendParcel(p, relays...)
		return
	}
	x.unpackLong(origin, size, v, func(memory []byte) { x.receiveBytes(x.w.roster.at(upstream), memory, relays...) })
}

func (x exchange[T]) broadcast(root int, v *T) error {
	var offered parcel
	if err := x.step(func() {
		if x.w.rank == root {
			offered = x.offer(*v)
		}
	}); err != nil {
		return err
	}
	return x.deliver(root, everyone, offered, v)
}

// reduce combines along the agreement's tree, and returns the total on one rank or
// everyone.
func (x exchange[T]) reduce(to int, v T, combine func(a, b T) T) (result T, err error) {
	var offered parcel
	first := x.w.roster.at(0)
	if err := x.step(func() {
		total := x.combineChildren(v, combine)
		switch {
		case x.place > 0:
			x.send(x.w.roster.at(agree.Parent(x.place)), total)
		case to == first:
			result, x.ride = total, appendNotice(nil, parcel{})
		default:
			offered = x.offer(total)
			// The first survivor gets what the others do, so that no result depends on
			// who that is.
			switch {
			case to != everyone:
			case !offered.long:
				x.unpack(first, slices.Concat(offered.head, offered.tail), &result)
			case x.payload.IsRun():
				result = total
			default:
				x.unpackOwn(offered, &result)
			}
		}
	}); err != nil {
		return result, err
	}
	err = x.deliver(first, to, offered, &result)
	return result, err
}

// combineChildren returns the total of this rank's subtree. That is v itself only
// on a leaf that has a parent.
func (x exchange[T]) combineChildren(v T, combine func(a, b T) T) T {
	x.gathering = true
	// The caller needs v intact to try again after a crash.
	if leaf := x.place%2 == 1 || x.place == x.survivors-1; !leaf || x.place == 0 {
		v = x.clone(v)
	}
	for child := range agree.Children(x.place, x.survivors) {
		var other T
		if x.receive(x.w.roster.at(child), &other); !x.failed {
			x.w.unlocked(func() { v = combine(v, other) })
		}
	}
	return v
}

// allgather first gives everyone all the notices, which hold the small values, and
// then floods the long ones in turn.
func (x exchange[T]) allgather(v T) ([]T, error) {
	own := x.pack(v, x.w.limits.PiggybackBytes)
	// A parcel would not outlast the notices' own, if that is of the same type.
	own.head = slices.Clone(own.head)
	bytes, _ := payloadOf[[]byte](&x.w.payloads.collectives)
	notices, err := exchange[[]byte]{x.collective, bytes}.reduce(everyone, appendNotice(nil, own), func(a, b []byte) []byte { return append(a, b...) })
	if err != nil {
		return nil, err
	}
	values, longBytes := make([]T, x.w.size), map[int]uint64{}
	var origins []int
	for place := 0; place < x.survivors && !x.failed; place++ {
		var n notice
		rank := x.w.roster.at(place)
		if n, notices = x.readNotice(rank, notices); n.longBytes == 0 {
			x.unpack(rank, n.encoding, &values[rank])
		} else {
			origins, longBytes[rank] = append(origins, rank), n.longBytes
		}
	}
	if origins == nil {
		return values, x.w.life.check()
	}
	return values, x.step(func() {
		for _, origin := range origins {
			x.flood(origin, own, longBytes[origin], &values[origin])
		}
		if own.long {
			x.unpackOwn(own, &values[x.w.rank])
		}
	})
}
