package keyed

import (
	"math/bits"
	"unsafe"
)

// An entry has its value first, since an empty last field would be padded.
type entry[K comparable, V any] struct {
	value V
	key   K
}

// A table is one block of a map. Its entries lie side by side in the order of their insertion, so a
// save is a copy of them, and a visit keeps its place while more are added.
type table[K comparable, V any] struct {
	entries []entry[K, V]
	// index is searched by linear probing. Its length is a power of two, and it is at most half full.
	// A slot is zero, or else has an entry's number plus one in the bits below that length, and the
	// entry's hash in those above.
	index []uint32
	// changed belongs to the table's part.
	changed *bool
}

// maxEntries is as many as an index can number.
const maxEntries = 1<<31 - 1

// find returns a key's entry, or else nil and the slot that is to point to it.
func (t *table[K, V]) find(hash uint32, key K) (*entry[K, V], uint32) {
	mask := uint32(len(t.index) - 1)
	for slot := hash & mask; ; slot = (slot + 1) & mask {
		held := t.index[slot]
		if held == 0 {
			return nil, slot
		}
		if (held^hash)&^mask == 0 {
			if e := &t.entries[held&mask-1]; e.key == key {
				return e, slot
			}
		}
	}
}

// add makes an entry that find has not found. The index must then be rebuilt if it is crowded.
func (t *table[K, V]) add(hash, slot uint32, key K) *entry[K, V] {
	if len(t.entries) == cap(t.entries) {
		// Append's smaller steps would copy each entry five times.
		t.entries = append(make([]entry[K, V], 0, max(2*len(t.entries), 1)), t.entries...)
	}
	t.entries = append(t.entries, entry[K, V]{key: key})
	t.index[slot] = hash&^uint32(len(t.index)-1) | uint32(len(t.entries))
	return &t.entries[len(t.entries)-1]
}

func (t *table[K, V]) crowded() bool { return 2*len(t.entries) >= len(t.index) }

// reindex makes an index that is not crowded.
func (m *Map[K, V]) reindex(t *table[K, V]) {
	index := make([]uint32, 2<<bits.Len(uint(len(t.entries))))
	mask := uint32(len(index) - 1)
	for i := range t.entries {
		hash := uint32(m.hash(t.entries[i].key))
		slot := hash & mask
		for index[slot] != 0 {
			slot = (slot + 1) & mask
		}
		index[slot] = hash&^mask | uint32(i+1)
	}
	t.index = index
}

// A prefetcher has the memory that a group's keys will need loaded side by side. One look-up after
// another would wait for each of its two cache misses in turn.
type prefetcher struct {
	hashes    [groupCalls]uint64
	addresses [groupCalls]*byte
	// sum keeps the loads from being optimised away.
	sum byte
}

// prefetch follows the filling in of that many hashes.
func (m *Map[K, V]) prefetch(p *prefetcher, count int) {
	hashes := p.hashes[:count]
	for i, hash := range hashes {
		t := &m.tables[m.blockOf(hash)]
		p.addresses[i] = (*byte)(unsafe.Pointer(&t.index[uint32(hash)&uint32(len(t.index)-1)]))
	}
	p.load(count)
	for i, hash := range hashes {
		t := &m.tables[m.blockOf(hash)]
		if number := *(*uint32)(unsafe.Pointer(p.addresses[i])) & uint32(len(t.index)-1); number > 0 && unsafe.Sizeof(t.entries[0].key) > 0 {
			p.addresses[i] = (*byte)(unsafe.Pointer(&t.entries[number-1].key))
		}
	}
	p.load(count)
}

func (p *prefetcher) load(count int) {
	var sum byte
	for _, at := range p.addresses[:count] {
		sum += *at
	}
	p.sum = sum
}
