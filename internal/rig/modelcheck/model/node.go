package model

import (
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/topology"
	"github.com/ftrun/ftrun/termdet"
)

// A Node is a detector with nothing around it. It goes on taking messages after
// an announcement, so that a late one can show it up.
type Node struct {
	id       int
	detector termdet.Detector
	mode     Mode
}

// NewNode returns an active node.
func NewNode(id, size int, detector Detector) *Node {
	return &Node{id: id, detector: detector.constructor()(id, topology.New(size, nil, nil)), mode: Active}
}

// Status implements Process.
func (n *Node) Status() Status { return Status{Mode: n.mode, Serving: true} }

// Apply implements Process.
func (n *Node) Apply(in Input, w World) {
	switch p := in.Packet; {
	case in.Move == Send:
		if seq, ok := n.detector.Send(in.Peer); ok {
			w.Observe(check.Event{Kind: check.Sent, Rank: n.id, Peer: in.Peer})
			w.Send(Packet{Kind: Basic, From: n.id, To: in.Peer, Seq: seq})
		}
	case in.Move == Rest:
		n.mode = Waiting
		w.Observe(check.Event{Kind: check.Idle, Rank: n.id})
		n.perform(n.detector.Passive(), w)
	case in.Move == Report:
		for _, node := range in.Dead {
			n.perform(n.detector.Crash(node), w)
		}
	case p.Kind == Basic:
		if n.detector.Receive(p.From, p.Seq) {
			n.wake(p.From, w)
		}
	default:
		effect, err := n.detector.Token(p.Token)
		if err != nil {
			w.Observe(check.Event{Kind: check.Refused, Rank: n.id, Call: err.Error()})
		}
		n.perform(effect, w)
	}
}

func (n *Node) wake(from int, w World) {
	n.mode = Active
	w.Observe(check.Event{Kind: check.Delivered, Rank: n.id, Peer: from})
}

func (n *Node) send(to int, t termdet.Token, w World) {
	w.Send(Packet{Kind: Token, From: n.id, To: to, Token: t})
	w.Observe(check.Event{Kind: check.Hop, Rank: n.id})
}

func (n *Node) perform(e termdet.Effect, w World) {
	switch e.Action {
	case termdet.Forward, termdet.Backup, termdet.Report:
		n.send(e.To, e.Token, w)
	case termdet.Open, termdet.Relay:
		for _, child := range e.Children {
			n.send(child, e.Token, w)
		}
	case termdet.Announce:
		w.Observe(check.Event{Kind: check.Announced, Rank: n.id})
	case termdet.None:
	}
}
