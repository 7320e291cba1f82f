package engine

import (
	"errors"
	"fmt"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
)

// A groupAgreement passes votes up a group's own tree and the verdict down, which carries small
// values and finds members in different calls. It is never told of a crash. That interrupts the
// step as it does a receive, and the job agrees on it.
type groupAgreement struct {
	group *Group
	tree  *agree.Agreement
	// background is set for a request, whose goroutine leaves the job's steps to the program's.
	background bool

	// The rest is the state of the open step.
	traffic *collectiveStep
	call    call
	verdict agree.Verdict
	decided bool
	// looks counts the times that the deadlock detector has seen the step open.
	looks uint
}

// errInterrupted ends the collective of a request, whose Wait then reports the crash.
var errInterrupted = errors.New("a crash has interrupted the collective")

func (a *groupAgreement) open(traffic *collectiveStep) {
	traffic.label.Step = a.tree.Step()
	a.traffic, a.verdict, a.decided, a.looks = traffic, agree.Verdict{}, false, 0
	a.group.groups.open(a)
}

func (a *groupAgreement) close() { a.group.groups.close(a) }

// accept takes over a frame of the group unless it is for a later step.
func (a *groupAgreement) accept(f *mesh.Frame) bool {
	step, from := a.traffic.label.Step, a.group.Member(f.From)
	switch {
	case f.Step > step:
		return false
	case f.Step == step && f.Kind == kindAgreement:
		var m agree.Message
		if err := m.UnmarshalBinary(f.Body); err != nil {
			_ = a.group.life.Fail(fmt.Errorf("bad frame from %s: %w", a.group.name.rank(from), err))
		} else {
			a.group.observer.Agreements++
			a.tree.Receive(from, m, a)
		}
	case f.Label == a.traffic.labelOf(f.Tag):
		a.traffic.channel(from).inbox.push(f)
		return true
	}
	// Data that fits no call comes from a rank in another one, which the verdict will name.
	f.Release()
	return true
}

func (a *groupAgreement) begin(call call, readiness agree.Readiness, data []byte) {
	if a.call = call; !a.doomed() {
		a.tree.Enter(agree.Call{Kind: agree.Collective, Name: call.name}, readiness, data, a)
	}
}

func (a *groupAgreement) ready(data []byte) {
	if !a.doomed() {
		a.tree.Ready(data, a)
	}
}

func (a *groupAgreement) doomed() bool { return a.decided || a.group.interrupted() }

func (a *groupAgreement) await(done func() bool) error {
	if a.background {
		return a.group.calls.awaitInBackground(done)
	}
	return a.group.calls.await(done)
}

func (a *groupAgreement) awaitFrame(inbox *frameQueue) bool {
	return a.await(func() bool { return inbox.len() > 0 || a.doomed() }) == nil && !a.doomed()
}

func (a *groupAgreement) awaitOutcome() ([]byte, error) {
	switch err := a.await(a.doomed); {
	case err != nil:
		return nil, err
	case a.decided && a.verdict.Mismatch != nil:
		return nil, mismatchError(a.verdict.Mismatch, a.group.name)
	case a.decided:
		return a.verdict.Data, nil
	case a.background:
		return nil, errInterrupted
	}
	return nil, a.group.calls.awaitCrash()
}

func (a *groupAgreement) layout() *topology.Layout { return a.tree.Layout() }

func (a *groupAgreement) duplicate() *agree.Agreement { return a.tree.Duplicate() }

// Send and the methods after it are the tree's agree.Effects.
func (a *groupAgreement) Send(to int, m agree.Message) {
	g, s := a.group, a.group.steps
	s.encoded, _ = m.AppendBinary(s.encoded[:0])
	g.observer.Agreements++
	g.mesh.SendNow(to, mesh.Label{Kind: kindAgreement, Step: a.traffic.label.Step}, 0, s.encoded, nil)
}

func (*groupAgreement) Dead(set.Set) {}

func (a *groupAgreement) Decided(v agree.Verdict) { a.verdict, a.decided = v, true }
