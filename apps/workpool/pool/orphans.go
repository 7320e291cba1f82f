package pool

import "math/bits"

// orphans are tasks that a survivor holds and whose parent was lost. The work that
// runs again must spawn each once more, the same, and stop there.
type orphans struct {
	digests map[id]uint64
	// byParent lists them under the high half of their parent's id.
	byParent map[uint64][]id
	// filter is a sparse bitmap of those halves. Every task is looked up, and nearly
	// none is a parent.
	filter []uint64
}

// newOrphans returns nil if there are none.
func newOrphans(open []claim) *orphans {
	o := &orphans{digests: map[id]uint64{}, byParent: map[uint64][]id{}}
	for _, c := range open {
		if c.net > 0 {
			parent := c.id.parentHigh()
			o.digests[c.id], o.byParent[parent] = c.digest, append(o.byParent[parent], c.id)
		}
	}
	if len(o.digests) == 0 {
		return nil
	}
	o.filter = make([]uint64, 1<<bits.Len(uint(len(o.byParent))))
	for parent := range o.byParent {
		*o.word(parent) |= 1 << (parent % 64)
	}
	return o
}

func (o *orphans) word(parent uint64) *uint64 { return &o.filter[parent/64&uint64(len(o.filter)-1)] }

func (o *orphans) hasParent(high uint64) bool {
	return o != nil && *o.word(high)&(1<<(high%64)) != 0 && o.byParent[high] != nil
}

// leastChildren returns how many tasks a parent must spawn to reach all its orphans.
func (o *orphans) leastChildren(parent id) (least uint64) {
	for _, child := range o.byParent[parent.high] {
		// A wild place belongs to another parent with the same half.
		if place := child.placeUnder(parent); place < 1<<32 {
			least = max(least, place+1)
		}
	}
	return least
}
