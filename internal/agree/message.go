package agree

import "github.com/ftrun/ftrun/internal/set"

// Kind is the sort of call that a rank has entered.
type Kind uint8

const (
	// Collective succeeds when every rank is ready.
	Collective Kind = iota + 1
	// Phase ends when any rank is ready: it has detected termination.
	Phase
	// Interrupted stands for a call that is no step of its own, such as a
	// receive, made by a rank that knows of a crash.
	Interrupted
	// Finished is the vote of a rank whose program has returned.
	Finished
)

// A Call is what a rank does in a step. Ranks match if their calls are equal.
type Call struct {
	Kind Kind
	Name string
}

// A Vote says that the sender has entered a step, and along the tree that all
// the ranks below it have. It may be repeated with Ready.
type Vote struct {
	Step  uint64
	Call  Call
	Ready bool
	// Mismatch names the sender, and a rank below it that made another call.
	Mismatch *Mismatch
	// Data is what the sender or a rank below it gave for the verdict.
	Data []byte
}

// A Verdict ends a step.
type Verdict struct {
	Step uint64
	// Lost names the ranks agreed to be dead in this step. If there are any, the call
	// fails with a crash, whatever Mismatch says.
	Lost set.Set
	// Mismatch is nil if the survivors all made the same call.
	Mismatch *Mismatch
	// CutShort says that a survivor's call was a phase or was interrupted, and that
	// the step was no phase which all entered and which ran to its announcement.
	CutShort bool
	// Data is what a rank gave, if the step succeeded.
	Data []byte
}

// A Mismatch names two ranks that made different calls.
type Mismatch struct {
	Ranks [2]int
	Calls [2]Call
}

// mayBePhase reports whether the rank is in a phase, or may open one while its
// interrupted vote stands.
func (c Call) mayBePhase() bool { return c.Kind == Phase || c.Kind == Interrupted }

func (m *Mismatch) mayNamePhase() bool {
	return m != nil && (m.Calls[0].mayBePhase() || m.Calls[1].mayBePhase())
}

// A Message carries a vote or a verdict. Nothing that it points to changes once
// it is sent.
type Message struct {
	// Dead holds the crashes that the sender knows of. It is empty along the tree,
	// where both ends know the same.
	Dead    set.Set
	Vote    *Vote
	Verdict *Verdict
}

// OnlyEntersPhase reports whether m tells a parent no more than that a subtree has begun a phase.
func (m Message) OnlyEntersPhase() bool {
	v := m.Vote
	return v != nil && m.AlongTree() && v.Call.Kind == Phase && !v.Ready && v.Mismatch == nil
}

// AlongTree reports whether m travels between a parent and a child. Otherwise it
// travels to or from a leader, which only happens after a crash.
func (m Message) AlongTree() bool { return len(m.Dead) == 0 }
