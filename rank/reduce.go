package rank

import (
	"encoding/binary"
	"slices"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/topology"
)

// Values always meet in the groups of a binomial tree over the survivors, so that not even
// a floating-point sum depends on the hosts. On one host, that is the agreement's tree. On
// several, the agreement's tree may join ranks that are not neighbours, and so carries lists
// of partial results. If a list grows long, a second step uses the binomial tree after all.

// detourCalls is how often a call goes straight to the binomial tree after a list was too
// long. Its next values are likely to be as large, and each vain try costs a barrier.
const detourCalls = 31

// reduce returns the total on one rank or everyone.
func (x exchange[T]) reduce(to int, v T, combine func(a, b T) T) (result T, err error) {
	var sent engine.Encoding
	oneHost, detours := x.Layout().Hosts() == 1, x.Detours[x.Signature()]
	if !oneHost && detours == 0 {
		if err := x.Step(func() {
			if total, has := x.combineAcrossHosts(v, combine); has {
				sent = x.publish(to, total, &result)
			}
		}); err != nil {
			return result, err
		}
		if published := len(x.Piggyback) > 0; published {
			err = x.deliver(x.At(0), to, sent, &result)
			return result, err
		}
		detours = 1 + detourCalls
	}
	if err := x.Step(func() {
		x.Gathering = oneHost
		if total := x.combineChildren(v, combine); x.Place > 0 {
			x.send(x.At(topology.Binomial.Parent(x.Place)), total)
		} else {
			sent = x.publish(to, total, &result)
		}
	}); err != nil {
		return result, err
	}
	// Only a step that has succeeded is known to have been the same call on all ranks.
	if detours > 1 {
		x.Detours[x.Signature()] = detours - 1
	} else {
		delete(x.Detours, x.Signature())
	}
	err = x.deliver(x.At(0), to, sent, &result)
	return result, err
}

// publish has the first survivor piggyback the total, and store its own result.
func (x exchange[T]) publish(to int, total T, result *T) (sent engine.Encoding) {
	if to == x.Rank {
		*result, x.Piggyback = total, engine.Encoding{}.Summary()
		return sent
	}
	// The first survivor gets what the others do, so that no result depends on who that is.
	switch sent = x.piggyback(total); {
	case to != engine.Everyone:
	case !sent.Long:
		x.unpack(x.Rank, slices.Concat(sent.Head, sent.Tail), result)
	case x.payload.IsRun():
		*result = total
	default:
		x.unpackOwn(sent, result)
	}
	return sent
}

// combineChildren returns the total of this rank's subtree in the binomial tree. That is v
// itself only on a leaf that has a parent.
func (x exchange[T]) combineChildren(v T, combine func(a, b T) T) T {
	// The caller needs v intact to try again after a crash.
	if leaf := x.Place%2 == 1 || x.Place == x.Survivors-1; !leaf || x.Place == 0 {
		v = x.clone(v)
	}
	for child := range topology.Binomial.Children(x.Place, x.Survivors) {
		var other T
		if x.receive(x.At(child), &other); !x.Failed {
			x.Mu.Unlocked(func() { v = combine(v, other) })
		}
	}
	return v
}

// A partial is the total of the survivors from place start up to end.
type partial[T any] struct {
	start, end int
	value      T
}

// combineAcrossHosts passes partials up the agreement's tree. Only its root has a total,
// and only if no list was too long.
func (x exchange[T]) combineAcrossHosts(v T, combine func(a, b T) T) (total T, has bool) {
	x.Gathering = true
	var partials []partial[T]
	fits := true
	take := func(from int, list []byte) {
		if fits = fits && len(list) > 0; fits {
			partials = x.unpackPartials(from, list, partials)
		}
	}
	// This also copies v, which the caller needs intact.
	take(x.Rank, x.packPartials([]partial[T]{{x.Place, x.Place + 1, v}}))
	layout := x.Layout()
	// The layout's places go by host, and x.Place by rank.
	inLayout := layout.Place(x.Rank)
	for _, child := range layout.Children(inLayout) {
		from := layout.Rank(child)
		if _, long := x.Receive(from, func(list []byte) { take(from, list) }); long {
			x.Refuse(from)
		}
	}
	if x.Failed || !fits {
		partials = nil
	}
	if len(partials) > 1 {
		survivors := x.Survivors
		x.Mu.Unlocked(func() { partials = mergePartials(partials, survivors, combine) })
	}
	if inLayout > 0 {
		x.Send(layout.Rank(layout.Parent(inLayout)), engine.Encoding{Head: x.packPartials(partials)})
	} else if len(partials) == 1 {
		return partials[0].value, true
	}
	return total, false
}

// mergePartials combines each whole subtree of the binomial tree with its parent's total,
// if that has come as far as the subtree's start.
func mergePartials[T any](partials []partial[T], survivors int, combine func(a, b T) T) []partial[T] {
	slices.SortFunc(partials, func(a, b partial[T]) int { return a.start - b.start })
	merged := partials[:0]
	for _, p := range partials {
		for ; len(merged) > 0; merged = merged[:len(merged)-1] {
			before, whole := merged[len(merged)-1], p.end == topology.BinomialEnd(p.start, survivors)
			if !whole || before.end != p.start || before.start != topology.Binomial.Parent(p.start) {
				break
			}
			p = partial[T]{before.start, p.end, combine(before.value, p.value)}
		}
		merged = append(merged, p)
	}
	return merged
}

// packPartials returns each one's start, end and summary, or nothing if that is too long.
func (x exchange[T]) packPartials(partials []partial[T]) (list []byte) {
	for _, p := range partials {
		e := x.pack(p.value, x.Limits.PiggybackBytes)
		if len(list)+e.Size() > x.Limits.PiggybackBytes {
			return nil
		}
		list = binary.AppendUvarint(binary.AppendUvarint(list, uint64(p.start)), uint64(p.end))
		list = append(list, e.Summary()...)
	}
	return list
}

// unpackPartials appends those of a list.
func (x exchange[T]) unpackPartials(from int, list []byte, partials []partial[T]) []partial[T] {
	place := func() int {
		number, width := binary.Uvarint(list)
		if width <= 0 || number > uint64(x.Survivors) {
			x.Refuse(from)
			return 0
		}
		list = list[width:]
		return int(number)
	}
	for len(list) > 0 && !x.Failed {
		var encoding []byte
		partials = append(partials, partial[T]{start: place(), end: place()})
		encoding, _, list = x.ReadSummary(from, list)
		x.unpack(from, encoding, &partials[len(partials)-1].value)
	}
	return partials
}
