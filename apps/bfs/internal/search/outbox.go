package search

import (
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

// A visit says that a path of some length leads to a vertex.
type visit struct {
	home     partition.Home
	distance Distance
}

type kind uint8

const (
	// direct goes to the owner of the vertices.
	direct kind = iota
	// offered goes to the relay unasked.
	offered
	// dealt comes from the relay, which waits for one answer to it.
	dealt
	answer
)

type message struct {
	kind   kind
	visits []visit
	// slots stands for visits that all have count as their distance, in a quarter
	// of the space.
	count uint32
	slots []partition.Slot
}

// These keep a message small enough to stay in the cache.
const maxSlots, maxVisits = 4096, 1024

// An outbox groups direct visits by their rank, which spares a send for each.
type outbox struct {
	phase *rank.Phase[message]
	// open is indexed by rank, and used lists the ranks that have a message there.
	open []message
	used []int32
}

func newOutbox(w *rank.World) outbox {
	return outbox{phase: rank.NewPhase[message](w), open: make([]message, w.Size())}
}

func (o *outbox) putCounted(home partition.Home, distance uint32) {
	m := &o.open[home.Rank]
	switch {
	case len(m.slots) == 0:
		o.used = append(o.used, home.Rank)
	case m.count != distance || len(m.slots) == maxSlots:
		o.send(home.Rank)
	}
	m.count, m.slots = distance, append(m.slots, home.Slot)
}

func (o *outbox) putVisit(v visit) {
	m := &o.open[v.home.Rank]
	switch len(m.visits) {
	case 0:
		o.used = append(o.used, v.home.Rank)
	case maxVisits:
		o.send(v.home.Rank)
	}
	m.visits = append(m.visits, v)
}

// sendAll reports whether there was anything to send.
func (o *outbox) sendAll() bool {
	used := o.used
	for _, to := range used {
		o.send(to)
	}
	o.used = used[:0]
	return len(used) > 0
}

func (o *outbox) send(to int32) {
	m := &o.open[to]
	_ = o.phase.Send(int(to), *m) // A refusal also fails the phase.
	m.slots, m.visits = m.slots[:0], m.visits[:0]
}
