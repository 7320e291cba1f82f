// Package search finds shortest paths by asynchronous label correcting, as in
// Chandy and Misra's algorithm. A rank expands whatever is nearest of what it
// knows, and expands a vertex again if a shorter path turns up.
package search

import (
	"math"
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

// A Distance is the number of edges on a path from the source, or the sum of
// their weights in the path's order. Rounding never reverses two sums, so the
// least does not depend on the order of the search.
type Distance = float64

// Unreached is the distance of a vertex to which no path is known.
const Unreached Distance = math.MaxFloat64

// turnArcs is how many arcs a rank scans between two looks at its arrivals.
const turnArcs = 16 << 10

// SlotBytes is about what a search takes for each slot of its part.
const SlotBytes = 24

// Search is one rank's side of a search. It outlives crashes: no distance in it
// is shorter than a real path, whichever ranks are lost.
type Search struct {
	// Scanned counts the arcs followed, and Sent the visits sent to other ranks.
	Scanned, Sent uint64

	part *partition.Part
	self int32
	// Only one of these is in use. For another rank's vertex it has the shortest
	// distance sent, which filters out nearly all repeated visits.
	counts counts
	sums   sums

	queue  queue
	outbox outbox
	pace   pace
	relay  relay
}

// New returns a search of the part that rank self holds.
func New(part *partition.Part, self int) *Search {
	return &Search{part: part, self: int32(self)}
}

// Distance returns the shortest distance that is known for a slot.
func (s *Search) Distance(slot partition.Slot) Distance {
	switch {
	case s.part.Weighted:
		return s.sums.distances[slot]
	case s.counts.distances[slot] == uncounted:
		return Unreached
	}
	return Distance(s.counts.distances[slot])
}

// Set gives a slot a distance, for the next Run to start from.
func (s *Search) Set(slot partition.Slot, distance Distance) {
	s.cover()
	s.set(slot, distance)
}

func (s *Search) set(slot partition.Slot, distance Distance) {
	if s.part.Weighted {
		s.sums.distances[slot] = distance
	} else {
		s.counts.distances[slot] = uint32(min(distance, uncounted))
	}
}

// cover extends the arrays to the slots that are new.
func (s *Search) cover() {
	if n := s.part.Len(); s.part.Weighted {
		s.sums.distances, s.sums.waiting = extend(s.sums.distances, n, Unreached), extend(s.sums.waiting, n, false)
	} else {
		s.counts.distances = extend(s.counts.distances, n, uncounted)
	}
}

func extend[T bool | uint32 | Distance](values []T, length int, filler T) []T {
	known := len(values)
	values = slices.Grow(values, length-known)[:length]
	for i := known; i < length; i++ {
		values[i] = filler
	}
	return values
}

// Run searches in one phase, once every slot has a home. It begins by offering
// every distance that it knows, which is all that recovery takes: an adopted
// vertex hears again from each of its neighbours. Scattered says that vertices
// are owned with no regard to their neighbours. It calls progress with the
// number of arcs scanned.
func (s *Search) Run(w *rank.World, scattered bool, progress func(scanned uint64)) error {
	s.cover()
	width, step := widths(s.part)
	s.outbox, s.queue = newOutbox(w), queue{width: width}
	s.relay = newRelay(w, s.outbox.phase, step, scattered)
	defer s.relay.rest()
	for slot := range partition.Slot(s.part.Len()) {
		if s.Distance(slot) != Unreached {
			s.offer(slot)
		}
	}
	s.outbox.sendAll()
	if err := s.work(w, progress); err != nil {
		return err
	}
	return s.outbox.phase.RunBatches(func(from int, batch []message) error {
		for _, m := range batch {
			if err := s.accept(from, m); err != nil {
				return err
			}
		}
		if l := s.queue.nearest(); l != nil && !s.relay.owed {
			s.pace.beforeExpanding(l.number)
		}
		return s.work(w, progress)
	})
}

// work expands vertices until none waits, and leaves nothing unsent. It takes
// in what has arrived before each turn, since that may be nearer than anything
// here. What the relay has dealt is the nearest of all, and needs no such look.
func (s *Search) work(w *rank.World, progress func(uint64)) error {
	for polled := s.Scanned; ; {
		for s.queue.nearest() != nil {
			if !s.relay.owed || s.Scanned-polled >= turnArcs {
				polled = s.Scanned
				if err := s.outbox.phase.Poll(s.accept); err != nil {
					return err
				}
			}
			// Others should hear of a level before they go beyond it.
			if l := s.turn(); l.empty() && s.outbox.sendAll() {
				w.Flush()
			}
			progress(s.Scanned)
		}
		own, more := s.relay.exchange()
		if !more {
			return nil
		}
		s.acceptVisits(own)
	}
}

// turn expands some of the nearest level, and returns that level.
func (s *Search) turn() *level {
	l := s.queue.nearest()
	var improved []partition.Slot
	var scanned int
	if s.part.Weighted {
		improved, scanned = s.sums.expand(s.part, l)
	} else {
		improved, scanned = s.counts.expand(s.part, l)
	}
	s.Scanned += uint64(scanned)
	switch {
	case l.empty() && s.relay.wants(l.number*s.queue.width, len(improved)):
		for _, slot := range improved {
			s.postpone(slot)
		}
	case s.part.Weighted:
		for _, slot := range improved {
			s.offer(slot)
		}
	default:
		s.offerCounted(improved, uint32(l.number)+1)
	}
	return l
}

func (s *Search) accept(_ int, m message) error {
	switch m.kind {
	case direct:
		s.acceptCounted(m.slots, m.count)
		s.acceptVisits(m.visits)
	case dealt:
		s.relay.owed = true
		s.acceptVisits(m.visits)
	case offered, answer:
		s.relay.collect(m)
	}
	return nil
}

func (s *Search) acceptVisits(visits []visit) {
	for _, v := range visits {
		if old := s.Distance(v.home.Slot); v.distance < old {
			if !s.relay.owed {
				s.pace.count(old != Unreached)
			}
			s.set(v.home.Slot, v.distance)
			s.enqueue(v.home.Slot, v.distance)
		}
	}
}

func (s *Search) enqueue(slot partition.Slot, distance Distance) {
	if s.part.Weighted {
		s.sums.waiting[slot] = true
	}
	l := s.queue.levelOf(distance)
	l.slots = append(l.slots, slot)
}

// offer passes a vertex's new distance to its owner.
func (s *Search) offer(slot partition.Slot) {
	switch home, distance := s.part.Homes[slot], s.Distance(slot); {
	case home.Rank == s.self:
		s.enqueue(slot, distance)
	case s.part.Weighted:
		s.Sent++
		s.outbox.putVisit(visit{home, distance})
	default:
		s.Sent++
		s.outbox.putCounted(home, uint32(distance))
	}
}

// postpone passes a vertex's new distance to the relay, even if the vertex is
// this rank's. It then keeps one a little longer, so that the visit improves on
// it when it comes back.
func (s *Search) postpone(slot partition.Slot) {
	home, distance := s.part.Homes[slot], s.Distance(slot)
	s.relay.out = append(s.relay.out, visit{home, distance})
	switch {
	case home.Rank != s.self:
		s.Sent++
	case s.part.Weighted:
		s.set(slot, math.Nextafter(distance, Unreached))
	default:
		s.set(slot, distance+1)
	}
}
