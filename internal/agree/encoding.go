package agree

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/ftrun/ftrun/internal/set"
)

// The bits of a message's first byte.
const (
	isVerdict = 1 << iota
	isReady
	hasMismatch
	isCutShort
	flagLimit
)

// maxRank keeps ranks within an int everywhere.
const maxRank = math.MaxInt32

// AppendBinary appends a byte of flags, Dead, the step, a vote's call or a
// verdict's Lost, the mismatch if there is one, and the data. Numbers are
// varints, and a set is its length and the gaps between its ranks. It fails
// unless m has either a vote or a verdict.
func (m Message) AppendBinary(b []byte) ([]byte, error) {
	if (m.Vote == nil) == (m.Verdict == nil) {
		return b, errors.New("agree: a message needs either a vote or a verdict")
	}
	var mismatch *Mismatch
	var data []byte
	flags := len(b)
	b = appendSet(append(b, 0), m.Dead)
	if v := m.Vote; v != nil {
		b, mismatch, data = appendCall(binary.AppendUvarint(b, v.Step), v.Call), v.Mismatch, v.Data
		if v.Ready {
			b[flags] |= isReady
		}
	} else {
		v := m.Verdict
		b, mismatch, data = appendSet(binary.AppendUvarint(b, v.Step), v.Lost), v.Mismatch, v.Data
		if b[flags] |= isVerdict; v.CutShort {
			b[flags] |= isCutShort
		}
	}
	if mismatch != nil {
		b[flags] |= hasMismatch
		for i, rank := range mismatch.Ranks {
			b = appendCall(binary.AppendUvarint(b, uint64(rank)), mismatch.Calls[i])
		}
	}
	return append(binary.AppendUvarint(b, uint64(len(data))), data...), nil
}

func appendSet(b []byte, s set.Set) []byte {
	b = binary.AppendUvarint(b, uint64(len(s)))
	next := 0
	for _, rank := range s {
		b, next = binary.AppendUvarint(b, uint64(rank-next)), rank+1
	}
	return b
}

func appendCall(b []byte, c Call) []byte {
	return append(binary.AppendUvarint(append(b, byte(c.Kind)), uint64(len(c.Name))), c.Name...)
}

// UnmarshalBinary reads what AppendBinary wrote, and keeps no part of data. If
// data is malformed, m is left empty. The caller checks that the ranks exist.
func (m *Message) UnmarshalBinary(data []byte) error {
	r := reader{rest: data}
	flags := r.number(flagLimit - 1)
	*m = Message{Dead: r.set()}
	step := r.number(math.MaxUint64)
	if flags&isVerdict == 0 {
		m.Vote = &Vote{Step: step, Ready: flags&isReady != 0, Call: r.call(), Mismatch: r.mismatch(flags), Data: r.data()}
		r.malformed = r.malformed || flags&isCutShort != 0
	} else {
		m.Verdict = &Verdict{Step: step, CutShort: flags&isCutShort != 0, Lost: r.set(), Mismatch: r.mismatch(flags), Data: r.data()}
		// A sender knows of every crash that its verdict names.
		r.malformed = r.malformed || flags&isReady != 0 || len(m.Verdict.Lost.Minus(m.Dead)) > 0
	}
	if r.malformed || len(r.rest) > 0 {
		*m = Message{}
		return errors.New("agree: malformed vote or verdict")
	}
	return nil
}

// A reader returns zero values from its first failure on.
type reader struct {
	rest      []byte
	malformed bool
}

func (r *reader) fail() { r.rest, r.malformed = nil, true }

func (r *reader) number(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || v > limit {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// length reads a count of things that each take a byte or more.
func (r *reader) length() int {
	n := r.number(math.MaxUint64)
	if n > uint64(len(r.rest)) {
		r.fail()
		return 0
	}
	return int(n)
}

func (r *reader) bytes() []byte {
	n := r.length()
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

// data returns a copy, which is nil if it is empty.
func (r *reader) data() []byte { return append([]byte(nil), r.bytes()...) }

func (r *reader) set() set.Set {
	n := r.length()
	if n == 0 {
		return nil
	}
	s, next := make(set.Set, n), uint64(0)
	for i := range s {
		if next += r.number(maxRank); next > maxRank {
			r.fail()
			return nil
		}
		s[i] = int(next)
		next++
	}
	return s
}

func (r *reader) call() Call {
	kind := Kind(r.number(uint64(Finished)))
	if kind == 0 {
		r.fail()
	}
	return Call{Kind: kind, Name: string(r.bytes())}
}

func (r *reader) mismatch(flags uint64) *Mismatch {
	if flags&hasMismatch == 0 {
		return nil
	}
	m := new(Mismatch)
	for i := range m.Ranks {
		m.Ranks[i] = int(r.number(maxRank))
		m.Calls[i] = r.call()
	}
	return m
}
