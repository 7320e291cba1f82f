package whole

import (
	"slices"
	"strings"

	"github.com/ftrun/ftrun/rank/keyed"
)

// A ledger is a keyed map of any types, whose keys and values are seen as numbers.
type ledger interface {
	// These send to the key that a number picks. All inserts of one stage give a key one value.
	credit(pick uint64, c credit)
	ask(pick uint64, q query)
	insert(pick, stage uint64)

	// These are stages. visit adds what f returns to the value, unless that is zero.
	visit(f func(key, value uint64) uint64) error
	deleteFunc(del func(key, value uint64) bool) error
	length() (int, error)
	reduce() (uint64, error)

	// sumOwn is this rank's share of what reduce gives.
	sumOwn() uint64
}

// A valueType says how to add to a value, and what number it stands for.
type valueType[V any] struct {
	add    func(value *V, amount uint64)
	number func(V) uint64
}

func integers[V int64 | uint64]() valueType[V] {
	return valueType[V]{func(v *V, amount uint64) { *v += V(amount) }, func(v V) uint64 { return uint64(v) }}
}

// pairs has values that change without a change to their own bytes, once they are not nil.
var pairs = valueType[[]uint64]{
	add: func(v *[]uint64, amount uint64) {
		if *v == nil {
			*v = make([]uint64, 2)
		}
		(*v)[amount%2] += amount
	},
	number: total,
}

var nothing = valueType[struct{}]{func(*struct{}, uint64) {}, func(struct{}) uint64 { return 0 }}

// A paddedKey has each sort of field that a key can have.
type paddedKey struct {
	small  uint8
	weight float64
	name   string
}

func word(i int) string { return strings.Repeat("k", i) }

func (k *keyedProgram) declareLedger(choice uint64) {
	switch p := k.program; choice % 7 {
	case 0:
		addLedger(k, keyed.NewMap[uint64, uint64](p), func(i int) uint64 { return mix(choice, uint64(i)) }, integers[uint64]())
	case 1, 5:
		addLedger(k, keyed.NewMap[string, []uint64](p), word, pairs)
	case 2:
		addLedger(k, keyed.NewMap[paddedKey, uint64](p), func(i int) paddedKey { return paddedKey{uint8(i % 2), float64(i % 3), word(i / 6)} }, integers[uint64]())
	case 3:
		addLedger(k, keyed.NewArray[uint64](p, k.keys), func(i int) int { return i }, integers[uint64]()).isArray = true
	case 4:
		set := keyed.NewSet[string](p)
		addLedger(k, set.Map, word, nothing).addKey = set.Add
	default:
		counter := keyed.NewCounter[uint16](p)
		addLedger(k, counter.Map, func(i int) uint16 { return uint16(i) }, integers[int64]()).addKey = counter.Add
	}
	// With the bursts' map, these are one more than have a part to themselves.
	if len(k.ledgers) == partsPerBlock-1 {
		k.count("keyed maps share a part")
	}
}

type typedLedger[K comparable, V any] struct {
	owner *keyedProgram
	m     *keyed.Map[K, V]
	keys  []K
	valueType[V]
	update func(K, credit)
	lookUp func(K, query)
	// addKey, for a set or a counter, takes the place of a chain's last credit.
	addKey  func(K)
	isArray bool
}

func addLedger[K comparable, V any](k *keyedProgram, m *keyed.Map[K, V], key func(i int) K, values valueType[V]) *typedLedger[K, V] {
	l := &typedLedger[K, V]{owner: k, m: m, valueType: values}
	for i := range k.keys {
		l.keys = append(l.keys, key(i))
	}
	l.update = keyed.Update(m, func(_ K, value *V, c credit) {
		k.handle(mix(c.amount, 2), func() {
			l.add(value, c.amount)
			k.forward(c)
		})
	})
	l.lookUp = keyed.Lookup(m, func(key K, value V, found bool, q query) {
		reply := total(q.words)
		if found {
			reply += l.entry(key, value)
		}
		k.handle(reply, func() { k.sendCredit(credit{amount: mix(reply, 3)}) })
	})
	k.ledgers = append(k.ledgers, l)
	return l
}

func (l *typedLedger[K, V]) key(pick uint64) K { return l.keys[pick%uint64(len(l.keys))] }

func (l *typedLedger[K, V]) index(key K) uint64 { return uint64(slices.Index(l.keys, key)) }

func (l *typedLedger[K, V]) entry(key K, value V) uint64 { return mix(l.index(key), l.number(value)) }

func (l *typedLedger[K, V]) credit(pick uint64, c credit) {
	if l.addKey != nil && c.hops == 0 {
		l.addKey(l.key(pick))
		return
	}
	l.owner.sendsKeyed()
	l.update(l.key(pick), c)
}

func (l *typedLedger[K, V]) ask(pick uint64, q query) {
	l.owner.sendsKeyed()
	l.lookUp(l.key(pick), q)
}

func (l *typedLedger[K, V]) insert(pick, stage uint64) {
	var value V
	key := l.key(pick)
	l.add(&value, mix(stage, l.index(key)))
	l.m.Insert(key, value)
}

func (l *typedLedger[K, V]) visit(f func(key, value uint64) uint64) error {
	return l.m.Visit(func(key K, value *V) {
		if amount := f(l.index(key), l.number(*value)); amount != 0 {
			l.add(value, amount)
		}
	})
}

func (l *typedLedger[K, V]) deleteFunc(del func(key, value uint64) bool) error {
	if l.isArray {
		return nil // It keeps all its keys.
	}
	return l.m.DeleteFunc(func(key K, value V) bool { return del(l.index(key), l.number(value)) })
}

func (l *typedLedger[K, V]) length() (int, error) { return l.m.Len() }

func (l *typedLedger[K, V]) reduce() (uint64, error) {
	return keyed.Reduce(l.m, func(sum *uint64, key K, value V) { *sum += l.entry(key, value) }, add)
}

func (l *typedLedger[K, V]) sumOwn() (sum uint64) {
	for key, value := range l.m.All() {
		sum += l.entry(key, value)
	}
	return sum
}
