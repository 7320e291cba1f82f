package keyed

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math"
	"reflect"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/rank"
)

// A Map holds a value for each of its keys, on the one rank that owns the key.
//
// A key is an integer, a float, a bool or a string, or an array or a struct of those. A value may
// be of any type that package rank can send.
type Map[K comparable, V any] struct {
	program *Program
	// number counts the maps before this one, and place is that of its parts in their blocks.
	number, place int
	// tables and owners are by block. Only this rank's tables have an index.
	tables []table[K, V]
	owners []int32

	layout keyLayout
	isWord bool
	// length is that of an array, and -1 for any other map.
	length int
	// immutable says that a value can change only in its own bytes.
	immutable bool
	inserts   *handler[K, V, V]
}

// NewMap declares an empty map.
func NewMap[K comparable, V any](p *Program) *Map[K, V] { return newMap[K, V](p, "NewMap", -1) }

// NewArray declares a map that has the keys from 0 up to n, with zero values, and can get no others.
// Each rank owns an even share of consecutive keys, so it also suits a few large values.
func NewArray[V any](p *Program, n int) *Map[int, V] {
	if n < 0 || uint64(n) > math.MaxUint32 {
		p.failf(rank.ErrArgument, "NewArray was given %d, which is not from 0 to %d", n, uint32(math.MaxUint32))
	}
	fresh := !p.journal.replaying()
	m := newMap[int, V](p, fmt.Sprintf("NewArray(%d)", n), n)
	share := p.evenShares(int64(n))
	for block, t := range m.local() {
		if first, end := share(block); fresh && p.failure == nil {
			t.entries = make([]entry[int, V], end-first)
			for i := range t.entries {
				t.entries[i].key = int(first) + i
			}
			m.reindex(t)
		}
	}
	return m
}

func newMap[K comparable, V any](p *Program, name string, length int) *Map[K, V] {
	m := &Map[K, V]{program: p, number: p.maps, place: 1 + p.maps%(partsPerBlock-1), length: length, inserts: &handler[K, V, V]{}}
	m.inserts.target = m
	keys, values := codecOf[K](p), codecOf[V](p)
	if p.failure != nil {
		return m
	}
	var err error
	if m.layout, err = layoutOf(nil, reflect.TypeFor[K](), 0); err == nil && !keys.Immutable {
		err = errors.New("it would not be sent field by field")
	}
	if err != nil {
		p.failf(rank.ErrType, "%s cannot be a key, since %v; use integers, floats and strings, or arrays and structs of them", keys.Name, err)
	}
	if p.declare(describe(name, typeOf(keys), typeOf(values))); p.failure != nil {
		return m
	}
	m.isWord, m.immutable = length < 0 && m.layout.isWord(reflect.TypeFor[K]().Size()), values.Immutable
	m.tables, m.owners = make([]table[K, V], p.job.Blocks), p.owners[m.place]
	p.maps++
	m.attach(newListCodec(p, codecOf[entry[K, V]](p)))
	m.inserts.update = func(_ K, value *V, v V) { *value = v }
	m.inserts.add()
	return m
}

// attach puts this rank's tables in their parts, and takes from there what a restore has brought.
func (m *Map[K, V]) attach(c *listCodec[entry[K, V]]) {
	p, position := m.program, m.number/(partsPerBlock-1)
	for block, t := range m.local() {
		number := partOf(block, m.place)
		part := p.state.Block(number)
		if t.changed = &p.changed[number]; position == len(part.tables) {
			part.tables, *t.changed = append(part.tables, list{}), true
		}
		entries, err := c.decode(part.tables[position])
		t.entries, part.tables[position] = entries, c.listOf(&t.entries)
		p.Fail(err)
		m.reindex(t)
	}
}

// local yields this rank's tables, with the numbers of their blocks.
func (m *Map[K, V]) local() iter.Seq2[int, *table[K, V]] {
	return func(yield func(int, *table[K, V]) bool) {
		self := int32(m.program.w.Rank())
		for block, owner := range m.owners {
			if owner == self && !yield(block, &m.tables[block]) {
				return
			}
		}
	}
}

func (m *Map[K, V]) blockOf(hash uint64) int { return int(hash >> 32 * uint64(len(m.tables)) >> 32) }

// hash fails the program if the map cannot have that key.
func (m *Map[K, V]) hash(key K) uint64 {
	if unsafe.Sizeof(key) == 8 && m.isWord {
		return mix(*(*uint64)(unsafe.Pointer(&key)))
	}
	return m.hashAny(key)
}

func (m *Map[K, V]) hashAny(key K) uint64 {
	if m.length >= 0 {
		return m.hashIndex(*(*int)(unsafe.Pointer(&key)))
	}
	hash, ok := m.layout.hash(unsafe.Pointer(&key))
	if !ok {
		m.program.failf(rank.ErrArgument, "the key %v has a NaN, which equals no key", key)
	}
	return hash
}

// hashIndex returns a hash whose block is the one that has an array's key in its even share.
func (m *Map[K, V]) hashIndex(i int) uint64 {
	if uint(i) >= uint(m.length) {
		m.program.failf(rank.ErrArgument, "an array of length %d has no key %d", m.length, i)
		return 0
	}
	blocks := uint64(len(m.tables))
	block := uint64(i) * blocks / uint64(m.length)
	return (block<<32+blocks-1)/blocks<<32 | mix(uint64(i))>>32
}

// Insert sends a message that sets a key's value. Call it from a stage's function or a handler.
func (m *Map[K, V]) Insert(key K, value V) { m.inserts.send(key, value) }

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
			place: m.place,
			share: func(block int) (first, end int64) { return 0, int64(len(m.tables[block].entries)) },
			advance: func(c *cursor, items int) {
				first := c.next
				c.next += min(int64(items), c.end-first)
				m.visit(&m.tables[c.part/partsPerBlock], first, c.next, f)
			},
		}
	})
}

// name returns the description of a stage on this map.
func (m *Map[K, V]) name(stage string) string { return fmt.Sprintf("%s(map %d)", stage, m.number) }

// visit notes whether f changes anything, so that a map which is only read need not be saved again.
func (m *Map[K, V]) visit(t *table[K, V], first, end int64, f func(K, *V)) {
	m.lend(t)
	for i := first; i < end && m.program.failure == nil; i++ {
		e := &t.entries[i]
		if *t.changed {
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

// DeleteFunc is a stage that removes the entries for which del returns true. del cannot send.
func (m *Map[K, V]) DeleteFunc(del func(key K, value V) bool) error {
	p, description := m.program, m.name("DeleteFunc")
	if del == nil {
		p.failf(rank.ErrArgument, "the function of DeleteFunc is nil")
	}
	if _, done := p.replay(description); done {
		return p.failure
	}
	p.stage = description
	for _, t := range m.local() {
		m.lend(t)
		if kept := slices.DeleteFunc(t.entries, func(e entry[K, V]) bool { return del(e.key, e.value) }); len(kept) < len(t.entries) {
			t.entries, *t.changed = append([]entry[K, V](nil), kept...), true
			m.reindex(t)
		}
	}
	p.stage = ""
	p.journal.add(description, nil)
	return p.endStep(p.state.EndStep)
}

// All yields the entries that this rank owns, in no particular order. Use it inside [Once], or after
// the program's last stage. Anywhere else, a restore would show it the entries of a later stage.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		switch p := m.program; {
		case p.reading:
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

// Reduce is a stage that sums up a map, and gives all ranks the result. Each rank starts from a zero R,
// and calls add for its entries. The ranks' results are then combined, so zero must change nothing in
// combine. The order of both depends on the run: for floats that is exact, see package exact.
func Reduce[K comparable, V, R any](m *Map[K, V], add func(result *R, key K, value V), combine func(a, b R) R) (R, error) {
	if add == nil || combine == nil {
		m.program.failf(rank.ErrArgument, "a function of Reduce is nil")
	}
	return once(m.program, m.name("Reduce"), func() (result R, _ error) {
		for key, value := range m.All() {
			add(&result, key, value)
		}
		return combineAtFirst(m.program, result, combine)
	})
}

func combineAtFirst[R any](p *Program, mine R, combine func(a, b R) R) (R, error) {
	if p.failure != nil {
		return mine, p.failure
	}
	return rank.Reduce(p.w, p.w.Alive()[0], mine, combine)
}
