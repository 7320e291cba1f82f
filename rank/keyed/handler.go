package keyed

import (
	"unsafe"

	"github.com/ftrun/ftrun/rank"
)

// Update declares a handler that changes an entry of a map, and returns the function that sends to
// it. T may be any type that package rank can send. The handler runs on the rank that owns the key.
// A key that is missing is first added, with a zero value. The handler may send, but must not keep
// the pointer.
//
// Send from a stage's function or from a handler. Messages that one such call sends to one key are
// handled in order. No other order is promised.
func Update[K comparable, V, T any](m *Map[K, V], handle func(key K, value *V, arg T)) func(key K, arg T) {
	h := &handler[K, V, T]{target: m, update: handle}
	h.declare("Update")
	return h.send
}

// Lookup is Update for a handler that only reads, and so adds no key. It is how a request is
// served: the argument says who asks, and the handler sends the reply to that key.
func Lookup[K comparable, V, T any](m *Map[K, V], handle func(key K, value V, found bool, arg T)) func(key K, arg T) {
	h := &handler[K, V, T]{target: m, lookup: handle}
	h.declare("Lookup")
	return h.send
}

// A message has its argument first, since an empty last field would be padded.
type message[K comparable, T any] struct {
	arg T
	key K
}

// A handler has an update or a lookup.
type handler[K comparable, V, T any] struct {
	inbox[message[K, T]]
	target *Map[K, V]
	update func(K, *V, T)
	lookup func(K, V, bool, T)
	// call is callEach, or does the same faster.
	call func(messages []message[K, T], probes []probe) int
	// wordOwners is the map's owners if its keys are words, for the fastest way to send.
	wordOwners []int32
}

func (h *handler[K, V, T]) declare(name string) {
	p := h.target.program
	if h.update == nil && h.lookup == nil {
		p.failf(rank.ErrArgument, "the handler of %s is nil", name)
	}
	if c := codecOf[T](p); c != nil {
		p.declare(describe(h.target.name(name), typeOf(c)))
	}
	if p.failure == nil {
		h.add()
	}
}

// add gives the handler to the program's phases.
func (h *handler[K, V, T]) add() {
	p := h.target.program
	if h.call == nil {
		h.call = h.callEach
	}
	if h.target.isWord {
		h.wordOwners = h.target.owners
	}
	h.init(&p.phases, newListCodec(p, codecOf[message[K, T]](p)), func(m message[K, T]) { h.send(m.key, m.arg) }, h.receive)
}

// send ignores an error, which also fails the phase.
func (h *handler[K, V, T]) send(key K, arg T) {
	if unsafe.Sizeof(key) == 8 && h.wordOwners != nil && h.phases.sending {
		block := blockOf(mix(*(*uint64)(unsafe.Pointer(&key))), len(h.wordOwners))
		_ = h.sender.Send(int(h.wordOwners[block]), message[K, T]{arg, key})
		return
	}
	h.sendAny(key, arg)
}

func (h *handler[K, V, T]) sendAny(key K, arg T) {
	m := h.target
	if h.sender == nil || !h.phases.sending {
		m.program.refuseSend()
	} else if hash := m.hash(key); m.program.failure == nil {
		_ = h.sender.Send(int(m.owners[blockOf(hash, len(m.owners))]), message[K, T]{arg, key})
	}
}

func (p *Program) refuseSend() {
	if !p.isOver() {
		p.failf(rank.ErrArgument, "a message was sent to a key outside Range, Lines, Visit and the handlers; to begin with one message, send it in Range(1, ...)")
	}
}

func (h *handler[K, V, T]) receive(batch []message[K, T]) {
	for len(batch) > 0 && h.phases.working() {
		h.phases.group(func() { batch = batch[h.handle(batch[:min(len(batch), groupCalls)]):] })
	}
	h.postpone(batch)
}

// handle takes a group of messages, and returns how many of them it has handled.
func (h *handler[K, V, T]) handle(group []message[K, T]) int {
	ahead, n := &h.phases.lookahead, len(group)
	for at := -2 * chunk; at < n; at += chunk {
		if first := at + 2*chunk; first < n {
			h.fetchSlots(group[first:min(first+chunk, n)], ahead.probes[first:], &ahead.addresses)
		}
		if first := at + chunk; first >= 0 && first < n {
			h.target.fetchEntries(ahead.probes[first:min(first+chunk, n)], &ahead.addresses)
		}
		if at >= 0 {
			if handled := at + h.call(group[at:min(at+chunk, n)], ahead.probes[at:]); h.phases.interrupted() {
				return handled
			}
		}
	}
	return n
}

// callEach is the pipeline's last step. It handles at least one message, and returns how many.
func (h *handler[K, V, T]) callEach(messages []message[K, T], probes []probe) int {
	tables, ph, probes := h.target.tables, h.phases, probes[:len(messages)]
	for i := range messages {
		t, next := &tables[probes[i].block], &messages[i]
		if likely := uint(probes[i].likely) - 1; likely < uint(len(t.entries)) && t.entries[likely].key == next.key && h.update != nil {
			*t.changed = true
			h.update(next.key, &t.entries[likely].value, next.arg)
		} else {
			h.search(t, probes[i].hash, next)
		}
		if ph.interrupted() {
			return i + 1
		}
	}
	return len(messages)
}

// search handles any message, where callEach handles only an update whose entry was foreseen.
func (h *handler[K, V, T]) search(t *table[K, V], hash uint32, next *message[K, T]) {
	e, slot := t.find(hash, next.key)
	if h.update == nil {
		h.serve(t, e, next)
		return
	}
	if e == nil {
		if e = t.add(hash, slot, next.key); t.crowded() && !h.target.grow(t) {
			return
		}
	}
	*t.changed = true
	h.update(next.key, &e.value, next.arg)
}

func (h *handler[K, V, T]) serve(t *table[K, V], e *entry[K, V], request *message[K, T]) {
	if e == nil {
		var zero V
		h.lookup(request.key, zero, false, request.arg)
		return
	}
	h.target.lend(t)
	h.lookup(request.key, e.value, true, request.arg)
}

// grow makes room in a crowded index, and fails the program if it cannot.
func (m *Map[K, V]) grow(t *table[K, V]) bool {
	if len(t.entries) > maxEntries {
		m.program.failf(rank.ErrTooLarge, "a block of a map has over %d entries; raise Job.Blocks", maxEntries)
		return false
	}
	m.reindex(t)
	return true
}
