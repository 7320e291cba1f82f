package codec

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"unsafe"
)

// A region is memory that is stored once and restored in one piece, since links
// overlap in it. It is a run of elements, a run of bytes without pointers, or a map.
type region struct {
	at unsafe.Pointer
	// plan is that of an element or of the map, and nil for bytes.
	plan  *plan
	isMap bool
	// filled counts the elements or bytes that are stored, and zeros those after them.
	filled, zeros int
	// lead is how far the first byte lies past an aligned address.
	lead int
	// number is its place in the encoding plus one, and zero until it has one.
	number uint32
}

func (r *region) unit() uintptr {
	if r.plan == nil {
		return 1
	}
	return r.plan.size
}

func (r *region) size() uintptr { return uintptr(r.filled+r.zeros) * r.unit() }

// regionOf returns the region of a link that is alone, with its first elements stored.
func regionOf(l link, filled int) region {
	r := region{at: l.at, plan: l.plan, isMap: l.plan.isMap, filled: 1}
	if !l.plan.isMap {
		if r.plan = l.plan.base(); r.plan.flat {
			r.plan = nil
		}
		scale := int(l.plan.size / r.unit())
		r.filled, r.zeros = filled*scale, (l.capacity-filled)*scale
	}
	return r
}

// findRegions decides where each link will point. It may reveal further links, and
// must then be called again. Nothing here depends on the order of the links, or on
// addresses other than by their overlap.
func (s *survey) findRegions(clip bool) {
	clear(s.regions)
	s.regions, s.spans, s.anyPlaced = s.regions[:0], s.spans[:0], false
	for i := range s.links.list {
		l := &s.links.list[i]
		l.region, s.spans = alone, append(s.spans, span{l.end(0), l.end(l.capacity), i})
	}
	s.spans, s.scratch = sortSpans(s.spans, s.scratch)
	if clip {
		s.clip(s.spans)
	} else {
		s.divide(s.spans, false)
	}
}

func (s *survey) entry(member span) *entry { return &s.links.list[member.place] }

// divide places each group of sorted spans that overlap. Clipped spans of bytes also
// stay together if they touch, and the capacity of one runs on into the next.
func (s *survey) divide(spans []span, isClipped bool) {
	joinTouching := isClipped && !slices.ContainsFunc(spans, func(m span) bool { return !s.entry(m).plan.flat })
	for len(spans) > 0 && s.err == nil {
		n, end, reach := 0, spans[0].end, uintptr(0)
		for ; n < len(spans) && (spans[n].start < end || spans[n].start == end && reach > end); n++ {
			if end = max(end, spans[n].end); joinTouching {
				l := s.entry(spans[n])
				reach = max(reach, l.end(l.capacity))
			}
		}
		if l := s.entry(spans[0]); n > 1 || l.repeated {
			s.place(spans[:n], end, isClipped)
		} else if !isClipped && l.capacity > l.length && l.plan.refers {
			if filled, _ := s.spareOf(l.link); filled > l.length {
				s.reveal(l.plan, unsafe.Add(l.at, uintptr(l.length)*l.plan.size), filled-l.length)
			}
		}
		spans = spans[n:]
	}
}

// clip places links by their lengths alone. An empty slice stays with a link that shows
// the place of its first element.
func (s *survey) clip(members []span) {
	var shown []span
	next, shownEnd := 0, uintptr(0)
	for _, m := range members {
		for ; next < len(members) && members[next].start <= m.start; next++ {
			other := s.entry(members[next])
			shownEnd = max(shownEnd, other.end(other.length))
		}
		l := s.entry(m)
		l.region, s.anyPlaced = clipped, true
		if end := l.end(max(l.length, 1)); end <= shownEnd {
			shown = append(shown, span{m.start, end, m.place})
		}
	}
	s.divide(shown, true)
}

var errBeyondRoot = errors.New("it points to a value that it is itself a part of: save that whole value")

// place makes a region for links that overlap, and end at end.
func (s *survey) place(members []span, end uintptr, isClipped bool) {
	first := s.entry(members[0]).link
	r := regionOf(first, 1)
	if !first.plan.isMap {
		if !isClipped && s.spareIsOthers(members, end) {
			s.clip(members)
			return
		}
		r = s.outline(members, end)
	}
	s.regions, s.anyPlaced = append(s.regions, r), true
	number := int32(len(s.regions))
	var apart []span
	for _, m := range members {
		l := s.entry(m)
		switch r.locate(m.start-members[0].start, m.end-m.start, l.link) {
		case within:
			l.region = number
		case leftOut:
			apart = append(apart, m)
		default:
			s.err = fmt.Errorf("a %v overlaps memory of another type, as only package unsafe allows", l.plan.t)
		}
	}
	if root := &s.links.list[0]; root.region == number {
		if r.size() != root.plan.size || !alike(r.plan, root.plan.base()) {
			s.err = errBeyondRoot
		}
		s.regions[number-1].number = 1
	}
	if s.err == nil && !r.isMap && r.plan != nil && r.plan.refers {
		s.revealGaps(&r, members)
	}
	s.divide(apart, isClipped)
}

// outline returns the region that holds the members, as a run of the outermost of their types.
func (s *survey) outline(members []span, end uintptr) region {
	first := s.entry(members[0])
	outer, start := first.plan.base(), members[0].start
	shownEnd, align, flat := start, 1, true
	for _, m := range members {
		l := s.entry(m)
		p := l.plan.base()
		if p.t != outer.t && cmp.Or(cmp.Compare(p.size, outer.size), cmp.Compare(nesting(p.t), nesting(outer.t)), s.numbers[outer.t]-s.numbers[p.t]) > 0 {
			outer = p
		}
		shownEnd, align, flat = max(shownEnd, l.end(l.length)), max(align, p.t.Align()), flat && p.flat
	}
	r := region{at: first.at, plan: outer}
	if flat {
		r.plan, r.lead = nil, int(start)&(align-1)
	}
	zeros := zeroSuffix(bytesAt(first.at, end-start)[shownEnd-start:]) / int(outer.size) * int(outer.size)
	r.filled, r.zeros = (int(end-start)-zeros)/int(r.unit()), zeros/int(r.unit())
	return r
}

// revealGaps reveals the stored elements that no member shows.
func (s *survey) revealGaps(r *region, members []span) {
	start, next := members[0].start, uintptr(0)
	upTo := func(offset uintptr) {
		if offset > next {
			s.reveal(r.plan, unsafe.Add(r.at, next), int((offset-next)/r.plan.size))
		}
	}
	for _, m := range members {
		if l := s.entry(m).link; l.length > 0 && l.plan.base().t == r.plan.t {
			upTo(m.start - start)
			next = max(next, l.end(l.length)-start)
		}
	}
	upTo(uintptr(r.filled) * r.plan.size)
}

// A position says how a link lies in a region.
type position int

const (
	misplaced position = iota
	within
	// leftOut is inside a field that does not travel, or a type that encodes itself.
	leftOut
)

// locate says whether the region has elements of l's type in those bytes. A decoder
// relies on it to make no pointer of the wrong type.
func (r *region) locate(offset, size uintptr, l link) position {
	switch {
	case r.isMap != l.plan.isMap || offset > r.size() || size > r.size()-offset:
		return misplaced
	case r.isMap && r.plan.t.Key() == l.plan.t.Key() && r.plan.t.Elem() == l.plan.t.Elem():
		return within
	case r.isMap:
		return misplaced
	}
	outer, inner := r.plan, l.plan.base()
	for outer != nil && !outer.flat {
		if offset %= outer.size; offset == 0 && alike(outer, inner) {
			return within
		}
		if offset+size > outer.size || outer.how == byKind && outer.kind != reflect.Struct {
			return misplaced
		}
		i := slices.IndexFunc(outer.fields, func(f part) bool { return f.offset <= offset && offset+size <= f.offset+f.plan.size })
		if i < 0 {
			return leftOut
		}
		outer, offset = outer.fields[i].plan.base(), offset-outer.fields[i].offset
	}
	if inner.flat {
		return within
	}
	return misplaced
}

// alike reports whether a pointer to one type converts to a pointer to the other.
func alike(a, b *plan) bool {
	return a.t == b.t || a.size == b.size && a.kind == b.kind && reflect.PointerTo(a.t).ConvertibleTo(reflect.PointerTo(b.t))
}

// nesting is greater for a struct or an array than for any of its parts.
func nesting(t reflect.Type) (levels int) {
	switch t.Kind() {
	case reflect.Array:
		return 1 + nesting(t.Elem())
	case reflect.Struct:
		for f := range t.Fields() {
			levels = max(levels, 1+nesting(f.Type))
		}
	default:
	}
	return levels
}
