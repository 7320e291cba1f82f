package checkpoint

import (
	"maps"
	"slices"

	"github.com/ftrun/ftrun/rank/checkpoint/internal/layout"
)

// A save is the state after some step. All survivors know its step and layout, and
// each has the encodings of the blocks that the layout gives it to hold.
type save struct {
	step   int
	layout *layout.Layout
	blocks map[int][]byte
	shared []byte
	// onDisk is set once all of it is known to be there, and refused once the disk
	// has failed to take it.
	onDisk, refused bool
}

func (s *save) bytes(first, end int) (total int64) {
	for block := first; block < end; block++ {
		total += int64(len(s.blocks[block]))
	}
	return total
}

// spares keeps the memory of one save for the next, so that a save makes no garbage
// and touches no fresh page. A block's buffers go to that block, which they fit.
type spares struct {
	free map[int][][]byte
	// lent is what the disk's writer is reading, and owed what of that is otherwise free.
	lent, owed map[int][]byte
}

func newSpares() spares { return spares{free: map[int][][]byte{}, owed: map[int][]byte{}} }

// take returns any buffer of the block's, or nil.
func (s *spares) take(block int) (buffer []byte) {
	if free := s.free[block]; len(free) > 0 {
		buffer, free[len(free)-1] = free[len(free)-1], nil
		s.free[block] = free[:len(free)-1]
	}
	return buffer
}

// sized returns a buffer of that length.
func (s *spares) sized(block, size int) []byte {
	buffer := s.take(block)
	if cap(buffer) == 0 || wasteful(buffer, size) {
		return make([]byte, size)
	}
	// A block that has grown may well go on growing, which Grow leaves room for.
	return slices.Grow(buffer[:0], size)[:size]
}

func wasteful(buffer []byte, size int) bool { return cap(buffer) > 2*size+4096 }

// give takes back a buffer that no save needs any more.
func (s *spares) give(block int, buffer []byte) {
	switch lent := s.lent[block]; {
	case len(buffer) == 0 || wasteful(buffer, len(buffer)):
	case len(lent) > 0 && &lent[0] == &buffer[0]:
		s.owed[block] = buffer
	default:
		s.free[block] = append(s.free[block], buffer)
	}
}

func (s *spares) giveAll(blocks map[int][]byte) {
	for block, buffer := range blocks {
		s.give(block, buffer)
	}
}

func (s *spares) endLoan() {
	s.lent = nil
	s.giveAll(s.owed)
	clear(s.owed)
}

// prefer finds a buffer for each of these blocks, which are in order, among those
// of other blocks.
func (s *spares) prefer(blocks []int) {
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(s.free)), func(block int) bool {
		_, wanted := slices.BinarySearch(blocks, block)
		return wanted
	})
	for _, block := range blocks {
		for len(s.free[block]) == 0 && len(others) > 0 {
			if buffer := s.take(others[0]); buffer != nil {
				s.free[block] = append(s.free[block], buffer)
			} else {
				others = others[1:]
			}
		}
	}
}

// keepFor is prefer, and then drops the buffers of all other blocks.
func (s *spares) keepFor(blocks []int) {
	s.prefer(blocks)
	kept := map[int][][]byte{}
	for _, block := range blocks {
		kept[block] = s.free[block]
	}
	s.free = kept
}
