package engine

import (
	"errors"
	"time"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/engine/mailbox"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/termdet"
)

// steps runs the protocol over the mesh: it feeds the node, carries out its
// effects, and holds each frame of a phase or collective until its step is open.
type steps struct {
	rank, size int
	// alongTree says that the detector is the tree.
	alongTree bool
	node      *protocol.Node
	mesh      *mesh.Mesh
	poller    *poller
	observer  *Observer
	waves     pacer

	// At most one of these is set, while the program is in its step.
	phase      *phaseStep
	collective *collectiveStep
	// early holds frames of steps that have not begun here.
	early []*mesh.Frame
	// decided is set while an outcome waits to be taken.
	decided bool
	// postponed holds lost ranks that the next outcome is to name, since a call has absorbed
	// their crash inside another that must go back for it. All survivors have the same.
	postponed set.Set
	// finished says that the program will open no more steps.
	finished bool
	// phases counts those that have been opened.
	phases uint64

	encoded []byte
	// spareCount is the memory of the last token sent, for the next that arrives.
	// A fresh page on every hop would cost more than the hop's own work.
	spareCount []int64
}

// doomed reports whether the open step is over, or bound to fail.
func (s *steps) doomed() bool { return s.decided || s.node.Unsettled() || len(s.postponed) > 0 }

// take returns the outcome of the step that is decided.
func (s *steps) take() agree.Verdict {
	outcome, _ := s.node.Outcome()
	s.decided = false
	return outcome
}

// finish has the node answer all later steps by itself.
func (s *steps) finish() {
	s.finished = true
	s.routeEarly()
	s.node.Finish(s)
}

// routeData gives a frame to its step. One that fits no call of that step comes
// from a rank in another call, which the verdict will name.
func (s *steps) routeData(f *mesh.Frame) {
	switch {
	case s.finished || f.Step < s.node.Step() || s.node.Dead().Has(f.From):
		f.Release()
	case !s.accept(f):
		s.early = append(s.early, f)
	}
}

// accept takes over a frame if it belongs to the open step.
func (s *steps) accept(f *mesh.Frame) bool {
	switch p, c := s.phase, s.collective; {
	case c != nil && f.Label == c.labelOf(f.Tag):
		c.channel(f.From).inbox.push(f)
	case p == nil || f.Label != p.Label:
		return false
	case f.From != s.rank && s.node.Receive(f.From, f.Step, f.Seq) != protocol.Deliver:
		f.Release()
	default:
		p.passive = false
		p.inbox.push(f)
	}
	return true
}

// routeEarly offers the early frames again, when a step has begun.
func (s *steps) routeEarly() {
	early := s.early
	// Each frame is put back no later than where it was taken from.
	s.early = early[:0]
	for _, f := range early {
		s.routeData(f)
	}
	clear(early[len(s.early):])
}

func (s *steps) receiveToken(f *mesh.Frame) error {
	token := termdet.Token{Count: s.spareCount}
	s.spareCount = nil
	if err := token.UnmarshalBinary(f.Body); err != nil || s.finished {
		return err
	}
	s.observer.trace(control.Event{Kind: control.EventTokenReceived, Phase: f.Tag, Peer: s.mesh.WholeRank(f.From), Round: token.Seq})
	return s.node.Token(f.From, f.Step, token, s)
}

var errImpossibleCrash = errors.New("it names crashes that cannot be")

func (s *steps) receiveAgreement(f *mesh.Frame) error {
	var m agree.Message
	if err := m.UnmarshalBinary(f.Body); err != nil {
		return err
	}
	if !s.namesOthers(m.Dead) {
		return errImpossibleCrash
	}
	s.observer.Agreements++
	s.node.Agreement(f.From, m, s)
	return nil
}

func (s *steps) namesOthers(ranks set.Set) bool { return ranks.Within(s.size) && !ranks.Has(s.rank) }

// SendToken and the methods after it are the node's protocol.Effects.
func (s *steps) SendToken(to int, step uint64, t termdet.Token, backup bool) {
	kind, counters := control.EventTokenSent, &s.observer.Counters
	if backup {
		kind = control.EventBackupSent
		counters.BackupTokens++
	} else {
		s.observer.reach(control.PointToken)
	}
	s.encoded, _ = t.AppendBinary(s.encoded[:0])
	s.spareCount = t.Count
	counters.TokenHops++
	counters.TokenBytes += uint64(len(s.encoded))
	s.observer.trace(control.Event{Kind: kind, Phase: counters.Phases, Peer: s.mesh.WholeRank(to), Round: t.Seq})
	s.mesh.SendNow(to, mesh.Label{Kind: kindToken, Step: step, Tag: counters.Phases}, 0, s.encoded, nil)
}

func (s *steps) OpenWave(children []int, step uint64, t termdet.Token) {
	s.observer.reach(control.PointToken)
	s.waves.pace(func() {
		for _, child := range children {
			s.SendToken(child, step, t, false)
		}
	})
}

func (s *steps) SendAgreement(to int, m agree.Message) {
	s.encoded, _ = m.AppendBinary(s.encoded[:0])
	s.observer.Agreements++
	if s.alongTree && m.OnlyEntersPhase() {
		// Such a vote is seldom awaited, and may share a write with a report.
		s.mesh.Send(to, mesh.Label{Kind: kindAgreement}, 0, s.encoded, nil)
		return
	}
	s.mesh.SendNow(to, mesh.Label{Kind: kindAgreement}, 0, s.encoded, nil)
	// An announcement spreads up from the announcer and then down to the rest. A rank
	// is midway once it has told one other.
	if p := s.phase; p != nil && ((m.Vote != nil && m.Vote.Ready) || (m.Verdict != nil && m.Verdict.Step == p.Label.Step)) {
		s.observer.reach(control.PointAnnounce)
	}
}

func (s *steps) Announced() {
	s.observer.reach(control.PointToken)
	s.phase.stats.Announced = time.Now()
	s.observer.trace(control.Event{Kind: control.EventAnnounce, Phase: s.observer.Counters.Phases})
}

func (s *steps) Dead(rank int) {
	s.mesh.Drop(rank)
	s.early = mailbox.Release(s.early, func(f *mesh.Frame) bool { return f.From == rank })
	s.poller.start()
}

func (s *steps) Decided(v agree.Verdict) {
	s.decided = true
	s.waves.cancel()
	// In the tree, a leaf never tells another rank. It is midway once it has been told.
	if p := s.phase; p != nil && (s.alongTree && !v.CutShort || !p.stats.Announced.IsZero()) {
		s.observer.reach(control.PointAnnounce)
	}
}
