package takeover

import (
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
)

// A member is the shell around a series.Member.
type member struct {
	*process
	state   *series.Member
	elector jobdir.Elector
	clock   watch
	view    jobdir.View

	// polls counts those that have begun, so that a timer knows whether it is still needed.
	polls   int
	polling bool
	// pause is the time to the next poll while the member has no connection.
	pause time.Duration

	connection *connection
	head       *head
	// mayLeave says that it has been asked to, or has had a reason to give up.
	mayLeave bool
}

const firstPause, longestPauseWhenLeading = 5 * time.Millisecond, 250 * time.Millisecond

func (h *host) startMember() {
	m := &member{process: h.newProcess(), clock: newWatch(h), pause: firstPause}
	h.member, m.state = m, series.NewMember(h.timing, h.name, h.founder == 1, 0)
	m.elector = jobdir.Elector{
		Dir: &h.mount, Timing: h.timing, Now: h.uptime, Member: h.name,
		Describe: func() (jobdir.Claim, error) { return jobdir.Claim{Host: h.name}, nil },
	}
	m.poll()
	m.every(m.tick, func() bool {
		now := m.clock.advance()
		if c := m.connection; c != nil && !c.own() && now-c.memberHeardAt > m.timing.Expiry {
			m.lostConnection()
		} else if c != nil {
			c.toHead(func() { c.headHeardAt = c.head.clock.read() })
		}
		m.follow()
		return true
	})
}

func (m *member) poll() {
	if m.polling {
		return
	}
	m.polling, m.polls = true, m.polls+1
	var view jobdir.View
	var err error
	intent := m.state.Intent()
	m.block(func() { view, err = m.elector.Poll(intent) }, func() {
		m.polling, m.view = false, view
		m.state.Polled(m.clock.read(), view, err)
		if h := m.head; h != nil && view.Leads && view.Epoch == h.epoch {
			h.update(view)
		}
		plan, pause, polls := m.follow(), m.timing.Interval(), m.polls
		switch {
		case m.exited:
		case plan.Lead:
			pause = min(pause, longestPauseWhenLeading)
		case m.connection == nil:
			if plan.Follow != 0 && !plan.Leaving {
				m.dial()
			}
			pause, m.pause = min(pause, m.pause), min(2*m.pause, pause)
		}
		m.after(pause, func() {
			if m.polls == polls {
				m.poll()
			}
		})
	})
}

// follow brings about the plan.
func (m *member) follow() series.Plan {
	plan := m.state.Plan(m.clock.read(), len(m.agents) > 0)
	if h := m.head; h != nil && (!plan.Lead || plan.Follow != h.epoch) {
		m.head = nil
		h.stop()
	}
	if c := m.connection; c != nil && c.epoch != plan.Follow {
		m.hangUp()
	}
	if plan.Exit {
		m.log("%s: the member exits: %v", m.name, plan.Cause)
		m.oracle.exits(m)
		m.aimAt(m.host)
		m.die()
		return plan
	}
	if plan.Lead && m.head == nil {
		m.head = m.startHead()
		m.dial()
	}
	if c := m.connection; c != nil && plan.Leaving && !c.toldOfLeaving {
		c.toldOfLeaving = true
		c.toHead(func() { c.head.tell(series.Leaving{Host: c.id}) })
	}
	return plan
}

func (m *member) dial() {
	other := m.hosts[slices.IndexFunc(m.hosts, func(h *host) bool { return h.name == m.view.Claim.Host })].member
	c := &connection{
		epoch: m.view.Epoch, member: m, memberHeardAt: m.clock.read(),
		up: pipe{from: m.process, to: other.process}, down: pipe{from: other.process, to: m.process},
	}
	m.connection = c
	if other.exited && !other.dead {
		c.closeHeadsEnd()
	}
	c.up.send(func() {
		if h := other.head; h != nil && h.epoch == c.epoch {
			h.accept(c)
		} else {
			c.closeHeadsEnd()
		}
	})
}

// hangUp ends the connection's agents through their watchdogs, so even those that are stalled.
func (m *member) hangUp() {
	m.connection.closeMembersEnd()
	m.connection = nil
	for _, a := range m.agents {
		a.exit()
	}
}

func (m *member) lostConnection() {
	admitted := m.connection.id != 0
	if m.hangUp(); admitted {
		m.pause = firstPause
		m.poll()
	}
}

func (m *member) leave() {
	m.mayLeave = true
	m.state.Leave()
	m.follow()
}

func (m *member) quit(h *head, outcome jobdir.Outcome) {
	if m.head == h {
		m.log("%s: gives up epoch %d: %+v", m.name, h.epoch, outcome)
		m.mayLeave = m.mayLeave || outcome.Trouble != "" || h.recorder.err != nil
		m.state.Quit(outcome)
		m.follow()
		m.poll()
	}
}

// die closes the process's sockets, pipes and files.
func (m *member) die() {
	m.exited = true
	if m.connection != nil {
		m.connection.closeMembersEnd()
	}
	if h := m.head; h != nil {
		h.closeConnections()
	}
	for _, a := range m.agents {
		a.closeInput()
	}
	m.mount.writeBack()
}
