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

	queue    queue
	outbox   outbox
	pace     pace
	frontier frontierToken
	// homes is the memory that turn reuses.
	homes []partition.Home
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
	if s.cover(); s.part.Weighted {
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
	s.frontier = newFrontierToken(w, s.outbox.phase, width, step, scattered)
	defer s.frontier.rest()
	for slot := range partition.Slot(s.part.Len()) {
		switch distance := s.Distance(slot); {
		case distance == Unreached:
		case s.part.Weighted:
			s.offerSums([]partition.Slot{slot}, s.part.Homes[slot:], false)
		default:
			s.offerCounts([]partition.Slot{slot}, s.part.Homes[slot:], false, distance)
		}
	}
	s.outbox.sendAll()
	if err := s.work(w, progress); err != nil {
		return err
	}
	return s.outbox.phase.RunBatches(func(_ int, batch []packet) error {
		for i := range batch {
			s.accept(&batch[i])
		}
		if l := s.queue.nearest(); l != nil && !s.frontier.governs(l, s.queue.start(l)) {
			s.pace.beforeExpanding(l.number)
		}
		return s.work(w, progress)
	})
}

// work expands vertices until none may be, and leaves nothing unsent. It takes in
// what has arrived before each turn, since that may be nearer than anything here.
// The frontier token brings all such work with it, so its short turns need no look.
func (s *Search) work(w *rank.World, progress func(uint64)) error {
	waiting := Unreached
	for l, polled := s.queue.nearest(), s.Scanned; l != nil; l = s.queue.nearest() {
		if !s.frontier.governs(l, s.queue.start(l)) || s.Scanned-polled >= turnArcs {
			if err := s.outbox.phase.Poll(func(_ int, p packet) error { s.accept(&p); return nil }); err != nil {
				return err
			}
			l, polled = s.queue.nearest(), s.Scanned
		}
		governed := s.frontier.governs(l, s.queue.start(l))
		if governed && !s.frontier.allows(s.queue.start(l)) {
			waiting = s.queue.start(l)
			break
		}
		// Others should hear of a level before they go beyond it.
		if s.turn(l, governed); l.empty() && s.outbox.sendAll() {
			w.Flush()
		}
		progress(s.Scanned)
	}
	s.outbox.sendAll()
	s.frontier.pass(waiting)
	return nil
}

// turn expands some of a level.
func (s *Search) turn(l *level, governed bool) {
	var improved []partition.Slot
	var scanned int
	if s.part.Weighted {
		improved, scanned = s.sums.expand(s.part, l)
	} else {
		improved, scanned = s.counts.expand(s.part, l)
	}
	s.Scanned += uint64(scanned)
	s.frontier.scanned += scanned
	// Finding all the homes first lets the cache misses overlap.
	homes := s.homes[:0]
	for _, slot := range improved {
		homes = append(homes, s.part.Homes[slot])
	}
	s.homes = homes
	if carry := governed && len(improved) <= mostTurnVisits; s.part.Weighted {
		s.offerSums(improved, homes, carry)
	} else {
		s.offerCounts(improved, homes, carry, l.number+1)
	}
}

func (s *Search) accept(p *packet) {
	switch words := p.words[:p.length]; {
	case p.kind == counted:
		s.acceptLevel(words, p.distance)
	case p.kind == tokenEnd:
		s.frontier.held, s.frontier.requested, s.frontier.scanned = true, Unreached, 0
	case p.kind != direct && p.rank != s.self:
		work := s.frontier.workloadFor(p.rank, p.distance)
		work.visits = append(work.visits, words...)
	case s.part.Weighted:
		s.acceptSums(words)
	default:
		s.acceptCounts(words)
	}
}
