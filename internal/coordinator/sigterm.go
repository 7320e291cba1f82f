package coordinator

import (
	"fmt"
	"log/slog"
	"slices"
	"syscall"
	"time"
)

// hostSpread is how far apart the hosts may get a batch scheduler's SIGTERM.
const hostSpread = time.Second

// A hostSigterm is a SIGTERM that an agent got. If every host gets one, they cancel
// the job. Otherwise it is the end of that host, which the job may survive.
type hostSigterm struct {
	host  *Host
	grace period
	// While it is undecided which of the two it is, the ends of the host's ranks
	// cannot be judged, and wait in postponed.
	undecided bool
	postponed []Report
	killed    bool
}

// postpones reports whether it has kept a report for later. t may be nil.
func (t *hostSigterm) postpones(m Report) bool {
	if t == nil || !t.undecided || m.Ended == nil && (m.Rank == nil || m.Rank.Message.Abort == nil) {
		return false
	}
	t.postponed = append(t.postponed, m)
	return true
}

func (c *Coordinator) hostTerminated(h *Host) {
	h.sigterm = &hostSigterm{host: h, grace: c.ending.grant(true), undecided: !c.ending.cancelled}
	c.sigterms = append(c.sigterms, h.sigterm)
	if !slices.ContainsFunc(c.Job.Hosts, func(h *Host) bool { return h.Running() && h.sigterm == nil }) {
		c.cancel(syscall.SIGTERM, "ending the job on SIGTERM to its hosts")
	}
}

func (c *Coordinator) cancel(signal syscall.Signal, message string) {
	c.ending.cancel(signal, message)
	for _, t := range c.sigterms {
		c.decide(t)
	}
}

func (c *Coordinator) checkSigterms() {
	for _, t := range c.sigterms {
		if t.undecided && c.step.due(t.grace.began+hostSpread) {
			if c.ending.failure == nil {
				c.step.log(slog.LevelWarn, fmt.Sprintf("host %s got SIGTERM, so its ranks are ending", t.host.Name), hostAttr(t.host))
			}
			c.decide(t)
		}
		if !t.killed && !c.ending.cancelled && c.step.due(c.ending.end(t.grace)) {
			t.killed = true
			c.Job.send(t.host, Order{Stop: syscall.SIGKILL})
			c.Job.send(t.host, Order{Sweep: true})
		}
	}
}

func (c *Coordinator) decide(t *hostSigterm) {
	postponed := t.postponed
	t.undecided, t.postponed = false, nil
	for _, m := range postponed {
		c.hearAgent(t.host, m)
	}
}
