package codec

import (
	"cmp"
	"math/bits"
	"reflect"
	"slices"
	"unsafe"
)

// A link is a pointer, slice or map that is not nil. A pointer is a slice of one
// element. With a fifth field, the compiler would not keep a link in registers.
type link struct {
	at unsafe.Pointer
	// plan is that of an element, or of the map's entries.
	plan             *plan
	length, capacity int
}

func pointerLink(target *plan, at unsafe.Pointer) link { return link{at, target, 1, 1} }

// linkAt reads a pointer, slice or map of plan p.
func linkAt(p *plan, at unsafe.Pointer) link {
	if p.kind != reflect.Slice {
		return pointerLink(p.element, *(*unsafe.Pointer)(at))
	}
	s := (*slice)(at)
	return link{s.data, p.element, s.length, s.capacity}
}

// isEmpty reports whether the link reaches no memory. Its address then means nothing.
func (l link) isEmpty() bool { return l.at == nil || l.capacity == 0 || l.plan.size == 0 }

// end returns the address that follows n elements.
func (l link) end(n int) uintptr { return uintptr(l.at) + uintptr(n)*l.plan.size }

// An entry is a link of a survey.
type entry struct {
	link
	// region is one more than the place of its region in the survey, alone or clipped.
	region int32
	// repeated says that the survey has met it more than once.
	repeated bool
}

const (
	// A link that is alone shares its memory with no other.
	alone = 0
	// A clipped link is alone once it has lost its spare capacity.
	clipped = -1
)

// A linkSet lists links in the order of their arrival. A Go map would take several
// times as long as encoding what they point to.
type linkSet struct {
	list []entry
	// slots is a hash table, at most half full, of places in list plus one.
	slots []int32
}

// reset keeps the set's memory, and lets go of the value's.
func (s *linkSet) reset() {
	expected := len(s.list)
	clear(s.list)
	s.list = s.list[:0]
	s.rehash(expected)
}

func (s *linkSet) rehash(room int) {
	size := 2 << bits.Len(uint(room|7))
	s.slots = slices.Grow(s.slots[:0], size)[:size]
	clear(s.slots)
	for i := range s.list {
		*s.slot(s.list[i].link) = int32(i + 1)
	}
}

func (s *linkSet) slot(l link) *int32 {
	hash := (uint64(uintptr(l.at)) + uint64(l.length)<<40 + uint64(l.capacity)<<20) * 0x9e3779b97f4a7c15
	for i := int((hash ^ hash>>29) * 0xbf58476d1ce4e5b9 >> 33); ; i++ {
		if slot := &s.slots[i&(len(s.slots)-1)]; *slot == 0 || s.list[*slot-1].link == l {
			return slot
		}
	}
}

// find returns nil for a link that is not in the set.
func (s *linkSet) find(l link) *entry {
	if place := *s.slot(l); place != 0 {
		return &s.list[place-1]
	}
	return nil
}

// add returns the link's entry if it had one already.
func (s *linkSet) add(l link) *entry {
	slot := s.slot(l)
	if *slot != 0 {
		return &s.list[*slot-1]
	}
	s.list = append(s.list, entry{link: l})
	if *slot = int32(len(s.list)); 2*len(s.list) > len(s.slots) {
		s.rehash(len(s.list))
	}
	return nil
}

// A span is the memory of the link at a place in a linkSet.
type span struct {
	start, end uintptr
	place      int
}

// sortSpans sorts by start, and returns the result and the other of its two buffers.
func sortSpans(spans, scratch []span) (sorted, free []span) {
	const digitBits, few = 11, 256
	byStart := func(a, b span) int { return cmp.Compare(a.start, b.start) }
	if len(spans) < few || slices.IsSortedFunc(spans, byStart) {
		slices.SortFunc(spans, byStart)
		return spans, scratch
	}
	var varying uintptr
	for _, s := range spans {
		varying |= s.start ^ spans[0].start
	}
	scratch = slices.Grow(scratch[:0], len(spans))[:len(spans)]
	for varying != 0 {
		const mask = 1<<digitBits - 1
		shift := bits.TrailingZeros64(uint64(varying))
		varying &^= mask << shift
		var next [1 << digitBits]int
		for _, s := range spans {
			next[s.start>>shift&mask]++
		}
		place := 0
		for digit, count := range next {
			next[digit], place = place, place+count
		}
		for _, s := range spans {
			digit := s.start >> shift & mask
			scratch[next[digit]] = s
			next[digit]++
		}
		spans, scratch = scratch, spans
	}
	return spans, scratch
}
