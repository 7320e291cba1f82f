package agent

import (
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// A lease is the launcher's promise not to declare this host's ranks crashed
// before Setup.Lease has passed since the agent sent a Ping that was answered.
//
// The ranks run only under that promise. If the lease ran out while the agent was
// itself stalled, the launcher may have been stalled too, so the ranks are frozen
// until it answers. They die once the agent has watched a whole lease go by.
type lease struct {
	renewed link.Ping
	granted bool
	// shared is the renewal that the ranks last heard of.
	shared time.Duration
	// suspended is true between Suspend and Continue.
	suspended bool
	frozen    bool
}

func (a *agent) tendLease(now time.Duration) {
	if a.setup.Lease > 0 {
		if a.lease.suspended {
			a.lease.renewed.Watched = now
		}
		left := a.lease.renewed.Watched + a.setup.Lease - now
		if left <= 0 {
			// Standard error may lead to the same cut link, and block.
			go fmt.Fprintln(os.Stderr, "the agent lost its lease and killed its ranks")
			a.exit(1)
			return
		}
		tellWatchdog(left)
		a.freezeOrThaw()
	}
	// The pings go on during a suspension, so that TCP notices a vanished launcher.
	a.launcher.Send(link.FromAgent{Ping: &link.Ping{Watched: now, Uptime: proc.Uptime()}})
}

func (a *agent) renew(ping link.Ping) {
	a.lease.granted = true
	a.lease.renewed = link.Ping{Watched: max(ping.Watched, a.lease.renewed.Watched), Uptime: ping.Uptime}
	// Each message wakes every rank, so they hear of only some renewals.
	if a.setup.Lease > 0 && a.lease.renewed.Watched-a.lease.shared >= a.setup.Lease/10 {
		a.lease.shared = a.lease.renewed.Watched
		a.tellRanks(a.leaseForRanks())
	}
	a.freezeOrThaw()
}

// leaseForRanks lets a rank end itself if the agent and its watchdog both freeze.
func (a *agent) leaseForRanks() control.ToRank {
	return control.ToRank{Lease: max(a.lease.renewed.Watched+a.setup.Lease-a.clock.Now(), 1)}
}

func (a *agent) suspend() {
	a.lease.suspended = true
	a.freezeOrThaw()
	a.launcher.Send(link.FromAgent{Suspended: true})
}

func (a *agent) resume() {
	a.tendLease(a.clock.Now())
	a.lease.suspended = false
	a.freezeOrThaw()
}

func (a *agent) freezeOrThaw() {
	lapsed := a.setup.Lease > 0 && proc.Uptime()-a.lease.renewed.Uptime >= a.setup.Lease
	freeze := lapsed || a.lease.suspended
	if freeze == a.lease.frozen {
		return
	}
	a.lease.frozen = freeze
	if freeze {
		a.signalAll(syscall.SIGSTOP)
		return
	}
	for _, r := range a.ranks {
		if !r.held {
			r.signal(syscall.SIGCONT)
			r.heard(a.clock.Now())
		}
	}
}
