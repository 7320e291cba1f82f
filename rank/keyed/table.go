package keyed

import "math/bits"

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
	// A table fills one line of the cache.
	_ [8]byte
}

// maxEntries is as many as an index can number.
const maxEntries = 1<<31 - 1

// A search begins at the start of a bucket, so that most end within one line of the cache.
const bucketSlots = 4

func firstSlot(hash, mask uint32) uint32 { return hash & mask &^ (bucketSlots - 1) }

// find returns a key's entry, or else nil and the slot that is to point to it.
func (t *table[K, V]) find(hash uint32, key K) (*entry[K, V], uint32) {
	mask := uint32(len(t.index) - 1)
	for slot := firstSlot(hash, mask); ; slot = (slot + 1) & mask {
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
	index := make([]uint32, max(2<<bits.Len(uint(len(t.entries))), bucketSlots))
	mask := uint32(len(index) - 1)
	for i := range t.entries {
		hash := uint32(m.hash(t.entries[i].key))
		slot := firstSlot(hash, mask)
		for index[slot] != 0 {
			slot = (slot + 1) & mask
		}
		index[slot] = hash&^mask | uint32(i+1)
	}
	t.index = index
}
