// Package agree lets the survivors of any crashes reach the same verdict on each
// step of a job. It is a pure state machine, and needs a perfect failure
// detector and channels that are reliable between live ranks.
//
// While a rank knows of no crash that is not yet agreed, votes merge up a tree
// and the verdict comes down it (tree.go). On news of one, the rank leaves the
// tree for the rest of the step and deals with a leader directly (flat.go).
//
// Live ranks never disagree. A rank may die holding a verdict that nobody else
// got; the verdict of the others then names it as lost. docs/algorithm.md has
// the proof.
package agree

import (
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
)

// Effects receives what an Agreement does, in order. Its methods must not call
// the Agreement back.
type Effects interface {
	// Send sends m to another rank.
	Send(to int, m Message)
	// Dead reports crashes, each once, however the rank heard of it.
	Dead(ranks set.Set)
	// Decided reports the verdict on the current step, after any relaying of it.
	Decided(v Verdict)
}

// Readiness is how far a rank has come with its call.
type Readiness uint8

const (
	// Waiting is a rank that needs something from any others.
	Waiting Readiness = iota
	// Gathering is a rank that needs only what its children send before they are ready.
	// It votes once, where a Waiting rank may vote twice. It must become ready with no
	// other help, or a mismatch goes unnoticed.
	Gathering
	// Ready is a rank that needs nothing, or has detected the end of a phase.
	Ready
)

// An entry is a rank's own part in the open step.
type entry struct {
	call      Call
	readiness Readiness
	data      []byte
}

// An Agreement is one rank's part in all the steps of a job.
type Agreement struct {
	rank, size int
	hostOf     func(rank int) int
	// dead holds the crashes that this rank knows of, and lost the agreed ones.
	dead, lost set.Set
	// step is the first undecided step, and last the verdict before it.
	step uint64
	last *Verdict
	// own is the zero value until the rank enters the step.
	own  entry
	tree tree
	poll poll
}

// New returns the agreement of one rank, before step 0, in a job on one host.
func New(rank, size int) *Agreement {
	a := &Agreement{rank: rank, size: size}
	a.arrange()
	return a
}

// Duplicate returns a new agreement, before step 0, among the ranks that are not lost in this one.
func (a *Agreement) Duplicate() *Agreement {
	d := &Agreement{rank: a.rank, size: a.size, hostOf: a.hostOf, dead: a.lost, lost: a.lost}
	d.tree.build(a.rank, a.Layout(), a.lost)
	return d
}

// SetHosts says which host each rank is on. All ranks must do so alike, before they
// enter step 0 or take a message.
func (a *Agreement) SetHosts(hostOf func(rank int) int) {
	a.hostOf = hostOf
	a.arrange()
}

// arrange builds the tree of the ranks that are not lost. Its root is the leader.
func (a *Agreement) arrange() { a.tree.build(a.rank, topology.New(a.size, a.lost, a.hostOf), a.lost) }

// Layout returns the arrangement of the ranks that are not lost.
func (a *Agreement) Layout() *topology.Layout { return a.tree.layout }

// Parent returns the rank above this one in the tree, or this one if it is the root.
func (a *Agreement) Parent() int { return a.tree.parent }

// Step returns the first undecided step.
func (a *Agreement) Step() uint64 { return a.step }

// Dead returns the crashes that this rank knows of.
func (a *Agreement) Dead() set.Set { return a.dead }

// Lost returns the crashes that are agreed.
func (a *Agreement) Lost() set.Set { return a.lost }

// Unsettled reports whether the rank knows of a crash that is not yet agreed.
// Only a verdict can make it false again.
func (a *Agreement) Unsettled() bool { return len(a.dead) > len(a.lost) }

// Entered reports whether this rank has entered the current step.
func (a *Agreement) Entered() bool { return a.own.call.Kind != 0 }

// Enter votes in the current step, which the rank must not have entered yet.
// data is for the verdict, and at most one rank of a step gives any.
func (a *Agreement) Enter(call Call, readiness Readiness, data []byte, fx Effects) {
	a.own = entry{call, readiness, data}
	if a.Unsettled() {
		a.voteDirectly(fx)
	}
	a.advance(fx)
}

// Ready makes the rank ready in the step that it has entered, if any.
func (a *Agreement) Ready(data []byte, fx Effects) {
	if !a.Entered() || a.own.readiness == Ready {
		return
	}
	a.own.readiness, a.own.data = Ready, data
	// After a crash only a phase waits for anyone to be ready.
	if a.Unsettled() && a.own.call.Kind == Phase {
		a.voteDirectly(fx)
	}
	a.advance(fx)
}

// Crash reports crashes of other ranks.
func (a *Agreement) Crash(ranks set.Set, fx Effects) {
	a.learn(ranks, fx)
	a.advance(fx)
}

// Receive takes a message from another rank.
func (a *Agreement) Receive(from int, m Message, fx Effects) {
	// A dead leader's verdict must not overtake the vote that this rank has
	// since sent to its successor.
	if a.dead.Has(from) {
		return
	}
	if m.AlongTree() {
		a.receiveAlongTree(from, m, fx)
	} else {
		a.learn(m.Dead, fx)
		a.receiveDirectly(from, m, fx)
	}
	a.advance(fx)
}

func (a *Agreement) learn(ranks set.Set, fx Effects) {
	news := ranks.Minus(a.dead)
	if len(news) == 0 {
		return
	}
	leavesTree, succession := !a.Unsettled(), news.Has(a.leader())
	a.dead = a.dead.Union(news)
	fx.Dead(news)
	a.tree.forget(a.step)
	if succession && a.last != nil && a.leader() != a.rank {
		fx.Send(a.leader(), Message{Dead: a.dead, Verdict: a.last})
	}
	if a.Entered() && (leavesTree || succession) {
		a.voteDirectly(fx)
	}
}

// advance does whatever the votes at hand allow.
func (a *Agreement) advance(fx Effects) {
	switch {
	case !a.Entered():
	case !a.Unsettled():
		a.climb(fx)
	case a.leader() == a.rank:
		a.lead(fx)
	}
}

// decide ends the step, once v has been passed on.
func (a *Agreement) decide(v *Verdict, fx Effects) {
	a.tree.forget(a.step)
	a.step, a.last, a.own = a.step+1, v, entry{}
	if len(v.Lost) > 0 {
		a.lost = a.lost.Union(v.Lost)
		a.arrange()
	}
	if a.Unsettled() {
		a.tree.forget(a.step)
	}
	fx.Decided(*v)
}
