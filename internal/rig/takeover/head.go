package takeover

import (
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
)

// A head is the shell around a series.Series. It follows the launcher's, in the order of its
// steps too.
type head struct {
	*member
	epoch    jobdir.Epoch
	clock    watch
	recorder *recorder
	// series is nil until the journal is open, and posted holds the events until then.
	series *series.Series
	posted []func()

	// news holds what the series has yet to hear, and seriesWake is when it is due without any.
	news       []series.Event
	seriesWake time.Duration
	// alarm is the earliest time for which a timer is set.
	alarm time.Duration
	// connections holds all that it has accepted. Those that it has admitted have an id.
	connections []*connection
	farm        *launches
	// work holds what the schedulers have given to Effects.Go.
	work []work

	// until is when its own lease ends, and whenLeased waits for a renewal.
	until      time.Duration
	whenLeased func()
	// stopping says that it has seen a request to stop, and stopped that its member has ended it.
	stopping, closing, stopped bool
}

func (m *member) startHead() *head {
	h := &head{member: m, epoch: m.view.Epoch, clock: newWatch(m.host), farm: &launches{}, alarm: coordinator.Never}
	h.recorder = &recorder{head: h}
	from := m.view.From
	m.log("%s: leads epoch %d, and may start ranks in %v", m.name, h.epoch, max(from-m.uptime(), 0))
	m.oracle.leads(h)
	h.update(m.view)
	var err error
	h.block(func() { h.recorder.journal, h.recorder.History, err = jobdir.OpenJournal(&m.mount, h.epoch) }, func() {
		if err != nil {
			m.oracle.cannotKeepJournal(err)
			m.quit(h, jobdir.Outcome{Released: true, Trouble: err.Error()})
		} else if !h.stopped {
			h.begin(from)
		}
	})
	return h
}

func (h *head) begin(from time.Duration) {
	history, now := h.recorder.History, h.uptime()
	h.series = series.New(series.Config{
		From: from, Expiry: h.timing.Expiry, Launches: len(history.Launches), Respawns: history.Respawns(), RespawnLimit: h.respawnLimit,
		Founders: h.founders, FoundersBy: now + 4*h.timing.Lease, DrainLimit: h.grace.Leftovers, SaveLimit: h.grace.Saving,
	}, now)
	if history.End != nil {
		h.reach(endFound)
		h.close(history.End)
	}
	for _, run := range h.posted {
		run()
	}
	h.step()
	h.every(h.tick, func() bool {
		h.post(h.watchConnections)
		return !h.stopped
	})
}

func (h *head) post(run func()) {
	switch {
	case h.stopped:
	case h.series == nil:
		h.posted = append(h.posted, run)
	default:
		run()
		h.step()
	}
}

func (h *head) later(delay time.Duration, run func()) { h.after(delay, func() { h.post(run) }) }

func (h *head) stop() {
	h.log("%s: stops leading epoch %d", h.name, h.epoch)
	h.stopped = true
	h.closeConnections()
	if h.series != nil {
		h.farm.interrupt()
		h.recorder.close()
	}
}

func (h *head) closeConnections() {
	for _, c := range h.connections {
		if !c.dropped {
			c.closeHeadsEnd()
		}
	}
}

func (h *head) update(view jobdir.View) {
	h.post(func() {
		h.until = view.Until
		for _, one := range h.farm.all {
			if !one.ended {
				one.handle(coordinator.LeaseUntil(h.until))
			}
		}
		if !h.stopping && slices.ContainsFunc(view.Requests, func(r jobdir.Request) bool { return r.Signal == syscall.SIGTERM }) {
			h.stopping = true
			h.tell(series.Stopped{Signal: syscall.SIGTERM})
		}
	})
}

func (h *head) accept(c *connection) {
	c.head, h.connections = h, append(h.connections, c)
	id := series.HostID(len(h.connections))
	h.post(func() {
		for _, other := range h.connections[:id-1] {
			if other.member == c.member {
				h.drop(other)
			}
		}
		m := c.member
		c.id, c.headHeardAt = id, h.clock.read()
		h.tell(series.Offered{Host: id, Name: m.name, Slots: m.slots, Founder: m.founder, Own: c.own()})
	})
}

func (h *head) connectionOf(id series.HostID) *connection { return h.connections[id-1] }

// drop proves nothing about the member's ranks, so their launches wait out the lease.
func (h *head) drop(c *connection) {
	if !c.dropped {
		c.closeHeadsEnd()
		h.tell(series.Disconnected{Host: c.id})
		for _, link := range c.links {
			link.end(false)
		}
	}
}

func (h *head) watchConnections() {
	now := h.clock.advance()
	for _, c := range h.connections {
		switch {
		case c.dropped:
		case !c.own() && now-c.headHeardAt > h.timing.Expiry:
			h.drop(c)
		default:
			c.toMember(func() {})
		}
	}
}

func (h *head) tell(event series.Event) { h.news = append(h.news, event) }

// step goes on until neither the launches nor the series have news for the other.
func (h *head) step() {
	for !h.closing {
		wake := h.farm.step()
		var event series.Event
		if len(h.news) > 0 {
			event, h.news = h.news[0], h.news[1:]
			h.log("%s: hears %T%+[2]v", h.name, event)
		}
		var effects []series.Effect
		if now := h.uptime(); event != nil || now >= h.seriesWake {
			effects, h.seriesWake = h.series.Handle(now, event)
		}
		for _, effect := range effects {
			h.log("%s: does %T%+[2]v", h.name, effect)
			h.apply(effect)
		}
		if h.whenLeased != nil && h.uptime() < h.until {
			h.whenLeased()
		}
		if event == nil && effects == nil {
			h.setAlarm(min(wake, h.seriesWake))
			return
		}
	}
}

func (h *head) setAlarm(at time.Duration) {
	if at < h.alarm {
		h.alarm = at
		h.later(at-h.uptime(), func() {
			if h.alarm == at {
				h.alarm = coordinator.Never
			}
		})
	}
}

func (h *head) apply(effect series.Effect) {
	switch e := effect.(type) {
	case series.Start:
		h.start(e)
	case series.AskToSave:
		h.farm.launch(e.Launch).handle(coordinator.SaveAndStop{})
	case series.Signal:
		h.farm.launch(e.Launch).handle(coordinator.Signalled{Signal: e.Signal})
	case series.Cancel:
		// One that has just concluded may have the job's outcome, which a failure would replace.
		if one := h.farm.launch(e.Launch); !one.concluded {
			one.handle(coordinator.Failure{Message: notNeeded, Quiet: true})
		}
	case series.Drain:
		h.reach(hostDrained)
		h.farm.drain(h.connectionOf(e.Host))
	case series.Terminate:
		c := h.connectionOf(e.Host)
		c.toMember(c.member.terminateAgents)
	case series.Dismiss:
		c := h.connectionOf(e.Host)
		h.oracle.dismissed(c.member)
		c.toMember(c.member.leave)
	case series.Finish:
		h.whenLeased = func() { h.finish(e) }
	case series.Resign:
		h.reach(resigned)
		h.farm.interrupt()
		h.close(nil)
	}
}

func (m *member) terminateAgents() {
	for _, a := range m.agents {
		a.terminate()
	}
}

func (h *head) finish(f series.Finish) {
	end := jobdir.End{Status: coordinator.StatusSignal + int(f.Signal)}
	var one *launch
	if f.Launch == 0 {
		h.farm.interrupt()
	} else {
		one = h.farm.launch(f.Launch)
		h.farm.scheduler.Close()
		if end.Status = one.coordinator.Status(); end.Status == 0 {
			end.Result, _ = one.coordinator.Job.Result()
		}
	}
	h.oracle.finished(h, one, end)
	h.close(&end)
}

// close ends this head's time, once the journal is on the disk. End is nil if another host is
// to go on with the job.
func (h *head) close(end *jobdir.End) {
	h.closing = true
	h.aimAt(h.host)
	committed := h.recorder.commit(nil, nil, true, jobdir.Record{End: end})
	h.inBackground(func() error { return <-committed }, func(err error) {
		outcome := jobdir.Outcome{Released: true}
		if err != nil {
			outcome.Trouble = err.Error()
			h.oracle.cannotKeepJournal(err)
		} else if end != nil {
			outcome.Ended, outcome.Status = true, end.Status
		}
		h.quit(h, outcome)
	})
}
