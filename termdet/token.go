package termdet

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/set"
)

// maxNodes bounds what a few hostile bytes can make UnmarshalBinary allocate.
const maxNodes = 1 << 20

// A Token travels around the ring. Transports need only marshal it.
type Token struct {
	// Seq is the number of the round, from 1.
	Seq uint64
	// Black is the first node from here on that may announce.
	Black int
	// Count holds messages sent minus received: one total in the
	// failure-sensitive variant, one entry for each node in the fault-tolerant.
	Count []int64
	// Crashed lists, in order, the crashes that not every node has heard of.
	Crashed []int
}

// Clone returns a copy that shares no memory with t.
func (t Token) Clone() Token {
	t.Count, t.Crashed = slices.Clone(t.Count), slices.Clone(t.Crashed)
	return t
}

// check refuses a token that nobody in a ring of nodes could send to receiver.
func (t Token) check(receiver, nodes, counters int) error {
	if len(t.Count) != counters || t.Black < 0 || t.Black >= nodes || !set.Set(t.Crashed).Within(nodes) {
		return fmt.Errorf("termdet: token does not belong to this ring of %d nodes", nodes)
	}
	if set.Set(t.Crashed).Has(receiver) {
		return fmt.Errorf("termdet: token reports the crash of node %d, which received it", receiver)
	}
	return nil
}

// AppendBinary appends the token as varints: Seq, Black, the length and entries
// of Crashed, and the length and entries of Count. A zero counter is followed by
// the number of further zeros, which are left out. It never fails.
func (t Token) AppendBinary(b []byte) ([]byte, error) {
	b = binary.AppendUvarint(b, t.Seq)
	b = binary.AppendUvarint(b, uint64(t.Black))
	b = binary.AppendUvarint(b, uint64(len(t.Crashed)))
	for _, j := range t.Crashed {
		b = binary.AppendUvarint(b, uint64(j))
	}
	b = binary.AppendUvarint(b, uint64(len(t.Count)))
	return appendCounters(b, t.Count), nil
}

// MarshalBinary returns what AppendBinary appends.
func (t Token) MarshalBinary() ([]byte, error) { return t.AppendBinary(nil) }

// UnmarshalBinary reads what AppendBinary wrote, for a ring of at most 1<<20
// nodes. It reuses the memory of t.Count. If data is malformed, t is left empty.
func (t *Token) UnmarshalBinary(data []byte) error {
	sound := true
	next := func(limit uint64) uint64 {
		v, n := binary.Uvarint(data)
		if n <= 0 || v > limit {
			sound = false
			return 0
		}
		data = data[n:]
		return v
	}
	const unlimited = 1<<64 - 1
	read := Token{Seq: next(unlimited), Black: int(next(maxNodes))}
	for range next(uint64(len(data))) {
		read.Crashed = append(read.Crashed, int(next(maxNodes)))
	}
	if counters := int(next(maxNodes)); sound {
		read.Count, sound = readCounters(t.Count, counters, data)
	}
	if !sound {
		*t = Token{}
		return errors.New("termdet: malformed token")
	}
	*t = read
	return nil
}
