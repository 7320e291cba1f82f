package rank

import (
	"math/bits"
	"unsafe"
)

func bytesOf[E any](s []E) []byte {
	var element E
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*int(unsafe.Sizeof(element)))
}

func overlap[E any](a, b []E) bool {
	x, y := bytesOf(a), bytesOf(b)
	start := func(s []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(s))) }
	return len(x) > 0 && len(y) > 0 && start(x) < start(y)+uintptr(len(y)) && start(y) < start(x)+uintptr(len(x))
}

func reduceEach[E any](x exchange[[]E], into, from []E, combine func(into, other []E)) error {
	if x.payload.IsRun() && len(bytesOf(from)) > x.w.limits.PiggybackBytes {
		h := halving[E]{collective: x.collective, into: into, own: from, combine: combine}
		return x.step(h.run)
	}
	total, err := x.reduce(everyone, from, func(a, b []E) []E {
		combine(a, b)
		return a
	})
	if err == nil {
		copy(into, total)
	}
	return err
}

// halving is a reduce-scatter and then an allgather (Thakur, Rabenseifner and
// Gropp, 2005), in which no rank sends much more than twice the slice.
//
// The survivors form blocks, one for each bit of their number, the largest first.
// Inside a block, partners 1, 2, 4 and so on places apart swap halves of their span
// until each holds the block's total for a span of its own. Each block then passes
// its totals on to the one before it. All of that is retraced with the results.
// Elements thus meet in the same groups as along the tree.
type halving[E any] struct {
	*collective
	// own holds this rank's totals so far. It is the caller's input at first, and
	// into from the first combining on.
	into, own []E
	combine   func(into, other []E)
	spare     []E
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
func (h *halving[E]) spanOf(member, bit int) span {
	s := span{0, len(h.into)}
	for b := 1; b < bit; b <<= 1 {
		s = s.half(member&b != 0)
	}
	return s
}

func (h *halving[E]) run() {
	// A block's size is the highest bit in which its places differ from their number.
	size := 1 << (bits.Len(uint(h.place^h.survivors)) - 1)
	start, member := h.place&^(size-1), h.place&(size-1)
	for bit := 1; bit < size; bit <<= 1 {
		h.swap(h.w.roster.at(h.place^bit), h.spanOf(member^bit, 2*bit), h.spanOf(member, 2*bit), true)
	}
	mine, follower := h.spanOf(member, size), -1
	if rest := h.survivors - start - size; rest > 0 {
		follower = h.w.roster.at(start + size + member%(1<<(bits.Len(uint(rest))-1)))
		// The smaller block is done sooner, and its totals would pile up here.
		h.sendFrame(follower, partGo, 0, nil, nil)
		h.swap(follower, span{}, mine, true)
	}
	if start > 0 {
		h.passOn(start, size, member)
	} else if h.survivors == 1 {
		copy(h.into, h.own)
	}
	h.own = h.into
	if follower >= 0 {
		h.swap(follower, mine, span{}, false)
	}
	for bit := size >> 1; bit > 0; bit >>= 1 {
		h.swap(h.w.roster.at(h.place^bit), h.spanOf(member, 2*bit), h.spanOf(member^bit, 2*bit), false)
	}
}

// passOn gives this rank's totals to the members of the block before whose spans
// lie in its own, and takes their results.
func (h *halving[E]) passOn(start, size, member int) {
	before := start & -start
	for leader := member; leader < before; leader += size {
		peer := h.w.roster.at(start - before + leader)
		if f := h.nextFrame(peer); f != nil {
			f.Release()
		}
		h.swap(peer, h.spanOf(leader, before), span{}, false)
	}
	for leader := member; leader < before; leader += size {
		h.swap(h.w.roster.at(start-before+leader), span{}, h.spanOf(leader, before), false)
	}
}

// swap sends one span and receives another, a piece of each in turn. What it
// receives is combined with the rank's own totals, or else is the result.
func (h *halving[E]) swap(peer int, give, take span, combining bool) {
	length := max(h.w.limits.PieceBytes/len(bytesOf(h.into[:1])), 1)
	inPlace := &h.own[0] == &h.into[0]
	if combining && inPlace && h.spare == nil {
		h.spare = make([]E, min(length, len(h.into)))
	}
	for ; (give.start < give.end || take.start < take.end) && !h.failed; give.start, take.start = give.start+length, take.start+length {
		out, in, other := piece(h.own, give, length), piece(h.into, take, length), piece(h.own, take, length)
		arriving := in
		if combining && inPlace {
			arriving = h.spare[:len(in)]
			other = arriving
		}
		h.trade(peer, bytesOf(out), bytesOf(arriving))
		if combining && len(in) > 0 && !h.failed {
			h.w.unlocked(func() { h.combine(in, other) })
		}
	}
	if combining {
		h.own = h.into
	}
}

// piece returns the first elements of a span, up to length.
func piece[E any](all []E, s span, length int) []E {
	start, end := min(s.start, s.end), min(s.start+length, s.end)
	return all[start:end:end]
}

// trade sends out to a peer, and fills memory from it.
func (c *collective) trade(peer int, out, memory []byte) {
	c.expectBytes(peer, memory)
	defer c.w.mesh.EndReceive(nil)
	for c.sendBytes(peer, out); len(memory) > 0 && !c.failed; {
		memory = memory[len(c.receivePiece(peer, memory)):]
	}
}
