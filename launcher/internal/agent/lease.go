package agent

import (
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

// A lease is the agent's, with what the agent has done about it.
type lease struct {
	coordinator.AgentLease
	// granted says that the launcher has answered a Ping, so that ranks may start.
	granted bool
	// sharedEnd is the uptime at which the lease ends, as the ranks last heard of it.
	sharedEnd time.Duration
	// frozen says that the ranks are stopped.
	frozen bool
}

func (a *agent) clocks() coordinator.Ping {
	return coordinator.Ping{Watched: a.clock.Now(), Uptime: proc.Uptime()}
}

func (a *agent) tendLease() {
	now := a.clocks()
	if a.lease.Length > 0 && a.lease.Left(now) <= 0 {
		// Standard error may lead to the same cut link, and block.
		go fmt.Fprintln(os.Stderr, "the agent lost its lease and killed its ranks")
		a.exit(1)
		return
	}
	a.enforceLease()
	// The pings go on during a suspension, so that TCP notices a vanished launcher.
	a.report(coordinator.Report{Ping: &now})
}

func (a *agent) renew(ping coordinator.Ping) {
	a.lease.granted = true
	a.lease.Renew(ping)
	// Each message wakes every rank, so they hear of only some renewals. Stopped ranks
	// need none, and after Ctrl-Z there may be hours of them.
	now := a.clocks()
	if end := now.Uptime + a.leaseLimit(now); a.lease.Length > 0 && !a.lease.MustStop(now) && end-a.lease.sharedEnd >= a.lease.Length/10 {
		a.lease.sharedEnd = end
		a.tellRanks(a.leaseForRanks())
	}
	a.enforceLease()
}

// leaseForRanks lets a rank end itself if the agent and its watchdog both freeze.
func (a *agent) leaseForRanks() control.ToRank {
	return control.ToRank{Lease: max(a.leaseLimit(a.clocks()), 1)}
}

func (a *agent) leaseLimit(now coordinator.Ping) time.Duration {
	return a.lease.Limit(now, watch.Interval(a.setup.HangTimeout))
}

func (a *agent) suspend() {
	a.lease.Suspended = true
	a.enforceLease()
	a.launcher.Send(link.FromAgent{Suspended: true})
}

func (a *agent) resume() {
	a.lease.Continue(a.clocks())
	a.tendLease()
}

// enforceLease stops or continues the ranks. The agent may stall at any point, so the
// watchdog hears after they have stopped, and before they continue.
func (a *agent) enforceLease() {
	now, wasFrozen := a.clocks(), a.lease.frozen
	if a.lease.frozen = a.lease.MustStop(now); a.lease.frozen && !wasFrozen {
		a.signalAll(syscall.SIGSTOP)
	}
	if a.lease.Length > 0 {
		tellWatchdog(a.leaseLimit(now))
	}
	if a.lease.frozen || !wasFrozen {
		return
	}
	for _, r := range a.ranks {
		if !r.held {
			r.signal(syscall.SIGCONT)
			r.heard(a.clock.Now())
		}
	}
}
