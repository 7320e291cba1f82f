package trace

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/control"
)

const (
	active     = "active"
	passive    = "passive"
	checkpoint = "checkpoint"
)

// A row draws one rank. The slices of a thread must nest, so a phase holds states,
// which are split at its ends, and a state holds marks. Each call must give a
// later time than the last.
type row struct {
	process, thread int
	records         []record
	// state and phase are the open spans. One without a name is not open.
	state, phase record
	spansCut     bool
}

func (r *row) add(rec record) {
	rec.Process, rec.Thread = r.process, r.thread
	r.records = append(r.records, rec)
}

func (r *row) draw(e control.Event, at int64, flow int) {
	switch e.Kind {
	case control.EventActive:
		r.setState(at, active, "")
	case control.EventPassive:
		r.setState(at, passive, e.Name)
	case control.EventPhaseBegin:
		r.setPhase(at, record{Name: fmt.Sprint("phase ", e.Phase), Category: "phase", Args: args{Phase: e.Phase}})
	case control.EventPhaseEnd:
		r.setPhase(at, record{})
	case control.EventTokenSent:
		r.hop("token sent", at, typeFlowStart, flow, args{Phase: e.Phase, Round: &e.Round, To: &e.Peer})
	case control.EventBackupSent:
		r.hop("backup token sent", at, typeFlowStart, flow, args{Phase: e.Phase, Round: &e.Round, To: &e.Peer})
	case control.EventTokenReceived:
		r.hop("token received", at, typeFlowEnd, flow, args{Phase: e.Phase, Round: &e.Round, From: &e.Peer})
	case control.EventAnnounce:
		r.instant("announce", "token", at, args{Phase: e.Phase})
	case control.EventSaveBegin:
		r.setPhase(at, record{Name: "save", Category: checkpoint})
	case control.EventRestoreBegin:
		r.setPhase(at, record{Name: "restore", Category: checkpoint})
	case control.EventCheckpoint:
		r.checkpoint(at, e.Checkpoint)
	case control.EventSpansCut:
		r.end(&r.state, at)
		r.spansCut = true
		r.instant("spans cut", "trace", at, args{})
	case control.EventCut:
		r.finish(at)
		r.instant("trace cut", "trace", at, args{})
	}
}

// checkpoint ends a save or a restore, or draws a mark. Those two take the place
// of a phase, which cannot be open at the same time.
func (r *row) checkpoint(at int64, c *control.Checkpoint) {
	a := args{Step: &c.Step, Source: string(c.From)}
	switch c.Kind {
	case control.CheckpointWritten:
		r.instant("on disk", checkpoint, at, a)
	case control.CheckpointStopped:
		r.instant("stopped", checkpoint, at, a)
	case control.CheckpointProblem:
		r.instant("problem", checkpoint, at, args{Text: c.Text})
	case control.CheckpointAbandoned:
		a = args{Abandoned: true}
		fallthrough
	default:
		if r.phase.Category == checkpoint {
			r.phase.Args = a
			r.setPhase(at, record{})
		}
	}
}

func (r *row) end(span *record, at int64) {
	if span.Name != "" {
		span.Type, span.Duration = typeSpan, at-span.Micros
		r.add(*span)
	}
	*span = record{}
}

func (r *row) setState(at int64, name, call string) {
	r.end(&r.state, at)
	if !r.spansCut {
		r.state = record{Name: name, Category: "state", Micros: at, Args: args{Call: call}}
	}
}

func (r *row) setPhase(at int64, phase record) {
	state := r.state
	r.finish(at)
	state.Micros, phase.Micros = at, at
	r.state, r.phase = state, phase
}

// finish adds the phase first, so that it encloses a state of the same extent.
func (r *row) finish(at int64) {
	r.end(&r.phase, at)
	r.end(&r.state, at)
}

// hop draws a slice of the least length, because an arrow needs one at each end.
func (r *row) hop(name string, at int64, flowType string, flow int, a args) {
	r.add(record{Name: name, Category: "token", Type: typeSpan, Micros: at, Duration: 1, Args: a})
	if flow == 0 {
		return
	}
	arrow := record{Name: "token", Category: "token", Type: flowType, Micros: at, Flow: flow}
	if flowType == typeFlowEnd {
		arrow.Binding = "e"
	}
	r.add(arrow)
}

func (r *row) instant(name, category string, at int64, a args) {
	r.add(record{Name: name, Category: category, Type: typeInstant, Scope: "t", Micros: at, Args: a})
}

func (r *row) crash(rank int, at int64, cause string) {
	r.finish(at)
	r.instant("crash", "crash", at, args{Rank: &rank, Cause: cause})
}
