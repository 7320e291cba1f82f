package job

import (
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

// pollSlots is how many slots a rank goes through between two looks at its
// arrivals, which would otherwise pile up.
const pollSlots = 8 << 10

// A slotQuery asks a vertex's owner for its slot there, and comes back answered.
type slotQuery struct {
	// subject is the vertex's label on the way out, and its slot on the way back.
	subject  uint64
	asker    partition.Slot
	answered bool
}

// link finds the home of every vertex that is new or has moved, so that the
// search needs no labels. It is also how a vertex with no arcs of its own comes
// to its owner's notice.
func (j *job) link() error {
	part, self := j.part, j.w.Rank()
	if owner, _ := j.owners.Of(j.source()); owner == self && j.info.Declares(j.source()) {
		part.Add(j.source()) // A declared vertex may be in no edge.
	}
	phase := rank.NewPhase[slotQuery](j.w)
	handle := func(from int, e slotQuery) error {
		if e.answered {
			part.Homes[e.asker] = partition.Home{Rank: int32(from), Slot: partition.Slot(e.subject)}
			return nil
		}
		slot := part.Add(e.subject)
		part.Homes[slot] = partition.Home{Rank: int32(self), Slot: slot}
		if err := j.watchGrowth(); err != nil {
			return err
		}
		return phase.Send(from, slotQuery{uint64(slot), e.asker, true})
	}
	for slot := range partition.Slot(part.Len()) {
		if slot%pollSlots == 0 {
			j.Progress(Linking, uint64(slot))
			if err := phase.Poll(handle); err != nil {
				return err
			}
		}
		switch owner, _ := j.owners.Of(part.Label(slot)); owner {
		case int(part.Homes[slot].Rank):
		case self:
			part.Homes[slot] = partition.Home{Rank: int32(self), Slot: slot}
		default:
			if err := phase.Send(owner, slotQuery{subject: part.Label(slot), asker: slot}); err != nil {
				return err
			}
		}
	}
	return phase.Run(handle)
}
