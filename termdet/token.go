package termdet

import (
	"encoding/binary"
	"errors"
	"slices"
)

// maxNodes bounds what a few hostile bytes can make UnmarshalBinary allocate.
const maxNodes = 1 << 20

// A Token is what one node's detector sends to another's. Transports need only marshal it.
type Token struct {
	// Seq is the number of the round or the wave, from 1.
	Seq uint64
	// Black is, in a ring, the first node from here on that may announce.
	Black int
	// Count holds messages sent minus received: one entry for each node in the
	// fault-tolerant ring, none in an Opening, and otherwise one total.
	Count []int64
	// Crashed lists crashes in order: in a ring those that not every node has heard
	// of, and in a tree all that the sender knows of.
	Crashed []int
	Kind    TokenKind
}

// TokenKind says what part a Token plays.
type TokenKind uint8

const (
	// RingToken travels around a ring.
	RingToken TokenKind = iota
	// Opening goes down a tree, and begins a wave.
	Opening
	// WhiteReport goes up a tree, with the total of the sender and all nodes below it.
	WhiteReport
	// BlackReport is a report whose total cannot be trusted.
	BlackReport
)

// Clone returns a copy that shares no memory with t.
func (t Token) Clone() Token {
	t.Count, t.Crashed = slices.Clone(t.Count), slices.Clone(t.Crashed)
	return t
}

// AppendBinary appends the token as varints: Seq, Black, the length and entries
// of Crashed, and the length and entries of Count. A zero counter is followed by
// the number of further zeros, which are left out. Kind comes last, unless it is
// RingToken. It never fails.
func (t Token) AppendBinary(b []byte) ([]byte, error) {
	b = binary.AppendUvarint(b, t.Seq)
	b = binary.AppendUvarint(b, uint64(t.Black))
	b = binary.AppendUvarint(b, uint64(len(t.Crashed)))
	for _, j := range t.Crashed {
		b = binary.AppendUvarint(b, uint64(j))
	}
	b = binary.AppendUvarint(b, uint64(len(t.Count)))
	if b = appendCounters(b, t.Count); t.Kind != RingToken {
		b = append(b, byte(t.Kind))
	}
	return b, nil
}

// MarshalBinary returns what AppendBinary appends.
func (t Token) MarshalBinary() ([]byte, error) { return t.AppendBinary(nil) }

// UnmarshalBinary reads what AppendBinary wrote, for at most 1<<20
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
		read.Count, data, sound = readCounters(t.Count, counters, data)
	}
	if len(data) == 1 && TokenKind(data[0]) >= Opening && TokenKind(data[0]) <= BlackReport {
		read.Kind, data = TokenKind(data[0]), nil
	}
	if !sound || len(data) > 0 {
		*t = Token{}
		return errors.New("termdet: malformed token")
	}
	*t = read
	return nil
}
