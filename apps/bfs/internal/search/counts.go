package search

import (
	"math"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
)

// uncounted is Unreached among counts.
const uncounted = math.MaxUint32

// counts holds the distances of a search without weights. They take half the
// cache that sums would, and all of a level's are the same.
type counts struct {
	distances []uint32
	// turn and heads are the memory that expand reuses.
	turn  [][]partition.Slot
	heads []partition.Slot
}

// expand takes one turn's vertices from a level, and returns the neighbours to
// which they are a shorter way.
func (c *counts) expand(part *partition.Part, l *level) (improved []partition.Slot, scanned int) {
	distances, turn, distance := c.distances, c.turn[:0], uint32(l.number)
	// Finding all the lists first lets the cache misses overlap.
	for len(l.slots) > 0 && scanned < turnArcs {
		last := len(l.slots) - 1
		// A vertex at a shorter distance has been queued again since.
		if tail := l.slots[last]; distances[tail] == distance {
			neighbours := part.Neighbours(tail)
			turn, scanned = append(turn, neighbours), scanned+len(neighbours)
		}
		l.slots = l.slots[:last]
	}
	heads := c.heads[:0]
	for _, neighbours := range turn {
		heads = append(heads, neighbours...)
	}
	next, n := distance+1, 0
	for _, head := range heads {
		if next < distances[head] {
			distances[head] = next
			heads[n] = head
			n++
		}
	}
	c.turn, c.heads = turn, heads
	return heads[:n], scanned
}

// offerCounted is offer for many vertices at one distance.
func (s *Search) offerCounted(slots []partition.Slot, distance uint32) {
	l := s.queue.levelOf(Distance(distance))
	for _, slot := range slots {
		if home := s.part.Homes[slot]; home.Rank == s.self {
			l.slots = append(l.slots, slot)
		} else {
			s.Sent++
			s.outbox.putCounted(home, distance)
		}
	}
}

// acceptCounted is acceptVisits for many vertices at one distance.
func (s *Search) acceptCounted(slots []partition.Slot, distance uint32) {
	if len(slots) == 0 {
		return
	}
	distances, l := s.counts.distances, s.queue.levelOf(Distance(distance))
	for _, slot := range slots {
		if old := distances[slot]; distance < old {
			s.pace.count(old != uncounted)
			distances[slot] = distance
			l.slots = append(l.slots, slot)
		}
	}
}
