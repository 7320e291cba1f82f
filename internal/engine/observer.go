package engine

import (
	"slices"

	"github.com/ftrun/ftrun/internal/control"
)

// An Observer keeps what the launcher shows of a rank: its status, its trace, and
// the points at which it is to be signalled.
type Observer struct {
	agent *Agent
	life  *Lifecycle

	Counters control.Status
	// TaggedSent is kept apart from the phases' count.
	TaggedSent uint64
	// Agreements counts the votes and verdicts sent and received.
	Agreements uint64
	waiting    bool
	points     []control.Point
	// traceLeft is how many more events may be sent. The last traceReserve of them
	// are kept for rare ones.
	traceLeft, traceReserve int
	spansCut                bool
}

func (o *Observer) status() control.Status {
	status := o.Counters
	status.Sent, status.Active = status.Sent+o.TaggedSent, !o.waiting
	return status
}

// wait says that the rank has nothing to do in a call, until resume.
func (o *Observer) wait(in call) {
	if !o.waiting && o.traceLeft > 0 {
		o.trace(control.Event{Kind: control.EventPassive, Name: in.String()})
	}
	o.waiting = true
}

func (o *Observer) resume() {
	if o.waiting && o.traceLeft > 0 {
		o.trace(control.Event{Kind: control.EventActive})
	}
	o.waiting = false
}

func (o *Observer) trace(e control.Event) {
	if o.traceLeft == 0 {
		return
	}
	frequent := slices.Contains([]control.EventKind{
		control.EventActive, control.EventPassive, control.EventTokenSent, control.EventTokenReceived,
	}, e.Kind)
	switch {
	case frequent && o.spansCut:
		return
	case o.traceLeft == 1:
		e = control.Event{Kind: control.EventCut}
	case frequent && o.traceLeft <= o.traceReserve:
		e, o.spansCut = control.Event{Kind: control.EventSpansCut}, true
	}
	o.traceLeft--
	o.agent.Report(e)
}

// reach stops the rank, lock and all, if a signal is to be injected here.
func (o *Observer) reach(point control.Point) {
	i := slices.Index(o.points, point)
	if i < 0 {
		return
	}
	o.points = slices.Delete(o.points, i, i+1)
	if !o.agent.pauseAt(point) {
		o.life.kill()
	}
}
