package keyed

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"reflect"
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
		m.program.failf(rank.ErrArgument, "map %d is an array of length %d, and has no key %d", m.number, m.length, i)
		return 0
	}
	blocks := uint64(len(m.tables))
	block := uint64(i) * blocks / uint64(m.length)
	return (block<<32+blocks-1)/blocks<<32 | mix(uint64(i))>>32
}

// Insert sends a message that sets a key's value. Call it from a stage's function or a handler.
func (m *Map[K, V]) Insert(key K, value V) { m.inserts.send(key, value) }

// name returns the description of a call on this map.
func (m *Map[K, V]) name(call string) string { return fmt.Sprintf("%s(map %d)", call, m.number) }
