package simulator

import (
	"io"
	"math"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// conn is a process's control connection: two ordered streams, to and from its agent.
type conn struct {
	hear  func(control.ToRank)
	ended func(error)
	// unheard waits for Serve.
	unheard             []control.ToRank
	lastTold, lastHeard time.Duration
	// returned and aborted say that the rank has told why it will close the connection.
	returned, aborted bool
	status            control.Status
}

// report runs f when what the process says now reaches its agent.
func (p *process) report(f func()) {
	s := p.sim
	p.lastHeard = max(p.lastHeard, s.now+s.delay(s.agentLatency, false))
	p.agent.at(p.lastHeard, f)
}

func (p *process) tell(m control.ToRank) {
	if p.dead {
		return
	}
	s := p.sim
	p.lastTold = max(p.lastTold, s.now+s.delay(s.agentLatency, p.slow))
	s.atIn(&p.stopper, p.lastTold, func() {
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

// agentConn is the control.Conn of a process.
type agentConn struct{ *process }

func (c agentConn) Greet(control.Hello) (control.ToRank, error) {
	s := c.sim
	welcome := &control.Welcome{
		Rank: c.rank, Size: s.Ranks, Detector: s.launcher.Job.Detector, Heartbeat: time.Second, LinkTimeout: Lease, Eager: s.Eager,
	}
	if c.point != "" {
		welcome.Points = []control.Point{c.point}
	}
	if s.Transcript != nil {
		welcome.TraceEvents = math.MaxInt
	}
	return control.ToRank{Welcome: welcome}, nil
}

func (c agentConn) Serve(hear func(control.ToRank), ended func(error)) {
	if c.hear, c.ended = hear, ended; c.dead {
		c.hangUp(io.EOF)
		return
	}
	for _, m := range c.unheard {
		hear(m)
	}
}

func (c agentConn) Send(m control.FromRank) {
	p := c.process
	// A rank may send without its lock, so this one orders what it does here.
	defer p.sim.handOver(func() {})
	switch {
	case p.dead:
	case m.Event != nil:
		p.logEvent(*m.Event)
	case m.Status != nil && p.sim.querying:
		p.status = *m.Status
	case m.AtPoint != "":
		p.crash()
	default:
		if p.count(); p.dead {
			return
		}
		if m.LinkDown != nil {
			p.sim.checkLinkDown(p, *m.LinkDown)
		}
		p.returned, p.aborted = p.returned || m.Returned != nil, p.aborted || m.Abort != nil
		p.report(func() { p.agent.relay(p, m) })
	}
}

func (c agentConn) Close() {
	if !c.returned && !c.aborted {
		c.crash()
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
