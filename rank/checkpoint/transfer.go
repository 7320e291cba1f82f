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

// A stream is what is left to send to one peer, or to receive from it.
type stream struct {
	peer    int
	move    func(w *rank.World, peer int, p piece) error
	buffers [][]byte
}

// advance moves about pieceBytes. Both ends cut the stream in the same places.
func (s *stream) advance(w *rank.World) error {
	for moved := 0; moved < pieceBytes && len(s.buffers) > 0; {
		n := min(len(s.buffers[0]), pieceBytes)
		if err := s.move(w, s.peer, s.buffers[0][:n:n]); err != nil {
			return err
		}
		if moved, s.buffers[0] = moved+n, s.buffers[0][n:]; len(s.buffers[0]) == 0 {
			s.buffers = s.buffers[1:]
		}
	}
	return nil
}

// unchanged stands for the size of a block that the receiver has in the last save.
const unchanged = -1

// transfer sends blocks out of held and receives others into it. A block that shares its buffer
// with the last save, if that is given, does not travel to the ranks which hold it there. An
// agreement must follow, before which nothing counts.
func (m *manager) transfer(held map[int][]byte, out, in routes, last *save) error {
	var streams []*stream
	for _, peer := range slices.Sorted(maps.Keys(out)) {
		s, lengths := &stream{peer: peer, move: sendPiece}, sizes{}
		for _, block := range out[peer] {
			if last.shares(block, held[block]) && slices.Contains(last.layout.Holders(block), peer) {
				lengths = append(lengths, unchanged)
				continue
			}
			s.buffers, lengths = append(s.buffers, held[block]), append(lengths, len(held[block]))
		}
		if err := rank.Send(m.w, peer, tag, lengths); err != nil {
			return err
		}
		streams = append(streams, s)
	}
	for _, peer := range slices.Sorted(maps.Keys(in)) {
		lengths, _, err := rank.Recv[sizes](context.Background(), m.w, peer, tag)
		if err != nil {
			return err
		}
		s := &stream{peer: peer, move: receivePiece}
		for i, block := range in[peer] {
			if lengths[i] == unchanged {
				held[block] = last.blocks[block]
				continue
			}
			held[block] = m.buffers.sized(block, lengths[i])
			s.buffers = append(s.buffers, held[block])
		}
		streams = append(streams, s)
	}
	for len(streams) > 0 {
		for _, s := range streams {
			if err := s.advance(m.w); err != nil {
				return err
			}
		}
		streams = slices.DeleteFunc(streams, func(s *stream) bool { return len(s.buffers) == 0 })
	}
	return nil
}

func sendPiece(w *rank.World, peer int, p piece) error { return rank.Send(w, peer, tag, p) }

func receivePiece(w *rank.World, peer int, p piece) error {
	got := p
	if _, err := rank.RecvInto(context.Background(), w, peer, tag, &got); err != nil {
		return err
	}
	if len(got) != len(p) {
		return fmt.Errorf("checkpoint: rank %d sent %d bytes of a block, not %d", peer, len(got), len(p))
	}
	// This costs nothing when the message went straight into p.
	copy(p, got)
	return nil
}
