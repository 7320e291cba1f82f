package search

import (
	"time"

	"github.com/ftrun/ftrun/rank"
)

const (
	// deepSteps is the depth, in typical arcs, that small-world graphs do not reach.
	deepSteps = 24
	// thinVisits is the most that all ranks together pass through the relay for one
	// level. Beyond it, the visits cost more than the messages that carry them.
	thinVisits = 32 << 10
	// doomPause is how often a relay that waits for answers looks for a crash.
	doomPause = 20 * time.Millisecond
)

// A relay carries the thin front of a deep search. Sent directly, each level
// takes a message from every rank to every other, and several as it arrives in
// pieces. So the ranks send such visits to one of them, which deals out the
// nearest and waits for the answers: two messages for each rank and level.
//
// A crash loses the visits that the relay holds, as it does those on the wire.
type relay struct {
	w     *rank.World
	phase *rank.Phase[message]
	// rank is the one that relays. The others send it out, in answer if that is owed.
	rank int
	out  []visit
	owed bool
	// A level goes to the relay if it is from deep on and gives at most thin visits.
	deep Distance
	thin int

	// The rest is used on the rank that relays.
	queue queue
	// hands is indexed by rank.
	hands   [][]visit
	awaited int
	// resting is closed to let the rank go passive, and nil while it may.
	resting chan struct{}
}

func newRelay(w *rank.World, phase *rank.Phase[message], step Distance, wanted bool) relay {
	alive := w.Alive()
	r := relay{w: w, phase: phase, rank: alive[0], deep: Unreached, thin: -1, queue: queue{width: step}}
	if wanted && len(alive) > 1 {
		r.deep, r.thin, r.hands = deepSteps*step, thinVisits/len(alive), make([][]visit, w.Size())
	}
	return r
}

// wants reports whether the visits from a level should go through the relay.
func (r *relay) wants(distance Distance, visits int) bool {
	return (r.owed || distance >= r.deep) && visits <= r.thin && len(r.out) <= thinVisits
}

func (r *relay) collect(m message) {
	if m.kind == answer {
		r.awaited--
	}
	for _, v := range m.visits {
		l := r.queue.levelOf(v.distance)
		l.visits = append(l.visits, v)
	}
}

// exchange is called when the rank has nothing left to expand. It sends what is
// due, and reports whether the rank has dealt visits to itself.
func (r *relay) exchange() (own []visit, more bool) {
	m := message{kind: offered, visits: r.out}
	if r.owed {
		m.kind = answer
	}
	r.out, r.owed = r.out[:0], false
	if r.w.Rank() != r.rank {
		if m.kind == answer || len(m.visits) > 0 {
			_ = r.phase.Send(r.rank, m) // A refusal also fails the phase.
			r.w.Flush()
		}
		return nil, false
	}
	if r.collect(m); r.awaited > 0 {
		return nil, false
	}
	l := r.queue.nearest()
	if l == nil {
		r.rest()
		return nil, false
	}
	r.stayActive()
	return r.deal(l)
}

func (r *relay) deal(l *level) (own []visit, more bool) {
	// A backlog is dealt in parts, so that no message grows with the graph.
	kept := max(len(l.visits)-2*thinVisits, 0)
	for _, v := range l.visits[kept:] {
		r.hands[v.home.Rank] = append(r.hands[v.home.Rank], v)
	}
	l.visits = l.visits[:kept]
	for to, hand := range r.hands {
		if len(hand) == 0 {
			continue
		}
		r.awaited++
		if r.hands[to] = hand[:0]; to == r.rank {
			own, r.owed = hand, true
		} else {
			_ = r.phase.Send(to, message{kind: dealt, visits: hand})
		}
	}
	r.w.Flush()
	return own, r.owed
}

// stayActive keeps the detector's token here until rest, since it would circle
// the idle ranks at every level in vain. After a crash an answer may never come,
// so the rank then goes passive regardless.
func (r *relay) stayActive() {
	if r.resting != nil {
		return
	}
	r.resting = make(chan struct{})
	go func(phase *rank.Phase[message], resting <-chan struct{}, release func()) {
		defer release()
		for !phase.Doomed() {
			select {
			case <-resting:
				return
			case <-time.After(doomPause):
			}
		}
	}(r.phase, r.resting, r.phase.Hold())
}

func (r *relay) rest() {
	if r.resting != nil {
		close(r.resting)
		r.resting = nil
	}
}
