package agree

import (
	"slices"

	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
)

// tree is a rank's place in the tree, and what it has heard from below.
type tree struct {
	layout *topology.Layout
	// parent and children are ranks. The root is its own parent.
	parent   int
	children []int
	// ballots holds each child's latest vote, by rising rank. While a crash is
	// unsettled it holds only votes on the next step, whose tree is not known yet.
	ballots []ballot
	// toldEntered and toldReady say what the parent has been sent in this step.
	toldEntered, toldReady bool
}

type ballot struct {
	from int
	vote *Vote
}

func (t *tree) build(rank int, layout *topology.Layout, lost set.Set) {
	place := layout.Place(rank)
	t.layout, t.parent, t.children = layout, layout.Rank(layout.Parent(place)), layout.Children(place)
	for i, child := range t.children {
		t.children[i] = layout.Rank(child)
	}
	// A lost rank may have died holding another verdict, and voted in another tree.
	t.ballots = slices.DeleteFunc(t.ballots, func(b ballot) bool { return lost.Has(b.from) })
}

// forget drops all that belongs to step.
func (t *tree) forget(step uint64) {
	t.ballots = slices.DeleteFunc(t.ballots, func(b ballot) bool { return b.vote.Step <= step })
	t.toldEntered, t.toldReady = false, false
}

// record keeps a vote unless it was overtaken by a ready one.
func (t *tree) record(from int, v *Vote) {
	at, found := slices.BinarySearchFunc(t.ballots, from, func(b ballot, rank int) int { return b.from - rank })
	if !found {
		t.ballots = slices.Insert(t.ballots, at, ballot{from, v})
	} else if v.Ready {
		t.ballots[at].vote = v
	}
}

func (a *Agreement) receiveAlongTree(from int, m Message, fx Effects) {
	// A rank that has left the tree may have told a leader that it has no
	// verdict, so it must not take one from a parent, even a live one.
	open := a.step
	if a.Unsettled() {
		open++
	}
	switch {
	case m.Vote != nil && m.Vote.Step == open:
		a.tree.record(from, m.Vote)
	case m.Verdict != nil && m.Verdict.Step == a.step && !a.Unsettled():
		a.descend(m.Verdict, fx)
	}
}

// Awaited is the neighbour in the tree beyond which some rank has not entered a step.
type Awaited struct {
	Known, IsChild bool
	Rank           int
}

// Awaited is Known if this rank has entered the open step, and as far as it knows another has not.
func (a *Agreement) Awaited() Awaited {
	t := &a.tree
	if !a.Entered() || a.Unsettled() {
		return Awaited{}
	}
	for _, child := range t.children {
		if !slices.ContainsFunc(t.ballots, func(b ballot) bool { return b.from == child }) {
			return Awaited{Known: true, IsChild: true, Rank: child}
		}
	}
	return Awaited{Known: t.toldEntered, Rank: t.parent}
}

// climb speaks for the whole subtree, once all of it has entered the step.
func (a *Agreement) climb(fx Effects) {
	t := &a.tree
	if len(t.ballots) < len(t.children) || t.toldReady {
		return
	}
	merged := Vote{Step: a.step, Call: a.own.call, Data: a.own.data}
	anyReady, childrenReady := a.own.readiness == Ready, true
	for _, b := range t.ballots {
		merged.Mismatch = a.compare(merged.Mismatch, b.from, b.vote.Call)
		if m := b.vote.Mismatch; m != nil {
			merged.Mismatch = a.compare(merged.Mismatch, m.Ranks[1], m.Calls[1])
		}
		anyReady, childrenReady = anyReady || b.vote.Ready, childrenReady && b.vote.Ready
		if len(b.vote.Data) > 0 {
			merged.Data = b.vote.Data
		}
	}
	if merged.Ready = childrenReady && a.own.readiness == Ready; a.own.call.Kind == Phase {
		merged.Ready = anyReady
	}
	final := merged.Ready || merged.Mismatch != nil
	if !merged.Ready || merged.Mismatch != nil {
		merged.Data = nil
	}
	switch {
	case t.parent == a.rank:
		if final {
			a.descend(&Verdict{Step: a.step, Mismatch: merged.Mismatch, CutShort: merged.Mismatch.mayNamePhase(), Data: merged.Data}, fx)
		}
	case !final && t.toldEntered:
	case !final && a.own.readiness == Gathering && childrenReady:
		// All that the rank needs is on its way, so a ready vote will follow
		// whatever the rest of the job does.
	default:
		t.toldEntered, t.toldReady = true, final
		vote := merged
		fx.Send(t.parent, Message{Vote: &vote})
	}
}

// descend passes a verdict down, to the farthest and deepest subtree first.
func (a *Agreement) descend(v *Verdict, fx Effects) {
	for _, child := range slices.Backward(a.tree.children) {
		fx.Send(child, Message{Verdict: v})
	}
	a.decide(v, fx)
}

// compare returns the mismatch to report, given that rank made call. That is the
// first one found, unless only a later one may name a phase, so that the
// mismatch tells whether one was cut short.
func (a *Agreement) compare(found *Mismatch, rank int, call Call) *Mismatch {
	if call == a.own.call || found != nil && (!call.mayBePhase() || found.mayNamePhase()) {
		return found
	}
	return &Mismatch{Ranks: [2]int{a.rank, rank}, Calls: [2]Call{a.own.call, call}}
}
