package checkpoint

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ftrun/ftrun/rank"
)

// Copies travel as tagged messages, but only between two agreements that every
// survivor makes inside this package, so no receive of the program's can see one.
// The tag keeps them apart from the program's unreceived messages, and the types,
// which no program can name, would turn even a clash of tags into an error.
const tag = 0x7a3c_91e5_4d0b_62f7

type (
	sizes []int
	piece []byte
)

// pieceBytes bounds a message, and how much a rank sends to a peer before it turns
// to receiving. Ranks thus keep in step, and little waits in their mailboxes.
const pieceBytes = 1 << 20

// routes lists, for each peer, the blocks that go to it or come from it.
type routes map[int][]int

// A stream is what is left to move between this rank and one peer.
type stream struct {
	peer    int
	buffers [][]byte
}

// advance moves about pieceBytes. Both ends cut the stream in the same places.
func (s *stream) advance(move func(peer int, p piece) error) error {
	for moved := 0; moved < pieceBytes && len(s.buffers) > 0; {
		n := min(len(s.buffers[0]), pieceBytes)
		if err := move(s.peer, s.buffers[0][:n:n]); err != nil {
			return err
		}
		if moved, s.buffers[0] = moved+n, s.buffers[0][n:]; len(s.buffers[0]) == 0 {
			s.buffers = s.buffers[1:]
		}
	}
	return nil
}

// transfer sends blocks out of held and receives others into it. An agreement must
// follow, before which nothing counts.
func (m *manager) transfer(held map[int][]byte, out, in routes) error {
	var sending, receiving []stream
	for _, peer := range slices.Sorted(maps.Keys(out)) {
		s, lengths := stream{peer: peer}, sizes{}
		for _, block := range out[peer] {
			s.buffers, lengths = append(s.buffers, held[block]), append(lengths, len(held[block]))
		}
		if err := rank.Send(m.w, peer, tag, lengths); err != nil {
			return err
		}
		sending = append(sending, s)
	}
	for _, peer := range slices.Sorted(maps.Keys(in)) {
		lengths, _, err := rank.Recv[sizes](context.Background(), m.w, peer, tag)
		if err != nil {
			return err
		}
		s := stream{peer: peer}
		for i, block := range in[peer] {
			held[block] = m.buffers.sized(block, lengths[i])
			s.buffers = append(s.buffers, held[block])
		}
		receiving = append(receiving, s)
	}
	for len(sending)+len(receiving) > 0 {
		var err error
		if sending, err = advanceAll(sending, m.send); err != nil {
			return err
		}
		if receiving, err = advanceAll(receiving, m.receive); err != nil {
			return err
		}
	}
	return nil
}

// advanceAll returns the streams that have more to move.
func advanceAll(streams []stream, move func(peer int, p piece) error) ([]stream, error) {
	for i := range streams {
		if err := streams[i].advance(move); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(streams, func(s stream) bool { return len(s.buffers) == 0 }), nil
}

func (m *manager) send(peer int, p piece) error { return rank.Send(m.w, peer, tag, p) }

func (m *manager) receive(peer int, p piece) error {
	got := p
	if _, err := rank.RecvInto(context.Background(), m.w, peer, tag, &got); err != nil {
		return err
	}
	if len(got) != len(p) {
		return fmt.Errorf("checkpoint: rank %d sent %d bytes of a block, not %d", peer, len(got), len(p))
	}
	// This costs nothing when the message went straight into p.
	copy(p, got)
	return nil
}
