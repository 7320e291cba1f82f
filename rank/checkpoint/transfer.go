package checkpoint

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/rank"
)

// Copies travel as tagged messages, but only between two agreements that every
// survivor makes inside this package, so no receive of the program's can see one.
// The tag keeps them apart from the program's unreceived messages, and the types,
// which no program can name, would turn even a clash of tags into an error.
const tag = 0x7a3c_91e5_4d0b_62f7

type (
	// A manifest lists the blocks that follow it.
	manifest []sizedBlock
	piece    []byte
)

type sizedBlock struct{ block, bytes uint32 }

// pieceBytes bounds a message, and how much a rank sends to a peer before it turns
// to receiving. Ranks thus keep in step, and little waits in their mailboxes.
const pieceBytes = 1 << 20

// routes lists, for each peer, the blocks that go to it.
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

// transfer sends blocks, whose encodings it gets from bytesOf, and adds to received what the
// sources send. Each source must have this rank in its routes, even with no block. An agreement
// must follow, before which nothing counts.
func (m *manager) transfer(bytesOf func(block int) []byte, out routes, sources set.Set, received map[int][]byte) error {
	var streams []*stream
	for _, peer := range slices.Sorted(maps.Keys(out)) {
		s, coming := &stream{peer: peer, move: sendPiece}, manifest{}
		for _, block := range out[peer] {
			data := bytesOf(block)
			s.buffers, coming = append(s.buffers, data), append(coming, sizedBlock{uint32(block), uint32(len(data))})
		}
		if err := rank.Send(m.w, peer, tag, coming); err != nil {
			return err
		}
		streams = append(streams, s)
	}
	for _, peer := range sources {
		coming, _, err := rank.Recv[manifest](context.Background(), m.w, peer, tag)
		if err != nil {
			return err
		}
		s := &stream{peer: peer, move: receivePiece}
		for _, next := range coming {
			block := int(next.block)
			received[block] = m.buffers.sized(block, int(next.bytes))
			s.buffers = append(s.buffers, received[block])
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
