package search

import "github.com/ftrun/ftrun/apps/bfs/internal/partition"

// RunSerial is the textbook search, for a part that holds the whole graph: one
// queue, or Dijkstra's algorithm for weights. It is the baseline for Run.
func (s *Search) RunSerial(source partition.Slot) {
	s.Set(source, 0)
	if s.part.Weighted {
		s.Scanned += uint64(dijkstra(s.part, s.sums.distances, source))
	} else {
		s.Scanned += uint64(breadthFirst(s.part, s.counts.distances, source))
	}
}

func breadthFirst(part *partition.Part, distances []uint32, source partition.Slot) (scanned int) {
	queue := append(make([]partition.Slot, 0, len(distances)), source)
	for i := 0; i < len(queue); i++ {
		next, neighbours := distances[queue[i]]+1, part.Neighbours(queue[i])
		scanned += len(neighbours)
		for _, slot := range neighbours {
			if distances[slot] == uncounted {
				distances[slot] = next
				queue = append(queue, slot)
			}
		}
	}
	return scanned
}

func dijkstra(part *partition.Part, distances []Distance, source partition.Slot) (scanned int) {
	h := vertexHeap{places: make([]uint32, len(distances))}
	h.lower(improvement{source, 0}, true)
	for len(h.entries) > 0 {
		nearest := h.pop()
		heads := part.Neighbours(nearest.slot)
		weights := part.Weights(nearest.slot)[:len(heads)]
		scanned += len(heads)
		for i, head := range heads {
			if next, old := nearest.distance+weights[i], distances[head]; next < old {
				distances[head] = next
				h.lower(improvement{head, next}, old == Unreached)
			}
		}
	}
	return scanned
}

// vertexHeap holds each vertex once, and has four children to a node. It is
// written out because container/heap would slow the baseline with indirect calls.
type vertexHeap struct {
	entries []improvement
	// places is indexed by slot.
	places []uint32
}

const heapChildren = 4

func (h *vertexHeap) put(place int, e improvement) {
	h.entries[place], h.places[e.slot] = e, uint32(place)
}

func (h *vertexHeap) lower(e improvement, isNew bool) {
	place := len(h.entries)
	if isNew {
		h.entries = append(h.entries, e)
	} else {
		place = int(h.places[e.slot])
	}
	for place > 0 && e.distance < h.entries[(place-1)/heapChildren].distance {
		parent := (place - 1) / heapChildren
		h.put(place, h.entries[parent])
		place = parent
	}
	h.put(place, e)
}

func (h *vertexHeap) pop() improvement {
	n := len(h.entries) - 1
	top, last, place := h.entries[0], h.entries[n], 0
	for first := 1; first < n; first = heapChildren*place + 1 {
		least := first
		for child := first + 1; child < min(first+heapChildren, n); child++ {
			if h.entries[child].distance < h.entries[least].distance {
				least = child
			}
		}
		if last.distance <= h.entries[least].distance {
			break
		}
		h.put(place, h.entries[least])
		place = least
	}
	h.put(place, last)
	h.entries = h.entries[:n]
	return top
}
