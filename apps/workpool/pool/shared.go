package pool

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/codec"
)

// A Shared refers to read-only data that many tasks need, such as a large table.
// Spawning a task copies the reference, and not the data.
//
// Data that a seed refers to never travels, since every rank has the seeds. Other
// data goes along with the first stolen task that needs it, and a rank keeps one copy
// of equal data. A message, a result or a checkpoint's block holds the data once,
// however many references it has to it.
//
// Data that has travelled is a copy, in which pointers to one value are separate and
// fields tagged msgpack:"-" are zero. So a task must not depend on either, unless the
// data is in a seed.
//
// The zero Shared refers to the zero T. Any goroutine may use a Shared. Two of them
// cannot be compared.
type Shared[T any] struct{ ref codec.Ref[T] }

// Share returns a reference to v, of any type that package rank can send. It takes no
// deep copy, so nothing may change the memory that v refers to from then on.
func Share[T any](v T) Shared[T] { return Shared[T]{codec.NewRef(v)} }

// Get returns the data, which the caller must not change. It copies a T as an
// assignment does, so share a large array or struct by a pointer.
func (s Shared[T]) Get() T { return s.ref.Get() }

// A packer encodes loot whose tasks hold a Shared, so that no thief is sent the same
// data twice. It is guarded by the progress lock.
type packer[T any] struct {
	codec   *codec.Codec[[]item[T]]
	catalog *codec.Catalog
}

// newPacker returns nil if a T holds no Shared.
func newPacker[T any](tasks copier[T], seeds []T) (*packer[T], error) {
	if !tasks.HasRefs {
		return nil, nil
	}
	loot, err := codec.New[[]item[T]]()
	if err != nil {
		return nil, refusal[T](err)
	}
	p := &packer[T]{loot, codec.NewCatalog()}
	for i, seed := range seeds {
		if err := tasks.AddCommon(p.catalog, seed); err != nil {
			return nil, fmt.Errorf("%w (seed %d)", refusal[T](err), i)
		}
	}
	return p, nil
}

func (k *worker[T]) pack(to int, m *message[T]) (err error) {
	if k.packer == nil || len(m.loot) == 0 {
		return nil
	}
	if k.peers[to] == nil {
		k.peers[to] = k.packer.catalog.NewPeer()
	}
	m.packed, err = k.packer.codec.EncodeFor(k.peers[to], m.loot)
	m.loot = nil
	return refusal[T](err)
}

func (k *worker[T]) unpack(m *message[T]) (err error) {
	if m.packed != nil {
		m.loot, err = k.packer.codec.DecodeWith(k.packer.catalog, m.packed)
	}
	return refusal[T](err)
}
