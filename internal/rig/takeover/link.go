package takeover

import (
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/series"
)

// A link joins a launch to its agent on one host, inside that host's connection.
type link struct {
	launch *launch
	// index is the host's in the launch, and ranks holds the launch's numbers for its ranks.
	index      int
	ranks      []int
	connection *connection
	// agent is for the member's end, and the rest for the head's.
	agent        *agent
	ready, ended bool
}

func (l *link) connect() {
	c := l.connection
	if c.links = append(c.links, l); c.dropped {
		l.end(false)
	} else {
		c.toMember(func() { c.member.startAgent(l) })
	}
}

func (l *link) toAgent(arrive func(*agent)) {
	if c := l.connection; !c.dropped {
		c.toMember(func() { l.agent.do(func() { arrive(l.agent) }) })
	}
}

func (l *link) order(o coordinator.Order) { l.toAgent(func(a *agent) { a.obey(o) }) }

func (l *link) cancel() {
	if c := l.connection; !c.dropped {
		c.toMember(func() { l.agent.exit() })
	}
}

func (l *link) hear(m coordinator.Report) {
	one := l.launch
	if !one.coordinator.Job.Hosts[l.index].Running() {
		return
	}
	if m.Signalled != 0 {
		one.head.tell(series.Leaving{Host: l.connection.id})
	}
	if r := m.Rank; r != nil && r.Message.Service != nil {
		if err := one.farm.scheduler.Receive(one.firstRank+r.Rank, r.Message.Service); err != nil {
			one.head.fail("%v: %v", one, err)
		}
	}
	one.handle(coordinator.Heard{Host: l.index, Report: m})
}

// end takes the agent's exit, which proves that its ranks are gone, or else the connection's end.
func (l *link) end(exited bool) {
	if l.ended {
		return
	}
	l.ended = true
	switch one := l.launch; {
	case one.coordinator.Job.Hosts[l.index].State != coordinator.HostStarting:
		one.handle(coordinator.Disconnected{Host: l.index, Cause: "its connection ended", Swept: exited})
	case exited:
		one.handle(coordinator.Failure{Status: coordinator.StatusFailed, Message: "an agent did not start", Suspects: []int{l.index}})
	default:
		one.handle(coordinator.Failure{Status: coordinator.StatusFailed, Message: "a host was lost before its ranks had started", ByCrash: true})
	}
}
