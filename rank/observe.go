package rank

import (
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// An observer keeps what the launcher shows of a rank: its status, its trace, and
// the points at which it is to be signalled.
type observer struct {
	agent *agent
	// kill ends a rank inside a test.
	kill     func()
	counters control.Status
	// taggedSent is kept apart from the phases' count.
	taggedSent uint64
	// agreements counts the votes and verdicts sent and received.
	agreements uint64
	waiting    bool
	points     []control.Point
	// traceLeft is how many more events may be sent. The last traceReserve of them
	// are kept for rare ones.
	traceLeft, traceReserve int
	spansCut                bool
}

func newObserver(welcome *control.Welcome, a *agent) observer {
	return observer{agent: a, points: welcome.Points, traceLeft: welcome.TraceEvents, traceReserve: max(welcome.TraceEvents/8, 1)}
}

func (o *observer) status() control.Status {
	status := o.counters
	status.Sent, status.Active = status.Sent+o.taggedSent, !o.waiting
	return status
}

// wait says that the rank has nothing to do in a call, until resume.
func (o *observer) wait(in call) {
	if !o.waiting && o.traceLeft > 0 {
		o.trace(control.Event{Kind: control.EventPassive, Name: in.String()})
	}
	o.waiting = true
}

func (o *observer) resume() {
	if o.waiting && o.traceLeft > 0 {
		o.trace(control.Event{Kind: control.EventActive})
	}
	o.waiting = false
}

func (o *observer) trace(e control.Event) {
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
	o.report(e)
}

// report is apart from trace so that an event is allocated only if it is sent.
func (o *observer) report(e control.Event) {
	e.UnixNanos = time.Now().UnixNano()
	o.agent.send(control.FromRank{Event: &e})
}

// reach stops the rank, lock and all, if a signal is to be injected here.
func (o *observer) reach(point control.Point) {
	i := slices.Index(o.points, point)
	if i < 0 {
		return
	}
	o.points = slices.Delete(o.points, i, i+1)
	if !o.agent.standAt(point) {
		o.kill()
	}
}
