package pool

import (
	"cmp"
	"math/bits"
)

// An id names a task by its path from a seed, so a task that runs again has the
// same one. At 128 bits, two tasks never share one in practice.
type id struct{ high, low uint64 }

// The seeds are the children of the zero id.
func seedID(index int) id { return id{}.child(uint64(index)) }

const (
	placeStep = 0x9e3779b97f4a7c15
	// placeInverse times placeStep is 1, modulo 2⁶⁴.
	placeInverse = 0xf1de83e19937733d
)

// child is two Feistel rounds, so different inputs give different ids.
func (t id) child(place uint64) id {
	low := t.low + (place+1)*placeStep
	high := t.high ^ mix(low)
	return id{high, low ^ mix(high)}
}

// parentHigh undoes child as far as that can be done without the place.
func (t id) parentHigh() uint64 { return t.high ^ mix(t.low^mix(t.high)) }

// placeUnder undoes the rest of child.
func (t id) placeUnder(parent id) uint64 { return ((t.low^mix(t.high))-parent.low)*placeInverse - 1 }

func mix(x uint64) uint64 {
	high, low := bits.Mul64(x^0xa0761d6478bd642f, 0xe7037ed1a0b428db)
	return high ^ low
}

func (t id) compare(other id) int {
	return cmp.Or(cmp.Compare(t.high, other.high), cmp.Compare(t.low, other.low))
}

// An item is a task that has not run yet. It shares no memory with any other.
type item[T any] struct {
	id   id
	task T
}

// A transferTable records the tasks that this rank has sent and received. A task that
// came in and went out again, or the reverse, leaves no entry. Nor does a seed on the
// rank to which it was dealt, so the table grows only with the steals.
type transferTable[T any] map[id]entry[T]

type entry[T any] struct {
	// net is 1 for a task that is held here, and -1 for one handed away.
	net int64
	// task is as it was spawned: to run again if it was handed away, and to be
	// compared with what is spawned again if it is held.
	task T
}

func (t transferTable[T]) received(it item[T]) { t.add(it.id, entry[T]{net: 1, task: it.task}) }

func (t transferTable[T]) sent(it item[T]) { t.add(it.id, entry[T]{net: -1, task: it.task}) }

func (t transferTable[T]) add(task id, e entry[T]) {
	if e.net += t[task].net; e.net == 0 {
		delete(t, task)
	} else {
		t[task] = e
	}
}

func (t transferTable[T]) balance() (sum uint64) {
	for task, e := range t {
		sum += uint64(e.net) * task.low
	}
	return sum
}
