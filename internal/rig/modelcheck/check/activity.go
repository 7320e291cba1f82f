package check

import (
	"cmp"
	"slices"
)

// A route is a basic message that was sent and not delivered.
type route struct{ from, to int }

func compareRoutes(a, b route) int { return cmp.Or(a.from-b.from, a.to-b.to) }

// activity is the truth about the work in one step. It keeps what the dead left
// undone, since a verdict must own up to that.
type activity struct {
	active      []bool
	undelivered []route // sorted
	// pending counts the live active ranks and the routes between live ranks.
	pending   int
	announced bool
	// hops counts the tokens sent since pending fell to zero. A message from a
	// dead rank does not hold that count back, because it may have been lost.
	hops int
}

func newActivity(dead []bool) activity {
	a := activity{active: slices.Repeat([]bool{true}, len(dead))}
	a.recount(dead)
	return a
}

func (a *activity) recount(dead []bool) {
	a.pending = 0
	for rank, active := range a.active {
		if active && !dead[rank] {
			a.pending++
		}
	}
	for _, r := range a.undelivered {
		if !dead[r.from] && !dead[r.to] {
			a.pending++
		}
	}
}

// observe takes a Sent, Delivered, Idle or Announced event of a live rank.
func (a *activity) observe(e Event, dead []bool) *Violation {
	switch e.Kind {
	case Sent:
		r := route{e.Rank, e.Peer}
		at, _ := slices.BinarySearchFunc(a.undelivered, r, compareRoutes)
		a.undelivered = slices.Insert(a.undelivered, at, r)
		if !dead[e.Peer] {
			a.pending++
		}
	case Delivered:
		if a.announced {
			return Safety.Broken("a message from %d woke %d after the end of step %d was announced", e.Peer, e.Rank, e.Step)
		}
		if at, found := slices.BinarySearchFunc(a.undelivered, route{e.Peer, e.Rank}, compareRoutes); found {
			a.undelivered = slices.Delete(a.undelivered, at, at+1)
		}
		if !dead[e.Peer] {
			a.pending--
		}
		if !a.active[e.Rank] {
			a.pending++
		}
		a.active[e.Rank], a.hops = true, 0
	case Idle:
		if a.active[e.Rank] {
			a.pending--
		}
		a.active[e.Rank] = false
	case Announced:
		a.announced = true
		if v := a.workAmong(dead); v != nil {
			return Safety.Broken("%d announced the end of step %d, but %s", e.Rank, e.Step, v.Detail)
		}
	}
	return nil
}

// workAmong reports any work that is left among the ranks not excused.
func (a *activity) workAmong(excused []bool) *Violation {
	for rank, active := range a.active {
		if active && !excused[rank] {
			return Safety.Broken("%d has work left", rank)
		}
	}
	for _, r := range a.undelivered {
		if !excused[r.from] && !excused[r.to] {
			return Safety.Broken("a message from %d to %d is not delivered", r.from, r.to)
		}
	}
	return nil
}

// A Bound is how many tokens n ranks may send after termination, if so many of them crash.
type Bound func(n, crashes int) int

// RingBound is one lap without crashes. With crashes, backup tokens count too.
func RingBound(n, crashes int) int {
	if crashes > 0 {
		return n*n/2 + n
	}
	return n
}

// TreeBound allows, for each view, the wave under way and one more. A wave takes an
// opening and a report on each edge.
func TreeBound(n, crashes int) int { return (crashes + 1) * 2 * 2 * (n - 1) }

// hop counts a token, of which bound may follow termination.
func (a *activity) hop(bound int) *Violation {
	if a.pending > 0 {
		return nil
	}
	if a.hops++; a.hops > bound {
		return Liveness.Broken("%d token hops after termination; the bound is %d", a.hops, bound)
	}
	return nil
}
