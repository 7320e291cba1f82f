package coordinator

import (
	"cmp"
	"fmt"
	"log/slog"
	"time"
)

// A lease is the launcher's promise not to declare a host's ranks crashed before
// Config.Lease has passed since the agent sent a Ping that was answered. The ranks
// run only under that promise. This file holds both sides of it.

// Lease is long enough for a round trip through ssh on a busy host.
func (c Config) Lease() time.Duration { return max(c.HangTimeout, 2*time.Second) }

// Expiry is how long a remote host may be silent before it is lost. The margin beyond
// the lease covers the agent's tick, its kills, and clocks that drift.
func (c Config) Expiry() time.Duration { return c.Lease() + c.Lease()/4 + 500*time.Millisecond }

// leases is the launcher's side.
type leases struct {
	job  *Job
	step *step
	// next is a watched time before which no host can be lost.
	next time.Duration
	// until is the elapsed time at which the coordinator's own lease ends, if it needs one.
	until time.Duration
}

func (l *leases) restart() {
	for _, h := range l.job.Hosts {
		h.renewed = l.step.now.Watched
	}
}

func (l *leases) renew(h *Host, ping *Ping) {
	h.renewed, h.unanswered = l.step.now.Watched, ping
	l.answer(h)
}

// answer is safe however late it arrives, since the host's lease runs from its Ping.
func (l *leases) answer(h *Host) {
	if h.unanswered != nil && h.Running() && (!l.job.Series || l.step.now.Elapsed < l.until) {
		l.job.send(h, Order{Renew: h.unanswered})
		h.unanswered = nil
	}
}

func (l *leases) extend(until time.Duration) {
	l.until = until
	for _, h := range l.job.Hosts {
		l.answer(h)
	}
}

// expired returns the hosts whose ranks can no longer be running.
func (l *leases) expired() (hosts []*Host) {
	for l.job.Started && l.step.dueWatched(l.next) {
		l.next = Never
		for _, h := range l.job.Hosts {
			switch end := h.renewed + l.job.Expiry(); {
			case !h.Remote || !h.Running():
			case end <= l.step.now.Watched:
				h.trouble = cmp.Or(h.trouble, fmt.Sprintf("no word for %v", l.job.Expiry()))
				hosts = append(hosts, h)
			default:
				l.next = min(l.next, end)
			}
		}
	}
	return hosts
}

// warnOfSilentHosts is for a job that ends without waiting for them.
func (l *leases) warnOfSilentHosts() {
	const overdue = 1500 * time.Millisecond
	for _, h := range l.job.Hosts {
		if h.Running() && h.renewed+overdue < l.step.now.Watched {
			l.step.log(slog.LevelWarn, fmt.Sprintf("host %s does not answer; it kills its ranks when its lease runs out", h.Name), hostAttr(h))
		}
	}
}

// An AgentLease is the agent's side. Its methods take the agent's clocks in the form
// of a Ping.
//
// If the lease ran out while the agent was itself stalled, the launcher may have been
// stalled too, so the ranks are only stopped until it answers. They are killed once
// the agent has watched a whole lease go by.
type AgentLease struct {
	// Length is zero on the launcher's own host, which needs no lease.
	Length time.Duration
	// Renewed is the latest Ping that was answered.
	Renewed Ping
	// Suspended is true between the orders Suspend and Continue.
	Suspended bool
	// continued is the uptime of the last Continue.
	continued time.Duration
}

// Continue ends a suspension. The ranks stay stopped until a later Ping is answered, since
// the answers to earlier ones would let them run with next to no lease.
func (l *AgentLease) Continue(now Ping) {
	l.Renewed.Watched, l.Suspended, l.continued = now.Watched, false, now.Uptime
}

// Renew takes the launcher's answer to a Ping.
func (l *AgentLease) Renew(ping Ping) {
	l.Renewed = Ping{Watched: max(ping.Watched, l.Renewed.Watched), Uptime: ping.Uptime}
}

// Left returns the watched time until the ranks must be killed.
func (l *AgentLease) Left(now Ping) time.Duration {
	if l.Suspended {
		l.Renewed.Watched = now.Watched
	}
	return l.Renewed.Watched + l.Length - now.Watched
}

// MustStop reports whether the ranks may not run now.
func (l *AgentLease) MustStop(now Ping) bool {
	return l.Suspended || l.Length > 0 && (now.Uptime-l.Renewed.Uptime >= l.Length || l.Renewed.Uptime < l.continued)
}

// Limit returns how long the watchdog and the ranks may wait for the agent's next word
// before they end the ranks. For ranks that run, the agent's stalls count too, since the
// launcher has gone on counting. Two ticks more let the agent stop them first.
func (l *AgentLease) Limit(now Ping, tick time.Duration) time.Duration {
	if l.MustStop(now) {
		return l.Left(now)
	}
	return min(l.Left(now), l.Renewed.Uptime+l.Length-now.Uptime+2*tick)
}
