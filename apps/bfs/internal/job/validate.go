package job

import (
	"cmp"
	"fmt"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/apps/bfs/internal/search"
	"github.com/ftrun/ftrun/rank"
)

// A hop is a part of a probe's route.
type hop uint8

const (
	toTail hop = iota
	toHead
	// backToTail is for a flat arc: one that joins two vertices at one distance, and
	// adds nothing to it.
	backToTail
)

// A probe is an arc on its way to its tail's owner, who adds the tail's
// distance, and then to its head's.
type probe struct {
	arc                  graph.Edge
	weight, tailDistance search.Distance
	hop                  hop
}

// A validator checks this rank's distances. They are exact if the source's is
// zero, no arc offers a shorter way, and every other reached vertex hangs in a
// tree of arcs that each account for their head's distance.
type validator struct {
	*job
	phase *rank.Phase[probe]
	tree  tree
	fault string
}

// validate reads the edges from the input again, so it relies on neither the
// search nor the arrays that it ran on. It also chooses the parents.
func (j *job) validate() error {
	if err := j.reserveForSlots(treeSlotBytes); err != nil {
		return err
	}
	v := &validator{job: j, phase: rank.NewPhase[probe](j.w), tree: newTree(j.part.Len())}
	own, err := j.readShare(Validating, v.phase.Doomed, func(arcs graph.Batch) error {
		for i, arc := range arcs.Edges {
			if err := v.send(arc.From, probe{arc: arc, weight: arcs.Weight(i)}); err != nil {
				return err
			}
		}
		return v.phase.Poll(v.handle)
	})
	if err != nil {
		return err
	}
	if err := v.phase.Run(v.handle); err != nil {
		return err
	}
	if err := j.checkReadings(own); err != nil {
		return err
	}
	v.checkSource()
	if j.info.Weighted {
		if err := v.tree.crossFlats(j); err != nil {
			return err
		}
	}
	v.checkTree()
	fault, err := rank.Allreduce(j.w, v.fault, func(a, b string) string { return cmp.Or(a, b) })
	if err == nil && fault != "" {
		err = fmt.Errorf("validation failed: %s", fault)
	}
	j.parents = v.tree.parents
	return err
}

// send passes a probe to the owner of a vertex.
func (v *validator) send(label uint64, p probe) error {
	owner, _ := v.owners.Of(label)
	if owner == v.w.Rank() {
		return v.handle(owner, p)
	}
	return v.phase.Send(owner, p)
}

func (v *validator) handle(_ int, p probe) error {
	switch p.hop {
	case toTail:
		if _, p.tailDistance = v.lookUp(p.arc.From); p.tailDistance != search.Unreached {
			p.hop = toHead
			return v.send(p.arc.To, p)
		}
	case toHead:
		return v.checkArc(p)
	case backToTail:
		slot, _ := v.lookUp(p.arc.From)
		v.tree.flats = append(v.tree.flats, flat{slot, p.arc.To})
	}
	return nil
}

func (v *validator) checkArc(p probe) error {
	switch slot, distance := v.lookUp(p.arc.To); {
	case distance == search.Unreached:
		v.failf("vertex %d is unreached, but has an edge from vertex %d at distance %s", p.arc.To, p.arc.From, FormatDistance(p.tailDistance))
	case distance > p.tailDistance+p.weight:
		v.failf("vertex %d is at distance %s, but has an edge from vertex %d at distance %s",
			p.arc.To, FormatDistance(distance), p.arc.From, FormatDistance(p.tailDistance))
	case distance < p.tailDistance+p.weight:
	case distance > p.tailDistance:
		v.tree.propose(slot, p.arc.From, 1)
	default:
		p.hop = backToTail
		return v.send(p.arc.From, p)
	}
	return nil
}

func (v *validator) lookUp(label uint64) (partition.Slot, search.Distance) {
	if slot, known := v.part.Find(label); known && v.owns(slot) {
		return slot, v.search.Distance(slot)
	}
	return 0, search.Unreached
}

func (v *validator) checkSource() {
	source := v.source()
	if owner, _ := v.owners.Of(source); owner != v.w.Rank() {
		return
	}
	if slot, distance := v.lookUp(source); distance == 0 {
		v.tree.propose(slot, source, 0)
	} else {
		v.failf("the source, vertex %d, is not at distance 0", source)
	}
}

func (v *validator) checkTree() {
	for slot := range partition.Slot(v.part.Len()) {
		if distance := v.search.Distance(slot); v.owns(slot) && distance != search.Unreached && v.tree.steps[slot] == detached {
			v.failf("vertex %d is at distance %s, but has no edge that ends a path of that length", v.part.Label(slot), FormatDistance(distance))
		}
	}
}

func (v *validator) failf(format string, args ...any) {
	if v.fault == "" {
		v.fault = fmt.Sprintf(format, args...)
	}
}
