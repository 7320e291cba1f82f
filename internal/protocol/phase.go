package protocol

import (
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/termdet"
)

// BeginPhase enters a phase as an active rank, and reports whether it did. It
// fails on a malformed token that came early.
func (n *Node) BeginPhase(name string, fx Effects) (bool, error) {
	if n.inStep() {
		return false, nil
	}
	n.detector = n.newDetector(n.place(n.rank), n.Layout())
	n.tellDetector(n.agreement.Dead().Minus(n.agreement.Lost()), fx)
	early := n.early
	n.early = nil
	for _, e := range early {
		if err := n.Token(e.from, e.step, e.token, fx); err != nil {
			return false, err
		}
	}
	n.agreement.Enter(agree.Call{Kind: agree.Phase, Name: name}, agree.Waiting, nil, relay{n, fx})
	return true, nil
}

// Send counts a basic message to another rank, and returns the sequence number
// that it carries along with Step. If ok is false the message must be dropped:
// the receiver is lost, or the phase is bound to fail.
func (n *Node) Send(to int) (seq uint64, ok bool) {
	if n.detector == nil || n.agreement.Lost().Has(to) {
		return 0, false
	}
	return n.detector.Send(n.place(to))
}

// Receive offers a basic message of the phase at step.
func (n *Node) Receive(from int, step, seq uint64) Fate {
	switch {
	case step < n.Step() || n.agreement.Lost().Has(from):
		return Drop
	case step > n.Step() || n.detector == nil:
		return Early
	case n.detector.Receive(n.place(from), seq):
		return Deliver
	default:
		return Drop
	}
}

// Passive says that the rank has nothing to deliver and nothing unflushed.
func (n *Node) Passive(fx Effects) {
	if n.detector != nil {
		n.apply(n.detector.Passive(), fx)
		n.settle(fx)
	}
}

// Token takes over a token of the phase at step. It fails on a malformed one.
func (n *Node) Token(from int, step uint64, t termdet.Token, fx Effects) error {
	switch {
	case step < n.Step():
	case n.agreement.Lost().Has(from):
		// The sender may have died holding a verdict that no survivor got, and
		// begun this phase in another layout.
	case step > n.Step() || n.detector == nil:
		n.early = append(n.early, earlyToken{from, step, t})
	default:
		effect, err := n.detector.Token(t)
		if err != nil {
			return err
		}
		n.apply(effect, fx)
		n.settle(fx)
	}
	return nil
}

// tellDetector reports crashes. A tree may answer each with a report, and only the last is sent.
func (n *Node) tellDetector(dead set.Set, fx Effects) {
	var report termdet.Effect
	for _, rank := range dead {
		if e := n.detector.Crash(n.place(rank)); e.Action == termdet.Report {
			report = e
		} else {
			n.apply(e, fx)
		}
	}
	n.apply(report, fx)
}

func (n *Node) apply(e termdet.Effect, fx Effects) {
	switch e.Action {
	case termdet.Forward, termdet.Backup, termdet.Report:
		fx.SendToken(n.Layout().Rank(e.To), n.Step(), e.Token, e.Action == termdet.Backup)
	case termdet.Open:
		slices.Reverse(e.Children) // the farthest and deepest subtree first
		fx.OpenWave(n.ranksAt(e.Children), n.Step(), e.Token)
	case termdet.Relay:
		for _, child := range slices.Backward(e.Children) {
			fx.SendToken(n.Layout().Rank(child), n.Step(), e.Token, false)
		}
	case termdet.Announce:
		announcement := e
		n.announcement = &announcement
		fx.Announced()
	case termdet.None:
	}
}

// place returns the detector's number for a rank that is not lost.
func (n *Node) place(rank int) int { return n.Layout().Place(rank) }

// ranksAt turns places into ranks, in the same memory.
func (n *Node) ranksAt(places []int) []int {
	for i, place := range places {
		places[i] = n.Layout().Rank(place)
	}
	return places
}
