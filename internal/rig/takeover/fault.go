package takeover

import (
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
)

// A fault is something that happens to a host. Each counts as a Situation too.
type fault Situation

const (
	memberDies     fault = "a member dies"
	hostDies       fault = "a host dies"
	memberStalls   fault = "a member stalls"
	agentStalls    fault = "an agent stalls"
	agentStutters  fault = "an agent stalls twice, while its host is parted"
	hostPauses     fault = "a host pauses"
	parted         fault = "a host is parted from the others"
	cutOff         fault = "a host is parted from the others and the directory"
	directorySlow  fault = "the directory is slow"
	directoryHangs fault = "the directory hangs"
	directoryFails fault = "the directory fails"
	directoryFlaky fault = "the directory fails now and then"
	journalFull    fault = "a journal cannot be written"
	hostJoins      fault = "a host joins"
	unfitHostJoins fault = "a host joins that cannot start ranks"
	memberLeaves   fault = "a member is asked to leave"
	hostTerminated fault = "all of a host's processes get SIGTERM"
	rankCrashes    fault = "a rank crashes"
	stopRequested  fault = "a user asks the job to stop"
)

var faults = []fault{
	memberDies, hostDies, memberStalls, agentStalls, agentStutters, hostPauses, parted, cutOff, directorySlow, directoryHangs, directoryFails,
	directoryFlaky, journalFull, hostJoins, unfitHostJoins, memberLeaves, hostTerminated, rankCrashes, stopRequested,
}

func (w *world) stormy() bool { return w.now < w.stormLength }

func (w *world) beginPlot() {
	switch w.plot {
	case inStorm:
		w.aimedLeft = 4
		w.aimAt(w.hosts[0])
		for range w.faults {
			w.after(w.upTo(w.stormLength), func() { w.strikeSeveral(w.victim()) })
		}
	case replaceAll:
		for i, h := range w.hosts {
			w.after(time.Duration(i)*w.lease+w.upTo(w.lease), func() {
				w.strike(h, hostJoins)
				w.after(w.upTo(w.lease/4), func() { w.strike(h, oneOf(w.random, hostDies, memberDies, memberLeaves, hostTerminated)) })
			})
		}
	case onlyJoins:
		for range 1 + w.random.IntN(3) {
			w.after(500*time.Millisecond+w.upTo(time.Second), func() { w.strike(w.hosts[0], hostJoins) })
		}
	case onlyTakeover:
		w.onceWorkBegins = func() {
			w.oracle.coordinatorLostAt = w.now
			w.strikeFor(w.hosts[0], oneOf(w.random, hostDies, memberDies, memberStalls, hostPauses, cutOff), 4*w.lease)
			if w.chance(0.5) {
				// One that wakes up then goes on for a while, not knowing of its successor.
				w.hosts[0].mount.strike(directoryHangs, w.now+5*w.lease)
			}
		}
	case contested:
		w.onceWorkBegins = func() {
			w.strikeFor(w.hosts[0], oneOf(w.random, memberStalls, hostPauses), w.lease*3/2+w.upTo(w.lease/4))
		}
		if w.chance(0.3) {
			// The job then has yet to begin its work when the claim comes.
			w.after(w.upTo(10*w.latency), w.workBegins)
		}
	}
	w.schedule(w.stormLength+w.lease, nil, w.keepOneHost)
}

// workBegins follows the start of any rank's program.
func (w *world) workBegins() {
	if strike := w.onceWorkBegins; strike != nil {
		w.onceWorkBegins = nil
		w.after(w.upTo(oneOf(w.random, w.latency, w.tick, w.lease/4)), strike)
	}
}

// keepOneHost is the user who starts a host for a job that has none left.
func (w *world) keepOneHost() {
	if w.oracle.announced {
		return
	}
	if !slices.ContainsFunc(w.hosts, func(h *host) bool { return !h.member.exited }) {
		w.reach(revived)
		w.addHost(0)
	}
	w.after(w.lease, w.keepOneHost)
}

// victim prefers the coordinator's host.
func (w *world) victim() *host {
	if i := slices.IndexFunc(w.hosts, func(h *host) bool { return h.member.head != nil && !h.member.exited }); i >= 0 && w.chance(0.4) {
		return w.hosts[i]
	}
	return oneOf(w.random, w.hosts...)
}

// aimAt may have faults strike a host that is at a delicate moment.
func (w *world) aimAt(h *host) {
	if len(w.held) > 0 && w.chance(0.3) {
		w.held[0]()
		w.held = w.held[1:]
	}
	if w.aimedLeft > 0 && w.stormy() && w.chance(w.aimed) {
		w.aimedLeft--
		w.after(w.upTo(oneOf(w.random, w.latency, 10*w.latency)), func() { w.strikeSeveral(h) })
	}
}

// claimed keeps the other hosts of a contested job from acting on a claim. Members that see it
// end their agents at once, which would hide whatever is wrong with the leases.
func (w *world) claimed(by *host) {
	w.aimAt(by)
	if w.plot != contested || !w.stormy() || w.oracle.epoch == 0 {
		return
	}
	w.after(0, func() {
		if w.chance(0.3) {
			w.strike(by, oneOf(w.random, journalFull, memberLeaves, memberDies))
		}
		for _, h := range w.hosts {
			if h != by && w.chance(0.8) {
				w.strikeFor(h, directoryHangs, 3*w.lease)
				w.after(w.upTo(w.lease/2), func() { w.strikeFor(h, memberStalls, w.upTo(3*w.lease)) })
			}
		}
	})
}

func (w *world) strikeSeveral(h *host) {
	w.strike(h, oneOf(w.random, w.kinds...))
	if w.stormy() && w.chance(0.4) {
		w.after(w.upTo(oneOf(w.random, w.latency, w.lease)), func() { w.strikeSeveral(oneOf(w.random, h, h, w.victim())) })
	}
}

func (w *world) strike(h *host, f fault) {
	w.strikeFor(h, f, w.upTo(oneOf(w.random, w.lease, 2*w.lease, 4*w.lease)))
}

func (w *world) strikeFor(h *host, f fault, length time.Duration) {
	if h.dead {
		return
	}
	w.log("FAULT on %s: %s (for %v, if it passes)", h.name, f, length.Round(time.Millisecond))
	w.reach(Situation(f))
	until, m := w.now+length, h.member
	switch f {
	case memberDies:
		if !m.exited {
			m.die()
		}
	case hostDies:
		h.die()
	case memberStalls, agentStalls, hostPauses:
		h.stall(f, length)
	case agentStutters:
		// This keeps ranks alive for longest: the first stall holds back the agent's own watch.
		h.partedUntil = max(h.partedUntil, w.now+2*w.lease)
		h.stall(agentStalls, 5*w.tick)
		w.after(6*w.tick, func() { h.stall(agentStalls, 2*w.lease) })
	case parted, cutOff:
		if h.partedUntil = max(h.partedUntil, until); f == cutOff {
			h.mount.strike(directoryHangs, until)
		}
	case directorySlow, directoryHangs, directoryFails, directoryFlaky, journalFull:
		all := w.chance(0.3)
		for _, other := range w.hosts {
			if all || other == h {
				other.mount.strike(f, until)
			}
		}
	case hostJoins, unfitHostJoins:
		const mostHosts = 7
		if len(w.hosts) < mostHosts {
			w.addHost(0).unfit = f == unfitHostJoins
		}
	case memberLeaves:
		if w.chance(0.5) {
			m.do(m.leave)
		} else {
			m.mayLeave = true
			w.request(func(dir jobdir.FS) error { return jobdir.RequestLeave(dir, h.name) })
		}
	case hostTerminated:
		if h.terminate(); w.plot == inStorm && w.chance(0.3) {
			// Its launch may then give up waiting for it.
			h.stall(agentStalls, length)
		}
	case rankCrashes:
		h.crashRank()
	case stopRequested:
		w.oracle.stopRequested = true
		w.request(func(dir jobdir.FS) error { return jobdir.RequestSignal(dir, syscall.SIGTERM) })
	}
}

func (w *world) request(write func(jobdir.FS) error) {
	user := w.newHost("user")
	user.newProcess().block(func() { _ = write(&user.mount) }, func() {})
}

func (m *mount) strike(f fault, until time.Duration) {
	if m.reachableAt() <= m.host.now {
		m.unreachableSince = m.host.now
	}
	end := map[fault]*time.Duration{
		directorySlow: &m.slowUntil, directoryHangs: &m.hangsUntil, directoryFails: &m.failsUntil, directoryFlaky: &m.flakyUntil, journalFull: &m.fullUntil,
	}[f]
	*end = max(*end, until)
}

func (h *host) die() {
	h.dead, h.agents = true, nil
	for _, p := range h.processes {
		p.exited = true
	}
	h.mount.losePower()
	if head := h.member.head; head != nil && !h.oracle.hasSuccessor(head.epoch) {
		// Only the coordinator writes a farm's log. Its locks stay.
		h.disk.Restart(true, time.Hour)
	}
}

func (h *host) stall(f fault, length time.Duration) {
	h.stalledUntil = max(h.stalledUntil, h.now+length)
	switch m := h.member; {
	case h.paused:
	case f == memberStalls && !m.stalled:
		m.stalled = true
		h.after(length, func() {
			m.stalled = false
			m.catchUp()
		})
	case f == agentStalls && len(h.agents) > 0:
		if a := oneOf(h.random, h.agents...); !a.stalled {
			a.stall(length)
		}
	case f == hostPauses && !slices.ContainsFunc(h.agents, func(a *agent) bool { return a.stalled }):
		h.paused = true
		h.after(length, h.resume)
	}
}

// resume lets the agents look at their leases before the ranks run. A real kernel need not, and
// no lease can help that: a rank may act in the moment before its agent stops it.
func (h *host) resume() {
	h.paused = false
	var ranks []*rank
	for _, a := range h.agents {
		if ranks = append(ranks, a.ranks...); a.isSetUp {
			a.tendLease()
		}
	}
	for _, r := range ranks {
		r.goOn()
	}
	for _, p := range h.processes {
		p.catchUp()
	}
}

func (h *host) terminate() {
	agents := h.agents
	h.member.do(h.member.leave)
	for _, a := range agents {
		a.terminate()
		for _, r := range a.ranks {
			r.signal(syscall.SIGTERM)
		}
	}
}

func (h *host) crashRank() {
	if len(h.agents) > 0 {
		if ranks := oneOf(h.random, h.agents...).ranks; ranks != nil {
			if r := oneOf(h.random, ranks...); !r.exited {
				r.crashed = true
				r.exit(coordinator.Ended{Signal: syscall.SIGKILL})
			}
		}
	}
}
