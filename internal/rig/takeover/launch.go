package takeover

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/series"
)

// notNeeded is the failure of a launch that the series has no use for.
const notNeeded = "the launch is no longer needed"

// launches are those that share a task scheduler. Only a farm has more than one.
type launches struct {
	scheduler *scheduler.Scheduler
	all       []*launch
	draining  []draining
}

// draining is a host that is to end its tasks, and the scheduler's numbers for its ranks.
type draining struct {
	*connection
	ranks []int
}

// A launch is the shell around one coordinator.
type launch struct {
	series.Start
	head        *head
	farm        *launches
	coordinator *coordinator.Coordinator
	links       []*link
	firstRank   int
	mesh        mesh

	// told is the last that the series has heard of its kind.
	told *series.Running
	// saves and saved are what its ranks have said of their checkpoints.
	saves, saved                         bool
	running, concluded, abandoned, ended bool
}

func (one *launch) String() string {
	return fmt.Sprintf("launch %d of epoch %d", one.Launch, one.head.epoch)
}

func (h *head) start(start series.Start) {
	one := &launch{Start: start, head: h}
	config := coordinator.Config{Detector: control.FaultTolerant, HangTimeout: h.lease, Grace: h.grace, Series: true}
	var hosts []scheduler.Host
	for index, share := range start.Shares {
		c := h.connectionOf(share.Host)
		link := &link{launch: one, index: index, connection: c}
		for range share.Slots {
			link.ranks, config.HostOf = append(link.ranks, len(hosts)), append(config.HostOf, index)
			hosts = append(hosts, scheduler.Host{Name: c.member.name, Near: c.own()})
		}
		one.links, config.Hosts = append(one.links, link), append(config.Hosts, coordinator.HostConfig{Name: c.member.name, Remote: true})
	}
	if start.Added {
		one.firstRank = h.farm.scheduler.AddRanks(hosts)
	} else {
		h.farm.interrupt()
		h.farm = &launches{}
		h.farm.scheduler = h.newScheduler(hosts)
	}
	config.FirstRank = one.firstRank
	one.farm, one.coordinator, one.mesh.ranks = h.farm, coordinator.New(config), make([]*rank, len(hosts))
	h.farm.all = append(h.farm.all, one)
	h.oracle.started(one)
	h.recorder.record(jobdir.Record{Launch: &jobdir.Launch{Ranks: len(hosts), Reason: string(start.Reason), Added: start.Added, Respawn: start.Respawn}})
	one.handle(coordinator.LeaseUntil(h.until))
	for _, link := range one.links {
		link.connect()
	}
	h.aimAt(oneOf(h.random, one.links...).connection.member.host)
}

func (f *launches) launch(id series.LaunchID) *launch {
	return f.all[slices.IndexFunc(f.all, func(one *launch) bool { return one.Launch == id })]
}

func (f *launches) interrupt() {
	if f.scheduler != nil {
		f.scheduler.Interrupt()
	}
	f.draining = nil
}

func (f *launches) drain(c *connection) {
	d := draining{connection: c}
	for _, link := range c.links {
		for _, number := range link.ranks {
			if !link.launch.ended {
				d.ranks = append(d.ranks, link.launch.firstRank+number)
			}
		}
	}
	f.draining = append(f.draining, d)
	f.scheduler.Drain(d.ranks)
}

func (f *launches) step() (wake time.Duration) {
	wake = coordinator.Never
	for _, one := range f.all {
		if !one.ended {
			wake = min(wake, one.step())
			one.review()
		}
	}
	f.draining = slices.DeleteFunc(f.draining, func(d draining) bool {
		busy := f.scheduler.Busy(d.ranks)
		if !busy {
			d.head.tell(series.Drained{Host: d.id})
		}
		return !busy
	})
	return wake
}

func (one *launch) now() coordinator.Time {
	return coordinator.Time{Elapsed: one.head.uptime(), Watched: one.head.clock.read()}
}

func (one *launch) step() time.Duration {
	if c := one.coordinator; !c.Job.Started && c.Failure() == nil && !slices.ContainsFunc(one.links, func(l *link) bool { return !l.ready }) {
		for _, l := range one.links {
			l.toAgent((*agent).setUp)
		}
		one.handle(coordinator.Started{})
	}
	for {
		effects, wake := one.coordinator.Advance(one.now())
		if effects == nil {
			return wake
		}
		one.apply(effects)
	}
}

func (one *launch) handle(event coordinator.Event) {
	one.apply(one.coordinator.Handle(one.now(), event))
}

func (one *launch) savesOnDisk() {
	one.saves = true
	one.handle(coordinator.SavesOnTerm(true))
}

func (one *launch) apply(effects []coordinator.Effect) {
	for _, effect := range effects {
		switch e := effect.(type) {
		case coordinator.Send:
			if e.Order.Renew != nil {
				one.head.oracle.grants(one.head)
			}
			for _, index := range e.Hosts {
				one.links[index].order(e.Order)
			}
		case coordinator.Log:
			if e.Level > slog.LevelDebug {
				one.head.log("%s: %v says: %s", one.head.name, one, e.Message)
			}
		case coordinator.Entered:
			one.running = one.running || e.Stage == coordinator.Joined
		case coordinator.Plain:
			one.running = true
		case coordinator.Died:
			one.died(e)
		case coordinator.Disconnect:
			one.links[e.Host].cancel()
		case coordinator.Failed:
			one.head.oracle.failed(one)
		case coordinator.Concluded:
			one.concluded = true
		case coordinator.Abandoned:
			one.abandoned = true
		}
	}
}

func (one *launch) died(e coordinator.Died) {
	one.head.oracle.declaredDead(one, e.Rank)
	one.farm.scheduler.Crashed(scheduler.Death{Rank: one.firstRank + e.Rank, Cause: e.Cause, Blameless: e.Blameless})
	if r := one.coordinator.Job.Ranks[e.Rank]; e.Crash {
		one.head.recorder.record(jobdir.Record{Crash: &jobdir.Crash{Launch: int(one.Launch), Rank: one.firstRank + e.Rank}})
		share := one.Shares[r.Host.Index]
		one.head.tell(series.Crashed{Host: share.Host, Slot: share.Slots[slices.Index(r.Host.Ranks, r)]})
	}
}

// review tells the series what has changed.
func (one *launch) review() {
	now := series.Running{Launch: one.Launch}
	switch s := one.farm.scheduler; {
	case one.concluded && s.FarmIsOver() && slices.ContainsFunc(one.farm.all, func(l *launch) bool { return !l.ended && l.Launch < one.Launch }):
		// An older launch may be lost, and still ending. This one's outcome is then the farm's.
		return
	case one.concluded:
		one.end()
		return
	case !one.running:
		return
	case one.Added || s.IsFarm() || s.FarmIsOver():
		now.Kind = series.Elastic
	case one.saves && one.coordinator.Job.Resizable:
		now.Kind = series.Saving
	}
	if one.told == nil || *one.told != now {
		one.told = new(now)
		one.head.tell(now)
	}
}

func (one *launch) end() {
	one.ended = true
	c := one.coordinator
	if one.abandoned || !c.Job.Started {
		for _, l := range one.links {
			l.cancel()
		}
	}
	if s := one.farm.scheduler; s.IsFarm() {
		for _, r := range c.Job.Ranks {
			if !r.Crashed {
				s.Crashed(scheduler.Death{Rank: one.firstRank + r.Number, Blameless: true})
			}
		}
	}
	ended := series.Ended{Launch: one.Launch, Loss: c.Loss(), Abandoned: one.abandoned, Saved: one.saved}
	if f := c.Failure(); f != nil {
		ended.Failed, ended.Cancelled, ended.Cause = true, f.Message == notNeeded, f.Message
		for _, index := range f.Suspects {
			ended.Suspects = append(ended.Suspects, one.Shares[index].Host)
		}
	}
	if one.abandoned {
		one.head.reach(launchAbandoned)
	}
	one.head.tell(ended)
}
