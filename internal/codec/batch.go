package codec

import (
	"errors"
	"unsafe"
)

// A batch is the values that are saved together. Each is restored alone, perhaps in
// another process, so memory that two of them share is parted.
type batch struct {
	first unsafe.Pointer
	count int
	plan  *plan
	// ends counts the values that have a large slice whose capacity ends at an address.
	// It is nil until it is needed.
	ends map[uintptr]owners
	// junctions holds the addresses at which earlier values reached memory by two ways,
	// as every cycle does somewhere. True means that no cycle was found there.
	junctions map[uintptr]bool
	digester  digester
}

type owners struct{ count, last int }

// sharesCapacity reports whether another value has a slice of the same array as r.
func (b *batch) sharesCapacity(r link) bool {
	if b.count == 1 {
		return false
	}
	if b.ends == nil {
		b.ends = map[uintptr]owners{}
		var s survey
		for i := range b.count {
			s.begin(b.plan, unsafe.Add(b.first, uintptr(i)*b.plan.size))
			for _, other := range s.links.list {
				if end := other.end(other.capacity); end-other.end(0) > smallSpareBytes && b.ends[end].last != i+1 {
					b.ends[end] = owners{b.ends[end].count + 1, i + 1}
				}
			}
		}
	}
	return b.ends[r.end(r.capacity)].count > 1
}

var errCycleAcross = errors.New("it shares a cycle of pointers with another block, and blocks are restored apart: refer to other blocks by number")

// checkCycles refuses a value that shares a cycle with an earlier one. Values that
// point to each other would each come back with a private copy of them all.
func (b *batch) checkCycles(links []entry) error {
	for i := 0; i < len(links) && b.junctions != nil; i++ {
		l := &links[i]
		if checked, shared := b.junctions[uintptr(l.at)]; shared && !checked && l.plan.refers {
			if _, err := b.digester.sumOf(l.link); isEndless(err) {
				return errCycleAcross
			}
			b.junctions[uintptr(l.at)] = true
		}
	}
	return nil
}

func (b *batch) noteJunctions(links []entry) {
	for i := range links {
		if l := &links[i]; l.region > 0 && l.plan.refers && !b.junctions[uintptr(l.at)] {
			if b.junctions == nil {
				b.junctions = map[uintptr]bool{}
			}
			b.junctions[uintptr(l.at)] = false
		}
	}
}
