package search

import (
	"slices"
	"time"

	"github.com/ftrun/ftrun/rank"
)

const (
	// deepSteps is a depth, in typical arcs, that small-world graphs do not reach.
	deepSteps = 24
	// leadSteps is how far the baton's holder may go beyond what waits elsewhere. A
	// longer lead saves messages and costs corrections.
	leadSteps = 8
	// leadArcs ends the lead early, since where the front widens it is mostly wasted.
	leadArcs = 4 << 10
	// A level is thin up to so many vertices on one rank, and on all together. Beyond
	// that, working in parallel is worth the messages.
	thinOnRank, thinInAll = 1 << 10, 16 << 10
	// A turn that gives more visits than this, as at a hub, sends them directly.
	mostTurnVisits = 16 << 10
	// doomPause is how often the rank that waits for the baton looks for a crash.
	doomPause = 20 * time.Millisecond
)

// A baton carries the thin front of a deep search. Sent directly, each level
// takes a message from every rank to every other, and several as it arrives in
// pieces. So a rank leaves thin levels until it holds the baton, which goes round
// the ranks with all their visits: a few messages a level for the whole job.
//
// It rests at its home rank and stops there on every round, so that is where a
// rank calls for it. A crash loses it like any message.
type baton struct {
	w          *rank.World
	phase      *rank.Phase[packet]
	self, home int32
	// A level waits for the baton from deep on, if it has at most thin vertices.
	deep, lead Distance
	thin       int

	held bool
	// scanned counts the arcs followed since the baton came.
	scanned int
	// hands is indexed by rank: what the baton carries or, at home, is to pick up.
	hands []hand
	// nearest is the least distance among the other ranks' hands.
	nearest Distance
	// called is the distance for which the baton knows that this rank wants it.
	called Distance
	// resting is closed to let the home rank go passive, and nil while it may.
	resting chan struct{}
}

// A hand is the baton's work for one rank.
type hand struct {
	visits []uint32
	// nearest also covers the vertices that already wait on that rank.
	nearest Distance
}

func newBaton(w *rank.World, phase *rank.Phase[packet], width, step Distance, wanted bool) baton {
	alive := w.Alive()
	b := baton{w: w, phase: phase, self: int32(w.Rank()), home: int32(alive[0]), nearest: Unreached, called: Unreached}
	if b.held = b.self == b.home; wanted && len(alive) > 1 {
		b.deep, b.lead = deepSteps*step, leadSteps*step
		b.thin = max(int(float64(min(thinOnRank, thinInAll/len(alive)))*width/step), 1)
	}
	b.hands = slices.Repeat([]hand{{nearest: Unreached}}, w.Size())
	return b
}

// governs reports whether a level at some distance is for the baton's holder.
func (b *baton) governs(l *level, distance Distance) bool {
	return distance >= b.deep && len(l.slots)-l.taken <= b.thin
}

// allows reports whether this rank may now expand a level that the baton governs.
func (b *baton) allows(distance Distance) bool {
	return b.held && (distance <= b.nearest || b.within(distance) && b.scanned < leadArcs)
}

func (b *baton) within(distance Distance) bool { return distance-b.lead <= b.nearest }

// handFor notes that another rank has work at some distance, and returns its hand.
func (b *baton) handFor(rank int32, distance Distance) *hand {
	h := &b.hands[rank]
	if distance < h.nearest {
		h.nearest, b.nearest = distance, min(b.nearest, distance)
	}
	return h
}

// pass is called when the rank may expand no more, with the distance at which its
// nearest vertex waits. It sends the baton on, or calls it if need be.
func (b *baton) pass(waiting Distance) {
	switch {
	case !b.held && b.self != b.home && waiting < b.called:
		b.called = waiting
		sendWords(b.phase, b.home, packet{kind: call, rank: b.self, distance: waiting}, nil)
		b.w.Flush()
	case !b.held:
	case b.self == b.home && b.nearest == Unreached:
		b.rest()
	default:
		if b.self == b.home {
			b.stayActive()
		}
		b.called, b.hands[b.self].nearest = waiting, waiting
		b.send(b.nextStop())
	}
}

// nextStop is the next rank that has work within the lead, or else home.
func (b *baton) nextStop() int32 {
	for next := b.self + 1; int(next) < len(b.hands); next++ {
		if nearest := b.hands[next].nearest; nearest != Unreached && b.within(nearest) {
			return next
		}
	}
	return b.home
}

func (b *baton) send(to int32) {
	for owner, h := range b.hands {
		if h.nearest != Unreached {
			sendWords(b.phase, to, packet{kind: carried, rank: int32(owner), distance: h.nearest}, h.visits)
			b.hands[owner] = hand{h.visits[:0], Unreached}
		}
	}
	sendWords(b.phase, to, packet{kind: handed}, nil)
	b.held, b.nearest = false, Unreached
	b.w.Flush()
}

// stayActive keeps the detector's token here until rest, since it would circle
// the idle ranks all the while in vain. After a crash the baton may never come
// back, so the rank then goes passive regardless.
func (b *baton) stayActive() {
	if b.resting != nil {
		return
	}
	b.resting = make(chan struct{})
	go func(phase *rank.Phase[packet], resting <-chan struct{}, release func()) {
		defer release()
		for !phase.Doomed() {
			select {
			case <-resting:
				return
			case <-time.After(doomPause):
			}
		}
	}(b.phase, b.resting, b.phase.Hold())
}

func (b *baton) rest() {
	if b.resting != nil {
		close(b.resting)
		b.resting = nil
	}
}
