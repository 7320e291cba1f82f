package check

import "slices"

// Detection judges one run of a detector alone, as the paper states it.
type Detection struct {
	bound   Bound
	dead    []bool
	crashes int
	work    activity
	// announcers marks the live nodes that have announced.
	announcers []bool
}

// NewDetection returns the judge of size nodes, all active.
func NewDetection(size int, bound Bound) *Detection {
	dead := make([]bool, size)
	return &Detection{bound: bound, dead: dead, work: newActivity(dead), announcers: make([]bool, size)}
}

// Terminated implements Judge.
func (d *Detection) Terminated(int) (int, bool) { return d.work.hops, d.work.pending == 0 }

// Observe implements Judge.
func (d *Detection) Observe(e Event) *Violation {
	switch e.Kind {
	case Hop:
		return d.work.hop(d.bound(len(d.dead), d.crashes))
	case Refused:
		return Contract.Broken("node %d: %s", e.Rank, e.Call)
	case Stopped:
		if !slices.Contains(d.announcers, true) {
			return Liveness.Broken("nothing is left to happen, and no live node has announced")
		}
		return nil
	case Crashed:
		d.dead[e.Rank], d.announcers[e.Rank] = true, false
		d.crashes++
	case Announced:
		d.announcers[e.Rank] = true
	}
	violation := d.work.observe(e, d.dead)
	// With no verdict to judge, what the dead left undone would only tell equal
	// states apart.
	for node, dead := range d.dead {
		d.work.active[node] = d.work.active[node] && !dead
	}
	d.work.undelivered = slices.DeleteFunc(d.work.undelivered, func(m route) bool { return d.dead[m.from] || d.dead[m.to] })
	d.work.recount(d.dead)
	return violation
}
