package protocol

import (
	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/termdet"
)

// BeginPhase enters a phase as an active rank, and reports whether it did. It
// fails on a malformed token that came early.
func (n *Node) BeginPhase(name string, fx Effects) (bool, error) {
	if n.inStep() {
		return false, nil
	}
	n.detector = n.newDetector(n.place(n.rank), n.size-len(n.agreement.Lost()))
	for _, rank := range n.agreement.Dead().Minus(n.agreement.Lost()) {
		n.apply(n.detector.Crash(n.place(rank)), fx)
	}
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
		// begun this phase on another ring.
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

func (n *Node) apply(e termdet.Effect, fx Effects) {
	switch e.Action {
	case termdet.Forward, termdet.Backup:
		fx.SendToken(n.rankAt(e.To), n.Step(), e.Token, e.Action == termdet.Backup)
	case termdet.Announce:
		announcement := e
		n.announcement = &announcement
		fx.Announced()
	case termdet.None:
	}
}

// place returns the place in the ring of a rank that is not lost.
func (n *Node) place(rank int) int { return n.agreement.Lost().PlaceOutside(rank) }

func (n *Node) rankAt(place int) int { return n.agreement.Lost().Outside(place) }
