package search

import (
	"slices"
	"time"

	"github.com/ftrun/ftrun/rank"
)

const (
	// deepSteps is a depth, in typical arcs, that small-world graphs do not reach.
	deepSteps = 24
	// leadSteps is how far the token's holder may go beyond what waits elsewhere. A
	// longer lead saves messages and costs corrections.
	leadSteps = 8
	// leadArcs ends the lead early, since where the frontier widens it is mostly wasted.
	leadArcs = 4 << 10
	// A level is thin up to so many vertices on one rank, and on all together. Beyond
	// that, working in parallel is worth the messages.
	thinOnRank, thinInAll = 1 << 10, 16 << 10
	// A turn that gives more visits than this, as at a hub, sends them directly.
	mostTurnVisits = 16 << 10
	// crashPollInterval is how often the rank that waits for the token looks for a crash.
	crashPollInterval = 20 * time.Millisecond
)

// A frontierToken carries the thin frontier of a deep search. Sent directly, each
// level takes a message from every rank to every other, and several as it arrives in
// pieces. So a rank leaves thin levels until it holds the token, which goes round
// the ranks with all their visits: a few messages a level for the whole job. It has
// nothing to do with the termination detector's token.
//
// It rests at its home rank and stops there on every round, so that is where a
// rank asks for it. A crash loses it like any message.
type frontierToken struct {
	w          *rank.World
	phase      *rank.Phase[packet]
	self, home int32
	// A level waits for the token from deep on, if it has at most thin vertices.
	deep, lead Distance
	thin       int

	held bool
	// scanned counts the arcs followed since the token came.
	scanned int
	// workloads is indexed by rank: what the token carries or, at home, is to pick up.
	workloads []workload
	// nearest is the least distance among the other ranks' work.
	nearest Distance
	// requested is the distance for which the token knows that this rank wants it.
	requested Distance
	// resting is closed to let the home rank go passive, and nil while it may.
	resting chan struct{}
}

// A workload is what the token carries for one rank.
type workload struct {
	visits []uint32
	// nearest also covers the vertices that already wait on that rank.
	nearest Distance
}

func newFrontierToken(w *rank.World, phase *rank.Phase[packet], width, step Distance, wanted bool) frontierToken {
	alive := w.Alive()
	t := frontierToken{w: w, phase: phase, self: int32(w.Rank()), home: int32(alive[0]), nearest: Unreached, requested: Unreached}
	if t.held = t.self == t.home; wanted && len(alive) > 1 {
		t.deep, t.lead = deepSteps*step, leadSteps*step
		t.thin = max(int(float64(min(thinOnRank, thinInAll/len(alive)))*width/step), 1)
	}
	t.workloads = slices.Repeat([]workload{{nearest: Unreached}}, w.Size())
	return t
}

// governs reports whether a level at some distance is for the token's holder.
func (t *frontierToken) governs(l *level, distance Distance) bool {
	return distance >= t.deep && len(l.slots)-l.taken <= t.thin
}

// allows reports whether this rank may now expand a level that the token governs.
func (t *frontierToken) allows(distance Distance) bool {
	return t.held && (distance <= t.nearest || t.within(distance) && t.scanned < leadArcs)
}

func (t *frontierToken) within(distance Distance) bool { return distance-t.lead <= t.nearest }

// workloadFor notes that another rank has work at some distance, and returns its workload.
func (t *frontierToken) workloadFor(rank int32, distance Distance) *workload {
	work := &t.workloads[rank]
	if distance < work.nearest {
		work.nearest, t.nearest = distance, min(t.nearest, distance)
	}
	return work
}

// pass is called when the rank may expand no more, with the distance at which its
// nearest vertex waits. It sends the token on, or asks for it if need be.
func (t *frontierToken) pass(waiting Distance) {
	switch {
	case !t.held && t.self != t.home && waiting < t.requested:
		t.requested = waiting
		sendWords(t.phase, t.home, packet{kind: tokenRequest, rank: t.self, distance: waiting}, nil)
		t.w.Flush()
	case !t.held:
	case t.self == t.home && t.nearest == Unreached:
		t.rest()
	default:
		if t.self == t.home {
			t.stayActive()
		}
		t.requested, t.workloads[t.self].nearest = waiting, waiting
		t.send(t.nextStop())
	}
}

// nextStop is the next rank that has work within the lead, or else home.
func (t *frontierToken) nextStop() int32 {
	for next := t.self + 1; int(next) < len(t.workloads); next++ {
		if nearest := t.workloads[next].nearest; nearest != Unreached && t.within(nearest) {
			return next
		}
	}
	return t.home
}

func (t *frontierToken) send(to int32) {
	for owner, work := range t.workloads {
		if work.nearest != Unreached {
			sendWords(t.phase, to, packet{kind: carried, rank: int32(owner), distance: work.nearest}, work.visits)
			t.workloads[owner] = workload{work.visits[:0], Unreached}
		}
	}
	sendWords(t.phase, to, packet{kind: tokenEnd}, nil)
	t.held, t.nearest = false, Unreached
	t.w.Flush()
}

// stayActive keeps the detector's token here until rest, since it would circle
// the idle ranks all the while in vain. After a crash the frontier token may never
// come back, so the rank then goes passive regardless.
func (t *frontierToken) stayActive() {
	if t.resting != nil {
		return
	}
	t.resting = make(chan struct{})
	go func(phase *rank.Phase[packet], resting <-chan struct{}, release func()) {
		defer release()
		for !phase.Doomed() {
			select {
			case <-resting:
				return
			case <-time.After(crashPollInterval):
			}
		}
	}(t.phase, t.resting, t.phase.Hold())
}

func (t *frontierToken) rest() {
	if t.resting != nil {
		close(t.resting)
		t.resting = nil
	}
}
