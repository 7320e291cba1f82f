package search

import (
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

// An outbox groups direct visits by their rank, which spares a send for each.
type outbox struct {
	phase *rank.Phase[packet]
	// open is indexed by rank, and used lists the ranks that have a packet there.
	open []packet
	used []int32
}

func newOutbox(w *rank.World) outbox {
	return outbox{phase: rank.NewPhase[packet](w), open: make([]packet, w.Size())}
}

// room returns the packet for a rank, with space for a visit.
func (o *outbox) room(to int32, distance Distance) *packet {
	p := &o.open[to]
	switch {
	case p.length == 0:
		o.used = append(o.used, to)
	case p.length == packetWords || p.distance != distance:
		o.send(to)
	}
	p.distance = distance
	return p
}

func (o *outbox) putCounted(home partition.Home, distance Distance) {
	p := o.room(home.Rank, distance)
	p.kind, p.words[p.length] = counted, home.Slot
	p.length++
}

func (o *outbox) putSum(home partition.Home, distance Distance) {
	p := o.room(home.Rank, 0)
	p.kind, p.length = direct, uint8(len(appendSum(p.words[:p.length], home.Slot, distance)))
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
	_ = o.phase.Send(int(to), o.open[to]) // A refusal also fails the phase.
	o.open[to].length = 0
}
