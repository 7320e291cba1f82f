package check

import "slices"

// Ring judges one run of a detector alone, as the paper states it.
type Ring struct {
	dead []bool
	work activity
	// announcers marks the live nodes that have announced.
	announcers []bool
}

// NewRing returns the judge of size nodes, all active.
func NewRing(size int) *Ring {
	dead := make([]bool, size)
	return &Ring{dead: dead, work: newActivity(dead), announcers: make([]bool, size)}
}

// Terminated implements Judge.
func (r *Ring) Terminated(int) (int, bool) { return r.work.hops, r.work.pending == 0 }

// Observe implements Judge.
func (r *Ring) Observe(e Event) *Violation {
	switch e.Kind {
	case Hop:
		return r.work.hop(len(r.dead), slices.Contains(r.dead, true))
	case Refused:
		return Contract.Broken("node %d: %s", e.Rank, e.Call)
	case Stopped:
		if !slices.Contains(r.announcers, true) {
			return Liveness.Broken("nothing is left to happen, and no live node has announced")
		}
		return nil
	case Crashed:
		r.dead[e.Rank], r.announcers[e.Rank] = true, false
	case Announced:
		r.announcers[e.Rank] = true
	}
	violation := r.work.observe(e, r.dead)
	// With no verdict to judge, what the dead left undone would only tell equal
	// states apart.
	for node, dead := range r.dead {
		r.work.active[node] = r.work.active[node] && !dead
	}
	r.work.undelivered = slices.DeleteFunc(r.work.undelivered, func(m route) bool { return r.dead[m.from] || r.dead[m.to] })
	r.work.recount(r.dead)
	return violation
}
