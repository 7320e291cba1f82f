// Package protocol joins a rank's termination detectors and its agreement into
// one pure state machine, the one that both the library and the model checker drive.
//
// A job is a sequence of steps, each a phase or a collective, and each ended by
// a verdict. Every phase has a fresh detector whose ring or tree holds the
// ranks that were not lost before it.
package protocol

import (
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
	"github.com/ftrun/ftrun/termdet"
)

// Effects receives what a Node does, in order. Its methods must not call the
// Node back.
type Effects interface {
	// SendToken sends a token of the phase at step, perhaps to a dead rank.
	SendToken(to int, step uint64, t termdet.Token, backup bool)
	// OpenWave is SendToken to each child of the tree's root, after a pause. The next
	// OpenWave or Decided makes one that is still pausing unnecessary.
	OpenWave(children []int, step uint64, t termdet.Token)
	// SendAgreement sends a vote or a verdict.
	SendAgreement(to int, m agree.Message)
	// Announced says that this rank has detected the end of the current phase.
	Announced()
	// Dead reports a crash, once. Nothing more is needed from that rank.
	Dead(rank int)
	// Decided reports that a verdict is in. Outcome returns it.
	Decided(v agree.Verdict)
}

// Fate is what becomes of a basic message.
type Fate uint8

const (
	// Deliver means that it was counted, and the rank is active.
	Deliver Fate = iota
	// Early means that its phase has not begun here: offer it again when it has.
	Early
	// Drop means that its sender is dead or its phase is over.
	Drop
)

// A Node is one rank's protocol state.
//
// The program's side enters a step with one of the Begin methods or
// Interrupt, and leaves it by taking its Outcome. Between an Interrupt and its
// Outcome the program may go on to another call; that call then begins nothing,
// and gets the outcome, which is a crash.
type Node struct {
	rank        int
	newDetector NewDetector
	agreement   *agree.Agreement
	// detector is nil outside a phase. It knows ranks by their place in the layout.
	detector termdet.Detector
	early    []earlyToken
	// outcome is yet to be taken, if decided is set.
	outcome  agree.Verdict
	decided  bool
	finished bool
	// over is set once every survivor is known to have finished.
	over bool
	// announcement waits for the agreement to return, since it may not be called back.
	announcement *termdet.Effect
}

type earlyToken struct {
	from  int
	step  uint64
	token termdet.Token
}

// New returns the node of one rank.
func New(rank, size int, newDetector NewDetector) *Node {
	return &Node{rank: rank, newDetector: newDetector, agreement: agree.New(rank, size)}
}

// SetHosts has the ring and the trees follow the ranks' hosts. It must come before the
// first step, and before any token or vote.
func (n *Node) SetHosts(hostOf func(rank int) int) { n.agreement.SetHosts(hostOf) }

// Layout returns the arrangement of the ranks that are not lost.
func (n *Node) Layout() *topology.Layout { return n.agreement.Layout() }

// Parent returns the rank that gets this one's votes while no crash is unsettled.
func (n *Node) Parent() int { return n.agreement.Parent() }

// Step returns the first undecided step.
func (n *Node) Step() uint64 { return n.agreement.Step() }

// Dead returns the crashes that this rank knows of.
func (n *Node) Dead() set.Set { return n.agreement.Dead() }

// Unsettled reports whether the rank knows of a crash that is not yet agreed.
// Only then can other ranks need its help with a step that it has left.
func (n *Node) Unsettled() bool { return n.agreement.Unsettled() }

// Leading reports whether the rank has entered the open step and is the one
// to decide it, so that others wait for it to read their votes.
func (n *Node) Leading() bool { return n.agreement.Leading() }

// Entered reports whether the rank has voted in the open step.
func (n *Node) Entered() bool { return n.agreement.Entered() }

// Awaited says in which direction the open step is waiting for a rank to enter it.
func (n *Node) Awaited() agree.Awaited { return n.agreement.Awaited() }

// DuplicateAgreement returns a new one among the ranks that are not lost.
func (n *Node) DuplicateAgreement() *agree.Agreement { return n.agreement.Duplicate() }

// HoldsToken reports whether the token, or a wave, waits for this rank.
func (n *Node) HoldsToken() bool {
	if n.detector != nil {
		return n.detector.HoldsToken()
	}
	return len(n.early) > 0
}

func (n *Node) inStep() bool { return n.agreement.Entered() || n.decided }

// BeginCollective enters a collective, and reports whether it did. A rank that enters
// as agree.Ready may give data, as it does to Ready.
func (n *Node) BeginCollective(name string, readiness agree.Readiness, data []byte, fx Effects) bool {
	if n.inStep() {
		return false
	}
	n.agreement.Enter(agree.Call{Kind: agree.Collective, Name: name}, readiness, data, relay{n, fx})
	return true
}

// Ready says that the rank has sent and received all the data of the collective that it
// began. At most one rank of a step gives data for the verdict, which the node then owns.
func (n *Node) Ready(data []byte, fx Effects) { n.agreement.Ready(data, relay{n, fx}) }

// Interrupt is called by a receive that finds no message. If a crash is
// unsettled it enters the step, so that the survivors can agree on it.
func (n *Node) Interrupt(fx Effects) {
	if n.Unsettled() {
		n.Abstain(fx)
	}
}

// Abstain is Interrupt for a rank that needs an outcome whether or not a crash is
// unsettled. The verdict may then name none.
func (n *Node) Abstain(fx Effects) {
	if !n.inStep() {
		n.agreement.Enter(agree.Call{Kind: agree.Interrupted}, agree.Ready, nil, relay{n, fx})
	}
}

// Finish says that the program has returned. The node answers every later step
// by itself, so that no rank waits for it in vain. The program must have taken
// the outcome of every phase and collective that it began.
func (n *Node) Finish(fx Effects) {
	n.finished = true
	n.settle(fx)
}

// Outcome takes the verdict on the step that the rank entered, if it is decided. The node
// may have to send its Data again, so that must not be changed.
func (n *Node) Outcome() (agree.Verdict, bool) {
	outcome, decided := n.outcome, n.decided
	n.outcome, n.decided = agree.Verdict{}, false
	return outcome, decided
}

// Crash reports crashes of other ranks.
func (n *Node) Crash(ranks set.Set, fx Effects) {
	n.agreement.Crash(ranks, relay{n, fx})
	n.settle(fx)
}

// Agreement takes a vote or verdict.
func (n *Node) Agreement(from int, m agree.Message, fx Effects) {
	n.agreement.Receive(from, m, relay{n, fx})
	n.settle(fx)
}

// settle does what effects of the agreement or the detector left to do.
func (n *Node) settle(fx Effects) {
	if e := n.announcement; e != nil {
		n.announcement = nil
		// The verdict must name every crash that the detector has discounted.
		crashed := set.Of(n.ranksAt(e.Crashed)...)
		n.agreement.Crash(crashed, relay{n, fx})
		n.agreement.Ready(nil, relay{n, fx})
	}
	for n.finished && !n.over && !n.agreement.Entered() {
		n.outcome, n.decided = agree.Verdict{}, false
		n.agreement.Enter(agree.Call{Kind: agree.Finished}, agree.Ready, nil, relay{n, fx})
	}
}

// relay passes the agreement's effects on, and keeps the node in step with them.
type relay struct {
	n  *Node
	fx Effects
}

func (r relay) Send(to int, m agree.Message) { r.fx.SendAgreement(to, m) }

func (r relay) Dead(ranks set.Set) {
	for _, rank := range ranks {
		r.fx.Dead(rank)
	}
	if r.n.detector != nil {
		r.n.tellDetector(ranks, r.fx)
	}
}

func (r relay) Decided(v agree.Verdict) {
	n := r.n
	n.outcome = v
	n.decided = true
	n.detector, n.announcement = nil, nil
	n.early = slices.DeleteFunc(n.early, func(e earlyToken) bool { return e.step <= v.Step })
	// The only other vote that a finished rank can have pending is an Interrupt,
	// and the verdict on that names a crash.
	n.over = n.finished && v.Mismatch == nil && len(v.Lost) == 0
	r.fx.Decided(v)
}
