package mesh

import (
	"math/bits"
	"sync"
)

// A buffer holds a link's unwritten bytes, or one frame that was read.
type buffer struct {
	bytes []byte
	class int
	frame Frame
}

// A buffer's capacity is a power of two plus slackBytes, so that a message of a
// round size and its header do not spill into the next class.
const (
	slackBytes = 2 * maxHeaderBytes
	minClass   = 6
)

var buffers [bits.UintSize]sync.Pool

// newBuffer returns an empty buffer with room for size bytes.
func newBuffer(size int) *buffer {
	class := max(bits.Len(uint(max(size-slackBytes, 1)-1)), minClass)
	if b, ok := buffers[class].Get().(*buffer); ok {
		return b
	}
	return &buffer{bytes: make([]byte, 0, 1<<class+slackBytes), class: class}
}

func (b *buffer) recycle() {
	b.bytes, b.frame = b.bytes[:0], Frame{}
	buffers[b.class].Put(b)
}
