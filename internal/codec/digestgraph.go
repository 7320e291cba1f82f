package codec

import (
	"cmp"
	"errors"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// DigestStored is Digest for any value that Append takes. A value that Digest finds
// endless is read as a graph, so there it counts which links are the same.
func (c *Codec[T]) DigestStored(v *T) (uint64, error) {
	sum, err := c.Digest(*v)
	if !isEndless(err) {
		return sum, err
	}
	d, g := &c.digester, &digestGraph{numbers: map[link]uint64{}}
	d.tally = tally{graph: g}
	for g.number(pointerLink(c.plan, unsafe.Pointer(v))); len(g.queue) > 0 && d.err == nil; g.queue = g.queue[1:] {
		d.visits = 0
		if l := g.queue[0]; l.plan.isMap {
			d.sortedEntries(l)
		} else {
			d.run(l.plan, l.at, l.length)
		}
	}
	d.graph = nil
	return d.sum, d.err
}

// isEndless reports whether a digest has met a cycle, or something else that is no payload.
func isEndless(err error) bool { return errors.Is(err, wire.ErrTooDeep) || errors.Is(err, ErrTooLarge) }

// A digestGraph numbers a value's links breadth first, so that each is read once.
type digestGraph struct {
	numbers map[link]uint64
	queue   []link
}

// number queues a link that is new.
func (g *digestGraph) number(l link) uint64 {
	l.capacity = l.length
	number, known := g.numbers[l]
	if !known {
		number = uint64(len(g.numbers))
		g.numbers[l], g.queue = number, append(g.queue, l)
	}
	return number
}

// sortedEntries reads a map in the order of its keys' digests, since the order
// decides the numbers of the links.
func (d *digester) sortedEntries(l link) {
	type pair struct {
		key   uint64
		value unsafe.Pointer
	}
	var pairs []pair
	before := d.sum
	for key, value := range entriesOf(l.plan, mapAt(l.plan, l.at)) {
		d.sum = 0
		d.nested(l.plan.key, key, 1)
		pairs = append(pairs, pair{d.sum, copyOf(l.plan.value.valueAt(value))})
	}
	slices.SortFunc(pairs, func(a, b pair) int { return cmp.Compare(a.key, b.key) })
	d.sum = before
	d.add(uint64(len(pairs)))
	for _, p := range pairs {
		d.add(p.key)
		d.nested(l.plan.value, p.value, 1)
	}
}
