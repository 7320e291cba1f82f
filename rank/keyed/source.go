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
	// advance calls the program's function for at least one item, and at most that many.
	advance func(c *cursor, items int)
}

// A source goes through this rank's items. It does so inside a handler, a little at a time, so the
// program's functions never run inside each other, and what has arrived is handled in between.
type source struct {
	phases *phases
	work
	inbox[cursor]
	cursors []cursor
	// items is how many a turn takes, and turnAt is when the last one began.
	items  int
	turnAt time.Time
	// next is how the source gets its next turn. A message is on its way if there are cursors.
	next *rank.Sender[turn]
}

type turn bool

// A turn, with the handling of the messages that come before the next, should take about turnTime. So if
// an item leads to many messages, few items are under way at once.
const (
	turnTime     = 2 * time.Millisecond
	maxTurnItems = 8 * groupCalls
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
	s.next = rank.Handle(ph.handlers, func(self int, _ turn) error {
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
	s.items = 0
}

func (s *source) postponeAll() {
	s.postpone(s.cursors)
	s.cursors = nil
}

func (s *source) takeTurn() {
	ph, now := s.phases, time.Now()
	if now.Sub(s.turnAt) < turnTime {
		s.items *= 2
	} else {
		s.items /= 2
	}
	s.items, s.turnAt = min(max(s.items, 1), maxTurnItems), now
	for left := s.items; left > 0 && len(s.cursors) > 0 && ph.working(); left -= groupCalls {
		c := &s.cursors[0]
		if ph.group(func() { s.advance(c, min(left, groupCalls)) }); c.next >= c.end {
			s.cursors = s.cursors[1:]
		}
		if ph.interrupted() {
			return
		}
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
			next, end := c.next, c.next+min(int64(items), c.end-c.next)
			for more := true; more; more = next < end && !p.phases.interrupted() {
				f(int(next))
				next++
			}
			c.next = next
		}}
	})
}
