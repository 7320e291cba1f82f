package checkpoint

import (
	"maps"
	"slices"

	"github.com/ftrun/ftrun/internal/set"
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

// holders returns the ranks that still have a block.
func (s *save) holders(block int, lost set.Set) []int {
	return slices.DeleteFunc(slices.Clone(s.layout.Holders(block)), lost.Has)
}

func (s *save) bytes(first, end int) (total int64) {
	for block := first; block < end; block++ {
		total += int64(len(s.blocks[block]))
	}
	return total
}

// A bufferPool keeps the memory of one save for the next, so that a save makes no garbage
// and touches no fresh page. A block's buffers go to that block, which they fit.
type bufferPool struct {
	free map[int][][]byte
	// writing holds the buffers that the disk's writer is reading, and deferred those of
	// them that become free when it ends.
	writing, deferred map[int][]byte
}

// take returns any buffer of the block's, or nil.
func (p *bufferPool) take(block int) (buffer []byte) {
	if free := p.free[block]; len(free) > 0 {
		buffer, free[len(free)-1] = free[len(free)-1], nil
		p.free[block] = free[:len(free)-1]
	}
	return buffer
}

// sized returns a buffer of that length.
func (p *bufferPool) sized(block, size int) []byte {
	buffer := p.take(block)
	if cap(buffer) == 0 || wasteful(buffer, size) {
		return make([]byte, size)
	}
	// A block that has grown may well go on growing, which Grow leaves room for.
	return slices.Grow(buffer[:0], size)[:size]
}

func wasteful(buffer []byte, size int) bool { return cap(buffer) > 2*size+4096 }

// put takes back a buffer that no save needs any more.
func (p *bufferPool) put(block int, buffer []byte) {
	switch writing := p.writing[block]; {
	case len(buffer) == 0 || wasteful(buffer, len(buffer)):
	case len(writing) > 0 && &writing[0] == &buffer[0]:
		p.deferred[block] = buffer
	default:
		p.free[block] = append(p.free[block], buffer)
	}
}

func (p *bufferPool) putAll(blocks map[int][]byte) {
	for block, buffer := range blocks {
		p.put(block, buffer)
	}
}

func (p *bufferPool) endWrite() {
	p.writing = nil
	p.putAll(p.deferred)
	p.deferred = nil
}

// prefer finds a buffer for each of these blocks among those of other blocks.
func (p *bufferPool) prefer(blocks set.Set) {
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(p.free)), blocks.Has)
	for _, block := range blocks {
		for len(p.free[block]) == 0 && len(others) > 0 {
			if buffer := p.take(others[0]); buffer != nil {
				p.free[block] = append(p.free[block], buffer)
			} else {
				others = others[1:]
			}
		}
	}
}

// keepFor is prefer, and then drops the buffers of all other blocks.
func (p *bufferPool) keepFor(blocks set.Set) {
	p.prefer(blocks)
	maps.DeleteFunc(p.free, func(block int, _ [][]byte) bool { return !blocks.Has(block) })
}
