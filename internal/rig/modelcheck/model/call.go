package model

import (
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
)

// A Call is what a program can do next.
type Call uint8

// The calls. Those from Barrier on are collectives. The root of Broadcast and
// the allreduces is the first survivor, which leads; that of the others is
// the last. The small ones leave it to the agreement to spread their result, and
// so does Reduce.
const (
	Return Call = iota
	Receive
	Phase
	Barrier
	Broadcast
	Scatter
	Reduce
	Allreduce
	SmallBroadcast
	SmallAllreduce
	Calls
)

func (c Call) String() string {
	return [...]string{
		check.Return, check.Receive, check.Phase, "barrier", "broadcast", "scatter", "reduce", "allreduce",
		"small broadcast", "small allreduce",
	}[c]
}

func callName(c agree.Call) string {
	switch c.Kind {
	case agree.Interrupted:
		return check.Receive
	case agree.Finished:
		return check.Return
	default:
		return c.Name
	}
}

// A transfer is one packet that a rank sends or awaits in a collective.
type transfer struct {
	peer int
	send bool
}

// gives reports whether rank has data for the verdict on c.
func (c Call) gives(rank int, ring set.Set) bool {
	if c == SmallAllreduce {
		return rank == ring[0]
	}
	return (c == SmallBroadcast || c == Reduce) && rank == ring[len(ring)-1]
}

// gathering lists what a rank does to gather along the agreement's tree.
func gathering(rank int, layout *topology.Layout) (list []transfer) {
	place := layout.Place(rank)
	for _, child := range layout.Children(place) {
		list = append(list, transfer{peer: layout.Rank(child)})
	}
	if place > 0 {
		list = append(list, transfer{layout.Rank(layout.Parent(place)), true})
	}
	return list
}

// transfers lists in order what rank does for c. Large data follows a binary tree
// over ring, whose edges are not the agreement's.
func (c Call) transfers(rank int, ring set.Set, layout *topology.Layout) []transfer {
	at, _ := slices.BinarySearch(ring, rank)
	if c == Barrier || c == SmallBroadcast {
		return nil
	}
	if c == SmallAllreduce {
		return gathering(rank, layout)
	}
	n, root := len(ring), len(ring)-1
	if c == Broadcast || c == Allreduce {
		root = 0
	}
	place := (at - root + n) % n
	list := make([]transfer, 0, 6)
	add := func(place int, send bool) {
		if place >= 0 && place < n {
			list = append(list, transfer{ring[(place+root)%n], send})
		}
	}
	parent := (place+1)/2 - 1
	if c == Reduce || c == Allreduce {
		add(2*place+1, false)
		add(2*place+2, false)
		add(parent, true)
	}
	if c != Reduce {
		add(parent, false)
		add(2*place+1, true)
		add(2*place+2, true)
	}
	return list
}
