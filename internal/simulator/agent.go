package simulator

import (
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
)

// tickInterval is how often a remote agent and its watchdog look at the lease.
const tickInterval = Lease / 10

// An agent stands for one host's agent and its watchdog. It keeps its lease by the
// same code as a real one.
type agent struct {
	sim   *simulation
	host  int
	ranks []*process
	stopper
	lease coordinator.AgentLease
	// watchdogAt is when the watchdog kills everything, unless the agent puts that off.
	watchdogAt time.Duration
	// Each direction of the launcher's connection keeps its order, so nothing arrives
	// before these times.
	lastOrder, lastReport time.Duration

	// ended counts the ranks whose end has been reported.
	ended int
	// catchesTerm makes the ranks outlive SIGTERM, and leftover stands for a process that
	// they have started and that runs until it is killed.
	catchesTerm, leftover bool
	// frozen says that the ranks are stopped, and swept that leftovers get no more time.
	frozen, swept, exited bool
}

func (a *agent) start(remote bool) {
	a.report(coordinator.Report{Linked: true})
	for _, p := range a.ranks {
		a.report(coordinator.Report{Spawned: &coordinator.Process{Rank: p.rank, PID: p.rank + 1}})
		if p.atStart {
			p.crash()
		} else {
			a.relay(p, control.FromRank{Hello: &control.Hello{Version: control.Version}})
			p.start()
		}
	}
	if remote {
		a.lease.Length, a.watchdogAt = Lease, Lease
		a.tick()
	}
}

// arrival returns when a message that is sent now gets through the connection.
func (a *agent) arrival(last *time.Duration) time.Duration {
	s := a.sim
	*last = max(*last, s.now+s.delay(s.wireLatency, false))
	if _, end, silent := s.silence(a.host, Launcher, *last); silent {
		*last = end
	}
	return *last
}

func (a *agent) send(event coordinator.Event) {
	l := a.sim.launcher
	l.at(a.arrival(&a.lastReport), func() { l.deliver(event) })
}

func (a *agent) report(m coordinator.Report) {
	if !a.exited {
		a.send(coordinator.Heard{Host: a.host, Report: m})
	}
}

func (a *agent) relay(p *process, m control.FromRank) {
	a.report(coordinator.Report{Rank: &coordinator.Relayed{Rank: p.rank, Message: m}})
}

// at runs f in the agent's process.
func (a *agent) at(t time.Duration, f func()) {
	a.sim.atIn(&a.stopper, t, func() {
		if !a.exited {
			f()
		}
	})
}

func (a *agent) order(o coordinator.Order) { a.at(a.arrival(&a.lastOrder), func() { a.obey(o) }) }

// disconnect closes the launcher's end of the connection.
func (a *agent) disconnect() { a.at(a.arrival(&a.lastOrder), a.exit) }

func (a *agent) obey(o coordinator.Order) {
	switch {
	case o.Renew != nil:
		a.lease.Renew(*o.Renew)
		a.enforceLease()
	case o.Ranks != nil:
		for _, p := range a.ranks {
			p.tell(*o.Ranks)
		}
	case o.Rank != nil:
		a.sim.processes[o.Rank.Rank].tell(o.Rank.Message)
	case o.Fence != nil:
		for _, p := range a.ranks {
			if slices.Contains(o.Fence, p.rank) {
				p.kill(syscall.SIGKILL)
			}
		}
	case o.Stop != 0:
		a.signalRanks(o.Stop)
	case o.Sweep:
		a.swept = true
		a.finish()
	case o.Suspend:
		a.lease.Suspended = true
		a.enforceLease()
	case o.Continue:
		a.lease.Continue(a.clocks())
		a.tendLease()
	}
}

func (a *agent) signalRanks(signal syscall.Signal) {
	for _, p := range a.ranks {
		if signal == syscall.SIGKILL || !a.catchesTerm {
			p.kill(signal)
		}
	}
}

func (a *agent) reportEnd(e coordinator.Ended) {
	a.report(coordinator.Report{Ended: &e})
	a.ended++
	a.finish()
}

func (a *agent) finish() {
	if a.ended == len(a.ranks) && (a.swept || !a.leftover) {
		a.report(coordinator.Report{Done: true})
		a.leftover, a.exited = false, true
	}
}

// exit kills all that is left on the host, and the connection's end then says so.
func (a *agent) exit() {
	a.exited, a.leftover = true, false
	a.signalRanks(syscall.SIGKILL)
	a.send(coordinator.Disconnected{Host: a.host, Cause: "its agent ended", Swept: true})
}

func (a *agent) clocks() coordinator.Ping {
	return coordinator.Ping{Watched: a.sim.now - a.lost, Uptime: a.sim.now}
}

// tick is the watchdog's, and the agent's too unless that is stalled.
func (a *agent) tick() {
	switch {
	case a.exited:
		return
	case a.sim.now > a.watchdogAt:
		a.sim.log("the watchdog of host %d kills its ranks", a.host)
		a.exit()
	case !a.stopped:
		a.tendLease()
	}
	a.sim.at(a.sim.now+tickInterval, a.tick)
}

func (a *agent) tendLease() {
	now := a.clocks()
	if a.lease.Length > 0 && a.lease.Left(now) <= 0 {
		a.sim.log("the agent of host %d loses its lease", a.host)
		a.exit()
		return
	}
	a.enforceLease()
	a.report(coordinator.Report{Ping: &now})
}

func (a *agent) enforceLease() {
	s, now := a.sim, a.clocks()
	a.watchdogAt = s.now + a.lease.Limit(now, tickInterval)
	if a.frozen == a.lease.MustStop(now) {
		return
	}
	a.frozen = !a.frozen
	s.log("the ranks of host %d are stopped: %t", a.host, a.frozen)
	for _, p := range a.ranks {
		if s.setStopped(&p.stopper, a.frozen && !p.dead); p.declared {
			s.checkDeclared(p)
		}
	}
}
