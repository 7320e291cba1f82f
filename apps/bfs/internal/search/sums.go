package search

import (
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
)

// sums holds the distances of a search by weight.
type sums struct {
	distances []Distance
	// waiting says of a vertex that it has not been expanded at its distance.
	waiting []bool
	// tails and improved are the memory that expand reuses.
	tails    []tail
	improved []improvement
	heads    []partition.Slot
}

type tail struct {
	slot    partition.Slot
	heads   []partition.Slot
	weights []float64
}

type improvement struct {
	slot     partition.Slot
	distance Distance
}

// expand takes one turn's vertices from a level, and returns the neighbours to
// which they are a shorter way, each once. It takes the oldest first: a level
// refills itself over light arcs, and the newest first can take exponential time.
func (s *sums) expand(part *partition.Part, l *level) (heads []partition.Slot, scanned int) {
	distances, tails, improved := s.distances, s.tails[:0], s.improved[:0]
	for ; !l.empty() && scanned < turnArcs; l.taken++ {
		if slot := l.slots[l.taken]; s.waiting[slot] {
			s.waiting[slot] = false
			tails = append(tails, tail{slot, part.Neighbours(slot), part.Weights(slot)})
			scanned += len(part.Neighbours(slot))
		}
	}
	for _, t := range tails {
		distance, weights := distances[t.slot], t.weights[:len(t.heads)]
		for i, head := range t.heads {
			if next := distance + weights[i]; next < distances[head] {
				distances[head] = next
				improved = append(improved, improvement{head, next})
			}
		}
	}
	heads = s.heads[:0]
	for _, i := range improved {
		if distances[i.slot] == i.distance {
			heads = append(heads, i.slot)
		}
	}
	s.tails, s.improved, s.heads = tails, improved, heads
	return heads, scanned
}

// offerSums passes vertices' distances to their owners, directly or for the frontier
// token to carry.
func (s *Search) offerSums(slots []partition.Slot, homes []partition.Home, carry bool) {
	for i, slot := range slots {
		home, distance := homes[i], s.sums.distances[slot]
		if home.Rank == s.self {
			s.enqueue(slot, distance)
			continue
		}
		if s.Sent++; carry {
			work := s.frontier.workloadFor(home.Rank, distance)
			work.visits = appendSum(work.visits, home.Slot, distance)
		} else {
			s.outbox.putSum(home, distance)
		}
	}
}

func (s *Search) acceptSums(visits []uint32) {
	for len(visits) > 0 {
		slot, distance, rest := firstSum(visits)
		if old := s.sums.distances[slot]; distance < old {
			s.pace.count(old != Unreached)
			s.sums.distances[slot] = distance
			s.enqueue(slot, distance)
		}
		visits = rest
	}
}

func (s *Search) enqueue(slot partition.Slot, distance Distance) {
	l := s.queue.levelOf(distance)
	l.slots, s.sums.waiting[slot] = append(l.slots, slot), true
}

// widths returns the span of distances that make one level, and the weight of a
// typical arc. The span is such that few vertices have an arc that ends in their
// own level, since those cause corrections. Only speed depends on either.
func widths(part *partition.Part) (level, step Distance) {
	const samples, verticesPerLightArc = 1024, 4
	sample, degree := part.SampleWeights(samples)
	if sample = slices.DeleteFunc(sample, func(w float64) bool { return w == 0 }); len(sample) == 0 {
		return 1, 1
	}
	slices.Sort(sample)
	return sample[len(sample)/(verticesPerLightArc*degree)], sample[len(sample)/2]
}
