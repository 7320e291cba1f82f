package model

import (
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/rig/sim/check"
	"github.com/ftrun/ftrun/internal/set"
)

// A Call is what a program can do next.
type Call uint8

// The calls. Those from Barrier on are collectives. The root of Broadcast and
// Allreduce is the first survivor, which coordinates; that of the others is the last.
const (
	Return Call = iota
	Receive
	Phase
	Barrier
	Broadcast
	Scatter
	Reduce
	Allreduce
	Calls
)

func (c Call) String() string {
	return [...]string{check.Return, check.Receive, check.Phase, "barrier", "broadcast", "scatter", "reduce", "allreduce"}[c]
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

// transfers lists in order what rank does for c, along a binary tree over ring.
func (c Call) transfers(rank int, ring set.Set) []transfer {
	if c == Barrier {
		return nil
	}
	n, root := len(ring), len(ring)-1
	if c == Broadcast || c == Allreduce {
		root = 0
	}
	at, _ := slices.BinarySearch(ring, rank)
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
