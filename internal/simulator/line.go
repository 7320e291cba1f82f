package simulator

import (
	"io"
	"math"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// line is a process's two ordered streams to and from the launcher, and what the
// launcher knows of it.
type line struct {
	hear  func(control.ToRank)
	ended func(error)
	// unheard waits for Serve.
	unheard             []control.ToRank
	lastTold, lastHeard time.Duration
	// parting says that the rank has said why it will close the line.
	parting bool

	stage   stage
	port    uint16
	status  control.Status
	outcome *control.Returned
}

// report runs f when what the process says now reaches the launcher.
func (p *process) report(f func()) {
	s := p.sim
	p.lastHeard = max(p.lastHeard, s.now+s.delay(s.agentLatency, false))
	s.at(p.lastHeard, f)
}

func (p *process) tell(m control.ToRank) {
	if p.dead {
		return
	}
	s := p.sim
	p.lastTold = max(p.lastTold, s.now+s.delay(s.agentLatency, p.slow))
	s.at(p.lastTold, func() {
		switch {
		case p.dead:
		case p.hear == nil:
			p.unheard = append(p.unheard, m)
		default:
			if m.Crashed != nil {
				s.log("%d hears that %v crashed", p.rank, m.Crashed)
			}
			p.hear(m)
		}
	})
}

func (p *process) hangUp(cause error) {
	if ended := p.ended; ended != nil {
		p.ended = nil
		ended(cause)
	}
}

// agentLine is the control.Conn of a process.
type agentLine struct{ *process }

func (l agentLine) Greet(control.Hello) (control.ToRank, error) {
	s := l.sim
	welcome := &control.Welcome{
		Rank: l.rank, Size: s.Ranks, Detector: control.FaultTolerant, Heartbeat: heartbeat, LinkTimeout: Lease, Eager: s.Eager,
	}
	if s.FailureSensitive {
		welcome.Detector = control.FailureSensitive
	}
	if l.point != "" {
		welcome.Points = []control.Point{l.point}
	}
	if s.Transcript != nil {
		welcome.TraceEvents = math.MaxInt
	}
	return control.ToRank{Welcome: welcome}, nil
}

func (l agentLine) Serve(hear func(control.ToRank), ended func(error)) {
	if l.hear, l.ended = hear, ended; l.dead {
		l.hangUp(io.EOF)
		return
	}
	for _, m := range l.unheard {
		hear(m)
	}
}

func (l agentLine) Send(m control.FromRank) {
	p := l.process
	// A rank may send without its lock, so this one orders what it does here.
	defer p.sim.handOver(func() {})
	switch {
	case p.dead:
	case m.Event != nil:
		p.logEvent(*m.Event)
	case m.Status != nil:
		p.status = *m.Status
	case m.AtPoint != "":
		p.crash()
	default:
		p.parting = p.parting || m.Returned != nil || m.Abort != nil
		if p.count(); !p.dead {
			p.report(func() { p.sim.hear(p, m) })
		}
	}
}

func (l agentLine) Close() {
	if !l.parting {
		l.crash()
	}
}

func (p *process) logEvent(e control.Event) {
	switch s := p.sim; e.Kind {
	case control.EventPassive:
		s.log("%d waits in %s", p.rank, e.Name)
	case control.EventPhaseBegin:
		s.log("%d opens %s", p.rank, e.Name)
	case control.EventPhaseEnd:
		s.log("%d leaves its phase", p.rank)
	case control.EventTokenSent, control.EventBackupSent:
		s.log("%d sends the token of round %d to %d", p.rank, e.Round, e.Peer)
	case control.EventAnnounce:
		s.log("%d announces the phase's end", p.rank)
	default:
	}
}
