package kernel

import (
	"context"
	"fmt"

	"github.com/ftrun/ftrun/rank"
)

// A shift moves some bytes from each rank to the next, between buffers that it keeps.
type shift struct {
	w       *rank.World
	out, in [][]byte
	// due is the length of each piece of in.
	due []int
	// runs numbers the payloads.
	runs int
}

// newShift is a collective. This rank is to send so many bytes, in messages of at most piece bytes.
func newShift(w *rank.World, bytes, piece int) (*shift, error) {
	all, err := rank.Allgather(w, bytes)
	if err != nil {
		return nil, err
	}
	s := &shift{w: w}
	for left := bytes; left > 0; left -= piece {
		s.out = append(s.out, newPayload(min(left, piece)))
	}
	for left := all[s.previous()]; left > 0; left -= piece {
		s.in, s.due = append(s.in, make([]byte, min(left, piece))), append(s.due, min(left, piece))
	}
	return s, nil
}

func (s *shift) next() int     { return (s.w.Rank() + 1) % s.w.Size() }
func (s *shift) previous() int { return (s.w.Rank() + s.w.Size() - 1) % s.w.Size() }

// run sends and receives in turn, so that few pieces have to wait in the library's memory.
func (s *shift) run() error {
	s.runs++
	for i := range max(len(s.out), len(s.in)) {
		if i < len(s.out) {
			stamp(s.out[i], s.runs+i)
			if err := rank.Send(s.w, s.next(), tagData, s.out[i]); err != nil {
				return err
			}
		}
		if i < len(s.in) {
			if _, err := rank.RecvInto(context.Background(), s.w, s.previous(), tagData, &s.in[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// check looks at what the last run received.
func (s *shift) check() error {
	for i, piece := range s.in {
		if err := checkPayload(piece, s.due[i], s.runs+i); err != nil {
			return fmt.Errorf("rank %d got wrong bytes from rank %d: %w", s.w.Rank(), s.previous(), err)
		}
	}
	return nil
}
