package engine

import (
	"math/bits"
	"sync"
)

// spares keeps the memory for one piece between calls. Making it anew, with the garbage
// collections that follow, would take longer than the transfer of that piece.
var spares = sync.Pool{New: func() any { return new([]byte) }}

// ReduceEach is one step that combines the survivors' slices element by element. Each element
// takes elementBytes, and combine gets whole ones.
func (c *Collective) ReduceEach(into, from []byte, elementBytes int, combine func(into, other []byte)) error {
	h := halving{c: c, elementBytes: elementBytes, into: into, own: from, spare: spares.Get().(*[]byte)}
	defer spares.Put(h.spare)
	return c.Step(func() { h.run(combine) })
}

// halving is a reduce-scatter and then an allgather (Thakur, Rabenseifner and
// Gropp, 2005), in which no rank sends much more than twice the slice.
//
// The survivors form blocks, one for each bit of their number, the largest first.
// Inside a block, partners 1, 2, 4 and so on places apart swap halves of their span
// until each holds the block's total for a span of its own. Each block then passes
// its totals on to the one before it. All of that is retraced with the results.
// Elements thus meet in the same groups as along the tree.
type halving struct {
	c            *Collective
	elementBytes int
	// own holds this rank's totals so far. It is the caller's input at first, and
	// into from the first combining on.
	into, own []byte
	spare     *[]byte
}

// A span is a range of elements.
type span struct{ start, end int }

// half returns the part of a span that goes to the partner with or without a bit.
func (s span) half(upper bool) span {
	middle := s.start + (s.end-s.start)/2
	if upper {
		return span{middle, s.end}
	}
	return span{s.start, middle}
}

// spanOf returns the span of a member, once partners below bit have swapped.
func (h *halving) spanOf(member, bit int) span {
	s := span{0, len(h.into) / h.elementBytes}
	for b := 1; b < bit; b <<= 1 {
		s = s.half(member&b != 0)
	}
	return s
}

// run takes combine as an argument, since in a field it would escape to the heap.
func (h *halving) run(combine func(into, other []byte)) {
	// A block's size is the highest bit in which its places differ from their number.
	size := 1 << (bits.Len(uint(h.c.Place^h.c.Survivors)) - 1)
	start, member := h.c.Place&^(size-1), h.c.Place&(size-1)
	for bit := 1; bit < size; bit <<= 1 {
		h.swap(h.c.At(h.c.Place^bit), h.spanOf(member^bit, 2*bit), h.spanOf(member, 2*bit), combine)
	}
	mine, follower := h.spanOf(member, size), -1
	if rest := h.c.Survivors - start - size; rest > 0 {
		follower = h.c.At(start + size + member%(1<<(bits.Len(uint(rest))-1)))
		// The smaller block is done sooner, and its totals would pile up here.
		h.c.sendFrame(follower, partGo, 0, nil, nil)
		h.swap(follower, span{}, mine, combine)
	}
	if start > 0 {
		h.passOn(start, size, member)
	} else if h.c.Survivors == 1 {
		copy(h.into, h.own)
	}
	h.own = h.into
	if follower >= 0 {
		h.swap(follower, mine, span{}, nil)
	}
	for bit := size >> 1; bit > 0; bit >>= 1 {
		h.swap(h.c.At(h.c.Place^bit), h.spanOf(member, 2*bit), h.spanOf(member^bit, 2*bit), nil)
	}
}

// passOn gives this rank's totals to the members of the block before whose spans
// lie in its own, and takes their results.
func (h *halving) passOn(start, size, member int) {
	before := start & -start
	for leader := member; leader < before; leader += size {
		peer := h.c.At(start - before + leader)
		if f := h.c.nextFrame(peer); f != nil {
			f.Release()
		}
		h.swap(peer, h.spanOf(leader, before), span{}, nil)
	}
	for leader := member; leader < before; leader += size {
		h.swap(h.c.At(start-before+leader), span{}, h.spanOf(leader, before), nil)
	}
}

// swap sends one span and receives another, a piece of each in turn. What it
// receives is combined with the rank's own totals or, if combine is nil, is the result.
func (h *halving) swap(peer int, give, take span, combine func(into, other []byte)) {
	length := max(h.c.Limits.PieceBytes/h.elementBytes, 1)
	combining, inPlace := combine != nil, &h.own[0] == &h.into[0]
	for ; (give.start < give.end || take.start < take.end) && !h.c.Failed; give.start, take.start = give.start+length, take.start+length {
		out, in, other := h.piece(h.own, give, length), h.piece(h.into, take, length), h.piece(h.own, take, length)
		arriving := in
		if combining && inPlace {
			if len(*h.spare) < len(in) {
				*h.spare = make([]byte, len(in))
			}
			arriving = (*h.spare)[:len(in)]
			other = arriving
		}
		h.c.sendReceive(peer, out, arriving)
		if combining && len(in) > 0 && !h.c.Failed {
			h.c.Mu.Unlocked(func() { combine(in, other) })
		}
	}
	if combining {
		h.own = h.into
	}
}

// piece returns the first elements of a span, up to length.
func (h *halving) piece(all []byte, s span, length int) []byte {
	start, end := min(s.start, s.end)*h.elementBytes, min(s.start+length, s.end)*h.elementBytes
	return all[start:end:end]
}
