package codec

import (
	"slices"
	"unsafe"
)

// A Catalog holds the values of the Refs that a process has sent and received, by
// their digests, so that it has one copy of each. It is not safe for concurrent use.
type Catalog struct {
	cells map[refKey]unsafe.Pointer
	// common are the values that every peer holds from the start.
	common   map[refKey]bool
	digester digester
}

// NewCatalog returns an empty Catalog.
func NewCatalog() *Catalog {
	return &Catalog{cells: map[refKey]unsafe.Pointer{}, common: map[refKey]bool{}}
}

func (c *Catalog) add(r refAt) (refKey, error) {
	sum, err := c.digester.sumOf(pointerLink(r.plan, unsafe.Pointer(&r.cell)))
	key := refKey{r.plan.t, sum}
	if err == nil && c.cells[key] == nil {
		c.cells[key] = r.cell
	}
	return key, err
}

// A Peer is a receiver that decodes all that is encoded for it, in order.
type Peer struct {
	catalog *Catalog
	sent    map[refKey]bool
}

// NewPeer returns a Peer that holds only the common values.
func (c *Catalog) NewPeer() *Peer { return &Peer{c, map[refKey]bool{}} }

func (p *Peer) label(r refAt) (label uint64, needed bool, err error) {
	key, err := p.catalog.add(r)
	needed = !p.catalog.common[key] && !p.sent[key]
	p.sent[key] = true
	return key.label, needed, err
}

// AddCommon notes that every peer has put the Refs of an equal v in its catalog too.
func (c *Codec[T]) AddCommon(catalog *Catalog, v T) error {
	if _, _, err := c.encode(v, refWriter{aside: true}); err != nil {
		return err
	}
	for _, r := range c.encoder.refs.list {
		key, err := catalog.add(r)
		if err != nil {
			return err
		}
		catalog.common[key] = true
	}
	return nil
}

// EncodeFor returns an encoding, in new memory, without the values that peer holds.
func (c *Codec[T]) EncodeFor(peer *Peer, v T) ([]byte, error) {
	head, tail, err := c.encode(v, refWriter{peer: peer})
	return slices.Concat(head, tail), err
}

// DecodeWith reads what EncodeFor wrote.
func (c *Codec[T]) DecodeWith(catalog *Catalog, data []byte) (v T, err error) {
	_, err = c.decode(data, &v, refReader{cells: catalog.cells})
	return v, err
}
