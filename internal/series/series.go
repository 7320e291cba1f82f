// Package series makes the decisions of a job that has a directory. Within one launch, ranks
// only ever leave. So such a job is a series of launches, each of which goes on from what the
// last has put on disk.
//
// A [Member] is the part of every host: it says when to follow a coordinator, when to be one,
// and when to give up. A [Series] is the coordinator's: it says when to start a launch and on
// which hosts, and which launch's outcome is the job's. Each launch then has its own state
// machine, from package coordinator.
//
// Both are pure state machines, which ftrun and the simulator drive.
package series

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
)

// Config describes one coordinator's time. Its times are on the clock that the driver passes in.
type Config struct {
	// From is when the ranks of earlier coordinators have ended for certain.
	From time.Duration
	// Expiry is how long the ranks of a silent host may live on.
	Expiry time.Duration
	// Launches and Respawns count those of earlier coordinators.
	Launches, Respawns int
	// RespawnLimit is how often the job may replace crashed ranks.
	RespawnLimit int
	// Founders is how many hosts the job's first launch waits for, until FoundersBy.
	Founders   int
	FoundersBy time.Duration
	// DrainLimit and SaveLimit are how long a host that leaves may take to end its tasks, or to
	// have the work saved.
	DrainLimit, SaveLimit time.Duration
}

// A Series is not safe for concurrent use.
type Series struct {
	config Config
	// hosts holds the connected ones, in the order of their ranks.
	hosts []*host
	// launches holds those that run, oldest first. The first one's outcome is the job's, unless
	// it is lost. There are others only in a farm.
	launches []*launch
	// started and respawns count the job's launches.
	started, respawns int
	toldOfLimit       bool
	// relapses counts the short launches in a row that have lost a host whose member stayed.
	relapses int
	// next is the launch that follows once none runs.
	next Start
	// expiredAt is when the ranks that nobody has waited for have ended for certain, and
	// gatheredAt when the members have had the time to find this coordinator.
	expiredAt, gatheredAt time.Duration

	// outcome is set once the job's end is certain, and stop once a user has asked for it.
	outcome *Finish
	stop    syscall.Signal
	// resigning says that the coordinator's own host is leaving.
	resigning, over bool

	now, wake time.Duration
	effects   []Effect
}

type launch struct {
	id        LaunchID
	reason    Reason
	hosts     []HostID
	kind      Kind
	startedAt time.Duration
	// running says that it has started well, at runningAt.
	running   bool
	runningAt time.Duration
	// restart is why it has been asked to save and stop, if it has.
	restart            Reason
	respawn, cancelled bool
}

// gatherPause lets the members find a new coordinator before it starts without them.
const gatherPause = 500 * time.Millisecond

// New returns the series of a coordinator that has just made its claim.
func New(config Config, now time.Duration) *Series {
	s := &Series{config: config, started: config.Launches, respawns: config.Respawns, expiredAt: config.From, next: Start{Reason: First}}
	// A predecessor that crashed may have lost the record of its launch.
	if s.started > 0 || config.From > 0 {
		s.next.Reason, s.gatheredAt = Takeover, now+gatherPause
	}
	return s
}

// Handle takes an event, which may be nil, and the steps that it and the time allow. The driver
// carries out all the effects before it passes the next event. It calls Handle again at wake,
// if no event comes first.
func (s *Series) Handle(now time.Duration, event Event) (effects []Effect, wake time.Duration) {
	s.now, s.wake, s.effects = now, coordinator.Never, nil
	if s.over {
		return nil, s.wake
	}
	s.take(event)
	s.evacuate()
	s.grow()
	if s.launches == nil {
		s.goOn()
	}
	return s.effects, s.wake
}

func (s *Series) take(event Event) {
	switch e := event.(type) {
	case Offered:
		s.offered(e)
	case Disconnected:
		s.hosts = slices.DeleteFunc(s.hosts, func(h *host) bool { return h.Host == e.Host })
	case Leaving:
		s.leave(s.host(e.Host))
	case Drained:
		if h := s.host(e.Host); h != nil && h.departure != nil {
			h.departure.drained = true
		}
	case Running:
		if l := s.launch(e.Launch); l != nil {
			if l.kind = e.Kind; !l.running {
				l.running, l.runningAt = true, s.now
			}
		}
	case Crashed:
		if h := s.host(e.Host); h != nil {
			h.slots[e.Slot].crashed, h.slots[e.Slot].crashedAt = true, s.now
		}
	case Ended:
		s.ended(e)
	case Stopped:
		s.stop = e.Signal
		for _, l := range s.launches {
			s.emit(Signal{l.id, e.Signal})
		}
	case Broken:
		s.resigning = true
		s.cancelAll()
	}
}

func (s *Series) launch(id LaunchID) *launch {
	if i := slices.IndexFunc(s.launches, func(l *launch) bool { return l.id == id }); i >= 0 {
		return s.launches[i]
	}
	return nil
}

// ended decides whether a launch's outcome is the job's.
func (s *Series) ended(e Ended) {
	l := s.launch(e.Launch)
	first := l == s.launches[0]
	if s.launches = slices.DeleteFunc(s.launches, func(other *launch) bool { return other == l }); len(s.launches) == 0 {
		s.launches = nil
	}
	if e.Abandoned {
		s.expiredAt = max(s.expiredAt, s.now+s.config.Expiry)
	}
	switch {
	case s.outcome != nil || !first:
	case s.stop != 0:
		// What would have led to another launch is not the job's outcome.
		if !e.Cancelled && e.Loss == coordinator.NoLoss && e.Suspects == nil {
			s.finish(l)
		}
	case e.Saved && l.restart != "":
		s.next = Start{Reason: l.restart, Respawn: l.respawn}
	case !e.Failed:
		s.finish(l)
	case e.Cancelled:
	case e.Loss == coordinator.LostHost && s.failsAgainAndAgain(l):
		s.log("the job has lost its agents %d times in a row, on hosts that are still there, and is not started again", s.relapses)
		s.finish(l)
	case e.Loss == coordinator.LostHost, slices.ContainsFunc(e.Suspects, s.hasLeft):
		s.next = Start{Reason: HostLost}
	case e.Loss == coordinator.LostRank && s.launches != nil:
		// The farm goes on in the other launches.
	case e.Loss == coordinator.LostRank && s.mayRespawn():
		s.next = Start{Reason: Respawn, Respawn: true}
	case l.reason != First && s.dismissOne(e.Suspects, e.Cause):
		s.next = Start{Reason: HostLost}
	default:
		s.finish(l)
	}
}

// failsAgainAndAgain counts a launch that has lost a host. If the member is still there, the
// program itself may be what ends the agent, as by using up the memory.
func (s *Series) failsAgainAndAgain(l *launch) bool {
	const mostRelapses, longRun = 10, 10
	if s.relapses++; slices.ContainsFunc(l.hosts, s.hasLeft) || s.now-l.startedAt > longRun*s.config.Expiry {
		s.relapses = 0
	}
	return s.relapses >= mostRelapses
}

func (s *Series) finish(l *launch) {
	s.outcome = &Finish{Launch: l.id}
	if s.stop == 0 {
		s.cancelAll()
	}
}

func (s *Series) cancelAll() {
	for _, l := range s.launches {
		if !l.cancelled {
			l.cancelled = true
			s.emit(Cancel{l.id})
		}
	}
}

// hasLeft reports whether the next launch would be without a host.
func (s *Series) hasLeft(id HostID) bool {
	h := s.host(id)
	return h == nil || h.departure != nil
}

// dismissOne keeps a host that cannot start from ending a job that others can go on with. Of
// two that cannot reach each other it takes the later, but spares the coordinator's.
func (s *Series) dismissOne(suspects []HostID, cause string) bool {
	var chosen *host
	for _, h := range s.hosts {
		if slices.Contains(suspects, h.Host) && (chosen == nil || !h.Own) {
			chosen = h
		}
	}
	if chosen == nil || !slices.ContainsFunc(s.hosts, func(h *host) bool { return h != chosen && h.usable() }) {
		return false
	}
	s.emit(Dismiss{chosen.Host, cause})
	s.leave(chosen)
	return true
}

// goOn follows the end of the last launch. Even a job that is over waits for the ranks of
// earlier coordinators and of abandoned hosts. So none is left when a user sees its end, or when
// a successor starts at once because the end could not be recorded.
func (s *Series) goOn() {
	if s.outcome == nil && s.stop != 0 {
		s.outcome = &Finish{Signal: s.stop}
	}
	usable := s.hostsThat((*host).usable)
	founders := len(s.hostsThat(func(h *host) bool { return h.Founder > 0 }))
	switch {
	case !s.due(s.expiredAt):
	case s.outcome != nil:
		s.over = true
		s.emit(*s.outcome)
	case s.resigning:
		s.over = true
		s.emit(Resign{})
	case len(usable) == 0, !s.due(s.gatheredAt), s.next.Reason == First && founders < s.config.Founders && !s.due(s.config.FoundersBy):
	default:
		s.start(s.next, usable, anySlot)
		s.next = Start{Reason: HostLost}
	}
}

func (s *Series) start(start Start, hosts []*host, suits func(slot) bool) {
	if s.started++; start.Respawn {
		s.respawns++
	}
	l := &launch{id: LaunchID(s.started), reason: start.Reason, startedAt: s.now}
	start.Launch = l.id
	for _, h := range hosts {
		l.hosts, start.Shares = append(l.hosts, h.Host), append(start.Shares, h.take(l.id, suits))
	}
	if start.Added {
		l.kind = Elastic
	}
	s.launches = append(s.launches, l)
	s.emit(start)
}

func (s *Series) emit(e Effect) { s.effects = append(s.effects, e) }

func (s *Series) log(format string, args ...any) { s.emit(Log{fmt.Sprintf(format, args...)}) }

// due reports whether a time has come. If not, the driver is asked to come back then.
func (s *Series) due(at time.Duration) bool {
	if at > s.now {
		s.wake = min(s.wake, at)
	}
	return at <= s.now
}
