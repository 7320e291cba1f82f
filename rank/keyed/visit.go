package keyed

import (
	"bytes"
	"iter"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/rank"
)

// Visit is a stage that calls f for each entry that the map has when the stage begins, on the rank
// that owns it. f may change the value and send, but must not keep the pointer. The stage's own
// messages may reach an entry before f does.
func (m *Map[K, V]) Visit(f func(key K, value *V)) error {
	p := m.program
	if f == nil {
		p.failf(rank.ErrArgument, "the function of Visit is nil")
	}
	return p.phases.run(m.name("Visit"), nil, func([]byte) work {
		return work{
			place:   m.place,
			share:   func(block int) (first, end int64) { return 0, int64(len(m.tables[block].entries)) },
			advance: func(c *cursor, items int) { m.visit(c, items, f) },
		}
	})
}

// visit notes whether f changes anything, so that a map which is only read need not be saved again.
func (m *Map[K, V]) visit(c *cursor, items int, f func(K, *V)) {
	t, end := &m.tables[c.part/partsPerBlock], c.next+min(int64(items), c.end-c.next)
	m.lend(t)
	for more := true; more; more = c.next < end && !m.program.phases.interrupted() {
		e := &t.entries[c.next]
		if c.next++; *t.changed {
			f(e.key, &e.value)
			continue
		}
		before := [1]V{e.value}
		f(e.key, &e.value)
		*t.changed = !bytes.Equal(memoryOf(before[:]), memoryOf(unsafe.Slice(&e.value, 1)))
	}
}

// lend comes before the program sees copies of a table's values. It can change a value through
// its copy if that has slices, pointers or maps.
func (m *Map[K, V]) lend(t *table[K, V]) { *t.changed = *t.changed || !m.immutable }

// DeleteFunc is a stage that removes the entries for which del returns true. del cannot send. An array
// refuses it.
func (m *Map[K, V]) DeleteFunc(del func(key K, value V) bool) error {
	if del == nil {
		m.program.failf(rank.ErrArgument, "the function of DeleteFunc is nil")
	} else if m.length >= 0 {
		m.program.failf(rank.ErrArgument, "DeleteFunc was called on an array, which keeps all its keys; reset its values with Visit")
	}
	_, err := once(m.program, m.name("DeleteFunc"), func() (struct{}, error) {
		for _, t := range m.local() {
			m.lend(t)
			if kept := slices.DeleteFunc(t.entries, func(e entry[K, V]) bool { return del(e.key, e.value) }); len(kept) < len(t.entries) {
				t.entries, *t.changed = append([]entry[K, V](nil), kept...), true
				m.reindex(t)
			}
		}
		return struct{}{}, nil
	})
	return err
}

// All yields the entries that this rank owns, in no particular order. Use it inside [Once], or after
// the program's last stage. Anywhere else, a restore would show it the entries of a later stage.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		switch p := m.program; {
		case p.isOver() || p.reading:
		case p.stage != "":
			p.failf(rank.ErrBusy, "All was called inside %s", p.stage)
		case p.journal.replaying():
			p.diverge("calls All")
		default:
			p.ended = true
		}
		for _, t := range m.local() {
			m.lend(t)
			for i := 0; i < len(t.entries) && m.program.failure == nil; i++ {
				if !yield(t.entries[i].key, t.entries[i].value) {
					return
				}
			}
		}
	}
}

// Len is a stage that counts the map's entries.
func (m *Map[K, V]) Len() (int, error) {
	return once(m.program, m.name("Len"), func() (count int, _ error) {
		for _, t := range m.local() {
			count += len(t.entries)
		}
		return combineAtFirst(m.program, count, func(a, b int) int { return a + b })
	})
}

// Reduce is a stage that sums up a map, and gives all ranks the result. Each rank that has entries starts
// from a zero R, and calls add for them. Those ranks' results are then combined. The order of both depends
// on the run: to add floats, see package exact.
func Reduce[K comparable, V, R any](m *Map[K, V], add func(result *R, key K, value V), combine func(a, b R) R) (R, error) {
	if add == nil || combine == nil {
		m.program.failf(rank.ErrArgument, "a function of Reduce is nil")
	}
	return once(m.program, m.name("Reduce"), func() (R, error) {
		type partial struct {
			result R
			some   bool
		}
		var mine partial
		for key, value := range m.All() {
			add(&mine.result, key, value)
			mine.some = true
		}
		all, err := combineAtFirst(m.program, mine, func(a, b partial) partial {
			if !a.some {
				return b
			} else if b.some {
				a.result = combine(a.result, b.result)
			}
			return a
		})
		return all.result, err
	})
}

func combineAtFirst[R any](p *Program, mine R, combine func(a, b R) R) (R, error) {
	if p.failure != nil {
		return mine, p.failure
	}
	return rank.Reduce(p.w, p.w.Alive()[0], mine, combine)
}
