// Package model wraps the production state machines in processes that a
// scheduler can drive: a [Node] is a detector alone, and a [Rank] is a
// protocol.Node used the way the library uses it. A process is deterministic,
// and every choice is an [Input].
package model

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/termdet"
)

// PacketKind says what a Packet carries.
type PacketKind uint8

// The kinds of packet. Data belongs to a collective.
const (
	Basic PacketKind = iota
	Token
	Vote
	Verdict
	Data
	PacketKinds
)

// A Packet is a frame on its way.
type Packet struct {
	Kind           PacketKind
	From, To, Step int
	Seq            uint64
	Token          termdet.Token
	Agreement      agree.Message
}

func (p *Packet) String() string {
	switch t, m := p.Token, p.Agreement; p.Kind {
	case Basic:
		return fmt.Sprintf("message(step %d, seq %d)", p.Step, p.Seq)
	case Token:
		if t.Kind != termdet.RingToken {
			kind := [...]string{termdet.Opening: "opening", termdet.WhiteReport: "white report", termdet.BlackReport: "black report"}[t.Kind]
			return fmt.Sprintf("%s(step %d, wave %d, sum %v, view %v)", kind, p.Step, t.Seq, t.Count, t.Crashed)
		}
		return fmt.Sprintf("token(step %d, seq %d, black %d, count %v, crashed %v)", p.Step, t.Seq, t.Black, t.Count, t.Crashed)
	case Vote:
		return fmt.Sprintf("vote(step %d, %s, ready %t, %s)", m.Vote.Step, callName(m.Vote.Call), m.Vote.Ready, route(m))
	case Verdict:
		return fmt.Sprintf("verdict(step %d, lost %v, %s)", m.Verdict.Step, m.Verdict.Lost, route(m))
	default:
		return fmt.Sprintf("data(step %d)", p.Step)
	}
}

func route(m agree.Message) string {
	if m.AlongTree() {
		return "along the tree"
	}
	return fmt.Sprint("dead ", m.Dead)
}

// Story tells a reader of the sending of p.
func (p *Packet) Story() string { return fmt.Sprintf("%d -> %d %v", p.From, p.To, p) }

// Move says what an Input asks of a process.
type Move uint8

const (
	// Begin makes Input.Call.
	Begin Move = iota + 1
	// Send sends a basic message to Input.Peer.
	Send
	// Rest makes an active process passive.
	Rest
	// Resume ends a receive without a crash: it was satisfied or cancelled.
	Resume
	// Arrive hands over Input.Packet, which the process may change.
	Arrive
	// Report tells of the crashes in Input.Dead.
	Report
)

// An Input is one thing that happens to a process.
type Input struct {
	Move   Move
	Call   Call
	Peer   int
	Packet *Packet
	Dead   set.Set
}

// Story tells a reader what happens to rank.
func (in Input) Story(rank int) string {
	switch in.Move {
	case Begin:
		return fmt.Sprintf("%d calls %v", rank, in.Call)
	case Send:
		return fmt.Sprintf("%d has work for %d", rank, in.Peer)
	case Rest:
		return fmt.Sprintf("%d goes passive", rank)
	case Resume:
		return fmt.Sprintf("%d leaves its receive", rank)
	case Arrive:
		return fmt.Sprintf("%d <- %d %v", rank, in.Packet.From, in.Packet)
	default:
		return fmt.Sprintf("%d hears that %v crashed", rank, in.Dead)
	}
}

// A World takes what a process does, in order. A rank that dies between two
// effects goes on calling it, and is ignored.
type World interface {
	// Send takes a packet, and owns its token.
	Send(p Packet)
	Observe(e check.Event)
}

// Mode is what the program of a process is doing.
type Mode uint8

const (
	// Computing is the program's own code, between two calls.
	Computing Mode = iota
	// Active is a phase with work at hand.
	Active
	// Waiting is a call that only other ranks can end.
	Waiting
	// Receiving is a tagged receive.
	Receiving
	// Done follows the program's return.
	Done
)

// Status is what a scheduler may know of a process.
type Status struct {
	Mode Mode
	// Serving says that the process takes packets now. It always takes reports.
	Serving bool
	// Step counts the outcomes that the program has got, and Lost the crashes in them.
	Step, Lost int
}

// A Process is a Node or a Rank.
type Process interface {
	// Apply takes an input that suits the Status.
	Apply(in Input, w World)
	Status() Status
}
