package engine

import (
	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/topology"
)

// An agreement decides the steps of a Collective, one at a time.
type agreement interface {
	// open has the frames of the next step put in traffic, until close. It sets the step's number.
	open(traffic *collectiveStep)
	close()
	// begin and ready are the rank's votes, as in agree.Agreement's Enter and Ready.
	begin(call call, readiness agree.Readiness, data []byte)
	ready(data []byte)
	// doomed reports whether the step is over, or bound to fail.
	doomed() bool
	// awaitFrame reports false if the step fails before the queue has one.
	awaitFrame(*frameQueue) bool
	// awaitOutcome returns the data that the step's verdict carries.
	awaitOutcome() (data []byte, err error)
	layout() *topology.Layout
	// duplicate returns a new tree of the same ranks.
	duplicate() *agree.Agreement
}

// A jobAgreement makes a collective's steps those of the job, so that a step succeeds on all
// survivors or on none.
type jobAgreement struct{ calls *Calls }

func (a *jobAgreement) open(traffic *collectiveStep) {
	s := a.calls.steps
	// After a verdict the step number has moved on, and its frames are for the call
	// that follows this one.
	if traffic.label.Step = s.node.Step(); !s.decided {
		s.collective = traffic
		s.routeEarly()
	}
}

func (a *jobAgreement) close() { a.calls.steps.collective = nil }

func (a *jobAgreement) begin(call call, readiness agree.Readiness, data []byte) {
	s := a.calls.steps
	s.node.BeginCollective(call.name, readiness, data, s)
}

func (a *jobAgreement) ready(data []byte) {
	if s := a.calls.steps; !s.decided {
		s.node.Ready(data, s)
	}
}

func (a *jobAgreement) doomed() bool { return a.calls.steps.doomed() }

func (a *jobAgreement) awaitFrame(inbox *frameQueue) bool {
	s := a.calls.steps
	return a.calls.await(func() bool { return inbox.len() > 0 || s.decided }) == nil && !s.decided
}

func (a *jobAgreement) awaitOutcome() ([]byte, error) { return a.calls.awaitOutcome() }

func (a *jobAgreement) layout() *topology.Layout { return a.calls.steps.node.Layout() }

func (a *jobAgreement) duplicate() *agree.Agreement { return a.calls.steps.node.DuplicateAgreement() }
