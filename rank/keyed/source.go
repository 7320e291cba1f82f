package keyed

import (
	"fmt"
	"math/bits"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// A cursor is what is left of a part's share of a stage's items: those from next up to end. It
// travels and is saved as a message for that part.
type cursor struct{ part, next, end int64 }

// work is the items with which a stage begins.
type work struct {
	// place is that of the parts that have items, and share returns those of a block's.
	place int
	share func(block int) (first, end int64)
	// advance calls the program's function for at least one item, and about that many at most.
	advance func(c *cursor, items int)
}

// A source goes through this rank's items. It does so inside a handler, a little at a time, so the
// program's functions never run inside each other, and what has arrived is handled in between.
type source struct {
	phases *phases
	work
	inbox[cursor]
	cursors []cursor
	stride  stride
	// next is how the source gets its next turn. A message is on its way if there are cursors.
	next *rank.Sender[bool]
}

// A turn lasts for turnTime or turnStrides, whichever is less.
const (
	turnTime    = time.Millisecond
	turnStrides = 16
)

func (s *source) init(ph *phases) {
	s.phases = ph
	// A failure to send also fails the phase.
	s.inbox.init(ph, &listCodec[cursor]{}, func(c cursor) { _ = s.sender.Send(ph.state.Owner(int(c.part)), c) }, func(cursors []cursor) {
		if len(s.cursors) == 0 {
			_ = s.next.Send(ph.w.Rank(), true)
		}
		s.cursors = append(s.cursors, cursors...)
	})
	s.next = rank.Handle(ph.handlers, func(self int, _ bool) error {
		if s.takeTurn(); ph.working() && len(s.cursors) > 0 {
			return s.next.Send(self, true)
		}
		return ph.failure
	})
}

// begin queues a cursor for each part of this rank that has items.
func (s *source) begin() {
	for number := range s.phases.state.Blocks() {
		if number%partsPerBlock == s.place {
			if first, end := s.share(number / partsPerBlock); first < end {
				s.cursors = append(s.cursors, cursor{int64(number), first, end})
			}
		}
	}
	s.postponeAll()
	s.stride = 0
}

func (s *source) postponeAll() {
	s.postpone(s.cursors)
	s.cursors = nil
}

func (s *source) takeTurn() {
	ph, began := s.phases, now()
	s.stride = max(s.stride, 1)
	for strides, at := 0, began; strides < turnStrides && at-began < turnTime && len(s.cursors) > 0 && ph.working(); strides++ {
		c := &s.cursors[0]
		if s.advance(c, int(s.stride)); c.next >= c.end {
			s.cursors = s.cursors[1:]
		}
		at = ph.worked(&s.stride, at)
	}
}

// evenShares returns a work's share function for that many items.
func (p *Program) evenShares(items int64) func(block int) (first, end int64) {
	start := func(block int) int64 {
		// It rounds up, as the checkpoint's layout does, so that few items are spread over many ranks.
		high, low := bits.Mul64(uint64(items), uint64(block))
		quotient, rest := bits.Div64(high, low, uint64(p.job.Blocks))
		return int64(quotient + min(rest, 1))
	}
	return func(block int) (first, end int64) { return start(block), start(block + 1) }
}

// Range is a stage that calls f for each number from 0 up to n, on exactly one rank.
func (p *Program) Range(n int, f func(i int)) error {
	if f == nil {
		p.failf(rank.ErrArgument, "the function of Range is nil")
	} else if n < 0 {
		p.failf(rank.ErrArgument, "Range was given %d, which is negative", n)
	}
	return p.phases.run(fmt.Sprintf("Range(%d)", n), nil, func([]byte) work {
		return work{share: p.evenShares(int64(n)), advance: func(c *cursor, items int) {
			first := c.next
			c.next += min(int64(items), c.end-first)
			for i := int(first); i < int(c.next) && p.failure == nil; i++ {
				f(i)
			}
		}}
	})
}
