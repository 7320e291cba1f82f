package coordinator

import (
	"fmt"
	"log/slog"
	"slices"
	"syscall"
	"time"
)

// hostSpread is how far apart the hosts may get a batch scheduler's signal.
const hostSpread = time.Second

// A hostSignal is a signal to end that an agent got. If every host gets one, they cancel
// the job. Otherwise it is the end of that host, which the job may survive.
type hostSignal struct {
	host   *Host
	number syscall.Signal
	grace  period
	// While it is undecided which of the two it is, the ends of the host's ranks
	// cannot be judged, and wait in postponed.
	undecided bool
	postponed []Report
	killed    bool
}

// postpones reports whether it has kept a report for later. t may be nil.
func (t *hostSignal) postpones(m Report) bool {
	if t == nil || !t.undecided || m.Ended == nil && (m.Rank == nil || m.Rank.Message.Abort == nil) {
		return false
	}
	t.postponed = append(t.postponed, m)
	return true
}

func (c *Coordinator) hostSignalled(h *Host, signal syscall.Signal) {
	h.signal = &hostSignal{host: h, number: signal, grace: c.ending.grant(true), undecided: !c.ending.cancelled}
	c.hostSignals = append(c.hostSignals, h.signal)
	if !slices.ContainsFunc(c.Job.Hosts, func(h *Host) bool { return h.Running() && h.signal == nil }) {
		// In a series, other hosts may carry on.
		c.cancel(signal, Failure{Message: fmt.Sprintf("ending the job on %s to its hosts", SignalName(signal)), ByCrash: true, Quiet: c.Job.Series})
	}
}

func (c *Coordinator) cancel(signal syscall.Signal, f Failure) {
	c.ending.cancel(signal, f)
	for _, t := range c.hostSignals {
		c.decide(t)
	}
}

func (c *Coordinator) checkHostSignals() {
	for _, t := range c.hostSignals {
		if t.undecided && c.step.due(t.grace.began+hostSpread) {
			if c.ending.failure == nil {
				c.step.log(slog.LevelWarn, fmt.Sprintf("host %s got %s, so its ranks are ending", t.host.Name, SignalName(t.number)), hostAttr(t.host))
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

func (c *Coordinator) decide(t *hostSignal) {
	postponed := t.postponed
	t.undecided, t.postponed = false, nil
	for _, m := range postponed {
		c.hearAgent(t.host, m)
	}
}
