package takeover

import (
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
)

// An agent stands for one launch's agent on one host, and its watchdog. It keeps its lease by
// the same code as a real one.
type agent struct {
	*process
	link  *link
	clock watch
	lease coordinator.AgentLease
	// watchdogAt is the uptime after which the watchdog kills everything.
	watchdogAt time.Duration

	ranks []*rank
	// crashes is what a rank that starts late has missed.
	crashes []int
	// ended counts the ranks whose end has been reported.
	ended int
	// stopped says that it starts no more ranks, and signalled that it has had SIGTERM itself.
	isSetUp, spawned, stopped, signalled bool
}

func (m *member) startAgent(l *link) {
	a := &agent{process: m.newProcess(), link: l}
	l.agent, m.agents = a, append(m.agents, a)
	a.after(a.upTo(50*time.Millisecond), func() {
		if a.unfit {
			a.exit()
		} else {
			a.send(func() { l.ready = true })
		}
	})
}

// send goes through the member, and so waits while that is stalled.
func (a *agent) send(arrive func()) {
	m, c := a.member, a.link.connection
	m.do(func() {
		if m.connection == c {
			c.toHead(arrive)
		}
	})
}

func (a *agent) report(m coordinator.Report) { a.send(func() { a.link.hear(m) }) }

func (a *agent) setUp() {
	a.isSetUp, a.clock = true, newWatch(a.host)
	a.lease.Length, a.lease.Renewed.Uptime = a.timing.Lease, a.uptime()
	a.tendLease()
	a.every(a.tick, func() bool {
		a.clock.advance()
		a.tendLease()
		a.oracle.agentRuns(a)
		return true
	})
}

func (a *agent) clocks() coordinator.Ping {
	return coordinator.Ping{Watched: a.clock.read(), Uptime: a.uptime()}
}

func (a *agent) tendLease() {
	now := a.clocks()
	if a.lease.Left(now) <= 0 {
		a.log("%s: the agent of %v loses its lease", a.name, a.link.launch)
		a.reach(leaseLost)
		a.exit()
		return
	}
	a.enforceLease()
	a.report(coordinator.Report{Ping: &now})
}

func (a *agent) enforceLease() {
	now := a.clocks()
	a.watchdogAt = now.Uptime + a.lease.Limit(now, a.tick)
	frozen := a.lease.MustStop(now)
	for _, r := range a.ranks {
		if r.frozen != frozen && !r.exited {
			a.log("%s: %v is frozen: %t", a.name, r, frozen)
			if r.frozen = frozen; frozen {
				a.reach(rankFrozen)
			} else {
				r.goOn()
			}
		}
	}
}

// stall leaves the ranks to the watchdog, which looks once a tick.
func (a *agent) stall(length time.Duration) {
	a.stalled = true
	if a.isSetUp {
		limit := a.watchdogAt
		a.world.after(time.Duration(float64(limit-a.uptime()+oneOf(a.random, a.tick, a.upTo(a.tick)))/a.rate), func() {
			if a.stalled && !a.exited && a.watchdogAt == limit {
				a.log("%s: the watchdog of %v kills its ranks", a.name, a.link.launch)
				a.reach(watchdogKills)
				a.exit()
			}
		})
	}
	a.world.after(length, func() {
		a.stalled = false
		a.catchUp()
	})
}

func (a *agent) obey(o coordinator.Order) {
	switch {
	case o.Renew != nil:
		a.lease.Renew(*o.Renew)
		if a.enforceLease(); !a.spawned && !a.stopped && !a.lease.MustStop(a.clocks()) {
			a.spawn()
		}
	case o.Ranks != nil:
		a.crashes = append(a.crashes, o.Ranks.Crashed...)
		for _, r := range a.ranks {
			r.do(func() { r.hear(*o.Ranks) })
		}
	case o.Rank != nil:
		r := a.link.launch.mesh.ranks[o.Rank.Rank]
		r.do(func() { r.hear(o.Rank.Message) })
	case o.Stop != 0:
		a.stopRanks(o.Stop)
	}
}

func (a *agent) spawn() {
	a.spawned = true
	a.report(coordinator.Report{Linked: a.program != plain, Unlinked: a.program == plain})
	for _, number := range a.link.ranks {
		a.report(coordinator.Report{Spawned: &coordinator.Process{Rank: number, PID: number + 1}})
		a.ranks = append(a.ranks, a.startRank(number))
	}
}

func (a *agent) stopRanks(signal syscall.Signal) {
	if !a.spawned && !a.stopped {
		for _, number := range a.link.ranks {
			a.reportEnd(coordinator.Ended{Rank: number, Signal: signal})
		}
	}
	a.stopped = true
	for _, r := range a.ranks {
		r.signal(signal)
	}
}

// terminate is SIGTERM to the agent itself.
func (a *agent) terminate() {
	a.do(func() {
		if !a.isSetUp {
			a.exit()
		} else if !a.signalled {
			a.signalled = true
			a.report(coordinator.Report{Signalled: syscall.SIGTERM})
			a.stopRanks(syscall.SIGTERM)
		}
	})
}

// closeInput ends the agent, unless its ranks are in their grace, which the lease then bounds.
func (a *agent) closeInput() {
	a.do(func() {
		if !a.signalled {
			a.exit()
		}
	})
}

func (a *agent) reportEnd(e coordinator.Ended) {
	a.report(coordinator.Report{Ended: &e})
	if a.ended++; a.ended == len(a.link.ranks) {
		a.report(coordinator.Report{Done: true})
		a.exit()
	}
}

// exit is the watchdog's last act, so it leaves no rank.
func (a *agent) exit() {
	if a.exited {
		return
	}
	a.exited = true
	for _, r := range a.ranks {
		r.exited = true
	}
	a.agents = slices.DeleteFunc(slices.Clone(a.agents), func(other *agent) bool { return other == a })
	a.send(func() { a.link.end(true) })
}
