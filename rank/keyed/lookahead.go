package keyed

import (
	"unsafe"

	"github.com/ftrun/ftrun/internal/prefetch"
)

// A look-up misses the cache twice: in the index, and at the entry. So a group's messages pass through a
// pipeline, a chunk at a time. While one chunk is handled, the entries of the next are on their way from
// memory, and the index slots of the one after that.
const chunk = 32

// A lookahead holds what the pipeline knows of a group's messages.
type lookahead struct {
	probes    [groupCalls]probe
	addresses [chunk]uintptr
}

// A probe is where a message's key lives.
type probe struct {
	block, hash uint32
	// likely is one more than the number of an entry with the key's hash, and out of range if none was seen.
	likely uint32
	_      uint32
}

// fetchSlots is the pipeline's first step.
func (h *handler[K, V, T]) fetchSlots(messages []message[K, T], probes []probe, addresses *[chunk]uintptr) {
	m, probes := h.target, probes[:len(messages)]
	tables := m.tables
	for i := range messages {
		var hash uint64
		if key := &messages[i].key; unsafe.Sizeof(*key) == 8 && m.isWord {
			hash = mix(*(*uint64)(unsafe.Pointer(key)))
		} else {
			hash = m.hash(*key)
		}
		block := blockOf(hash, len(tables))
		index := tables[block].index
		probes[i].block, probes[i].hash = uint32(block), uint32(hash)
		addresses[i&(chunk-1)] = uintptr(unsafe.Pointer(unsafe.SliceData(index))) + 4*uintptr(uint32(hash)&uint32(len(index)-1))
	}
	prefetch.All(addresses[:len(messages)])
}

// fetchEntries is the pipeline's second step.
func (m *Map[K, V]) fetchEntries(probes []probe, addresses *[chunk]uintptr) {
	tables := m.tables
	for i := range probes {
		p := &probes[i]
		t := &tables[p.block]
		index, hash := t.index, p.hash
		mask := uint32(len(index) - 1)
		// Nearly every key is in its first bucket. A loop over single slots would often be mispredicted.
		for at, tag := firstSlot(hash, mask), hash&^mask; ; at = (at + bucketSlots) & mask {
			slots := (*[bucketSlots]uint32)(unsafe.Pointer(&index[at]))
			if p.likely = min(slots[0]^tag, slots[1]^tag, slots[2]^tag, slots[3]^tag); p.likely <= mask || slots[3] == 0 {
				break
			}
		}
		// A key that is new will be added at the end.
		var e entry[K, V]
		number := min(uintptr(p.likely)-1, uintptr(len(t.entries)))
		addresses[i&(chunk-1)] = uintptr(unsafe.Pointer(unsafe.SliceData(t.entries))) + number*unsafe.Sizeof(e) + unsafe.Offsetof(e.key)
	}
	prefetch.All(addresses[:len(probes)])
}
