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

// offerCounts passes vertices at one distance to their owners, directly or for the
// frontier token to carry.
func (s *Search) offerCounts(slots []partition.Slot, homes []partition.Home, carry bool, distance Distance) {
	l := s.queue.levelOf(distance)
	for i, slot := range slots {
		home := homes[i]
		if home.Rank == s.self {
			l.slots = append(l.slots, slot)
			continue
		}
		if s.Sent++; carry {
			work := s.frontier.workloadFor(home.Rank, distance)
			work.visits = append(work.visits, home.Slot, uint32(distance))
		} else {
			s.outbox.putCounted(home, distance)
		}
	}
}

func (s *Search) acceptLevel(slots []partition.Slot, level Distance) {
	distances, distance, l := s.counts.distances, uint32(level), s.queue.levelOf(level)
	for _, slot := range slots {
		if old := distances[slot]; distance < old {
			s.pace.count(old != uncounted)
			distances[slot] = distance
			l.slots = append(l.slots, slot)
		}
	}
}

func (s *Search) acceptCounts(visits []uint32) {
	// Leaving out the useless visits first, with no branch, lets the cache misses overlap.
	distances, kept := s.counts.distances, 0
	for i := 0; i < len(visits); i += 2 {
		slot, distance := visits[i], visits[i+1]
		visits[kept], visits[kept+1] = slot, distance
		kept += int((uint64(distance)-uint64(distances[slot]))>>63) * 2
	}
	for i := 0; i < kept; i += 2 {
		s.acceptLevel(visits[i:i+1], Distance(visits[i+1]))
	}
}
