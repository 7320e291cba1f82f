package keyed

import "math/bits"

// A Set is a map with keys alone.
type Set[K comparable] struct{ *Map[K, struct{}] }

// NewSet declares an empty set.
func NewSet[K comparable](p *Program) Set[K] { return Set[K]{NewMap[K, struct{}](p)} }

// Add sends a message that puts a key in the set.
func (s Set[K]) Add(key K) { s.inserts.send(key, struct{}{}) }

// A Counter is a counting set: a map from each key to how often it was added.
type Counter[K comparable] struct {
	*Map[K, int64]
	adds *handler[K, int64, struct{}]
}

// NewCounter declares an empty counting set.
func NewCounter[K comparable](p *Program) Counter[K] {
	m := NewMap[K, int64](p)
	adds := &handler[K, int64, struct{}]{target: m, update: func(_ K, count *int64, _ struct{}) { *count++ }}
	adds.call = func(messages []message[K, struct{}], probes []probe) int { return countEach(adds, messages, probes) }
	adds.declare("Update")
	return Counter[K]{m, adds}
}

// countEach is callEach without the calls.
func countEach[K comparable](h *handler[K, int64, struct{}], messages []message[K, struct{}], probes []probe) int {
	tables, probes := h.target.tables, probes[:len(messages)]
	var unforeseen uint32
	for i := range probes {
		t := &tables[probes[i].block]
		if entries, likely := t.entries, uint(probes[i].likely)-1; likely < uint(len(entries)) && entries[likely].key == messages[i].key {
			entries[likely].value++
			*t.changed = true
		} else {
			unforeseen |= 1 << (i % chunk)
		}
	}
	for ; unforeseen != 0; unforeseen &= unforeseen - 1 {
		i := bits.TrailingZeros32(unforeseen)
		h.search(&tables[probes[i].block], probes[i].hash, &messages[i])
	}
	return len(messages)
}

// Add sends a message that adds one to a key's count.
func (c Counter[K]) Add(key K) { c.adds.send(key, struct{}{}) }
