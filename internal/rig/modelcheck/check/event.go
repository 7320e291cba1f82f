// Package check judges a run of the model from above. It sees what every rank does
// and which ranks are really dead, and imports none of the code that it judges.
package check

import (
	"fmt"
	"slices"
)

// Kind says what an Event records.
type Kind uint8

// What a rank does. Events of a rank end with its Crashed.
const (
	// Entered says that Rank makes Call in Step.
	Entered Kind = iota + 1
	// Finished says that the program of Rank has returned.
	Finished
	// Sent says that Rank addressed a basic message to Peer, whether or not the
	// protocol let it leave.
	Sent
	// Delivered says that a basic message from Peer made Rank active.
	Delivered
	// Idle says that Rank went passive, or has all the data of a collective.
	Idle
	// Gave says that Rank gave Data for the verdict on Step.
	Gave
	// Hop says that Rank sent a token.
	Hop
	// Announced says that Rank detected termination.
	Announced
	// Decided says that Rank holds the verdict on Step.
	Decided
	// Returned says that the program of Rank got Outcome for Step.
	Returned
	// Refused says that the protocol broke its contract with Rank, as Call tells.
	Refused
	// Crashed says that Rank is dead.
	Crashed
	// Drained says that only programs can move: no live rank has a packet from a
	// live rank, or a crash report, that it would take now.
	Drained
	// Stopped says that nothing more has to happen.
	Stopped
)

// The calls that are not collectives.
const (
	Phase   = "phase"
	Receive = "receive"
	Return  = "return"
)

// An Event is one fact about a run.
type Event struct {
	Kind             Kind
	Rank, Peer, Step int
	Call, Data       string
	Outcome          *Outcome
}

// An Outcome is what a blocking call told a program.
type Outcome struct {
	// Lost names the ranks newly agreed dead, in order.
	Lost     []int
	Mismatch Mismatch
	CutShort bool
	Data     string
}

func (o *Outcome) equal(other *Outcome) bool {
	return o.Mismatch == other.Mismatch && o.CutShort == other.CutShort && o.Data == other.Data && slices.Equal(o.Lost, other.Lost)
}

// A Mismatch names two ranks and their calls. The zero value means none.
type Mismatch struct {
	Ranks [2]int
	Calls [2]string
}

func (o Outcome) String() string {
	switch m := o.Mismatch; {
	case m != Mismatch{}:
		return fmt.Sprintf("lost %v, %d in %s but %d in %s", o.Lost, m.Ranks[0], m.Calls[0], m.Ranks[1], m.Calls[1])
	case len(o.Lost) > 0:
		return fmt.Sprintf("lost %v", o.Lost)
	case o.Data != "":
		return fmt.Sprintf("success, with data %x", o.Data)
	}
	return "success"
}

// Story tells the event to a reader, or is empty if a transcript shows it in
// another way.
func (e Event) Story() string {
	switch e.Kind {
	case Announced:
		return fmt.Sprintf("%d ANNOUNCES the end of step %d", e.Rank, e.Step)
	case Delivered:
		return fmt.Sprintf("%d is active", e.Rank)
	case Decided:
		return fmt.Sprintf("%d holds the verdict on step %d", e.Rank, e.Step)
	case Returned:
		return fmt.Sprintf("%d leaves step %d: %v", e.Rank, e.Step, e.Outcome)
	case Crashed:
		return fmt.Sprintf("%d CRASHES", e.Rank)
	default:
		return ""
	}
}

// A Property is a promise of the protocol.
type Property string

// The properties that a Judge checks.
const (
	// Safety forbids an announcement or a verdict that comes early, hides a crash
	// that mattered, or invents one.
	Safety Property = "safety"
	// Liveness forbids a hang, and more token hops than the bound allows.
	Liveness Property = "liveness"
	// Agreement forbids survivors to be told different things.
	Agreement Property = "agreement"
	// Contract forbids the protocol to refuse, or panic on, proper use.
	Contract Property = "contract"
)

// A Violation is a broken promise.
type Violation struct {
	Property Property
	Detail   string
}

func (v *Violation) String() string { return fmt.Sprintf("%s violated: %s", v.Property, v.Detail) }

// Broken describes a violation of p.
func (p Property) Broken(format string, args ...any) *Violation {
	return &Violation{p, fmt.Sprintf(format, args...)}
}

// A Judge follows one run.
type Judge interface {
	// Observe takes the next event, and returns nil if all is well.
	Observe(e Event) *Violation
	// Terminated reports whether the phase at step has no live rank active and no
	// basic message under way between live ranks, and the token hops since then.
	Terminated(step int) (hops int, terminated bool)
}
