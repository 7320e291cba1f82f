package scheduler

import (
	"fmt"
	"slices"
	"time"
)

// A host on which every task fails at once is always free, and would use up a map's
// tasks. With Plan.AvoidBadHosts, a quick failure therefore counts only once it is plain
// that the host is not the cause. After several in a row, those tasks run again on other
// hosts, and the host is paused. Once one of them has succeeded elsewhere, each further
// failure doubles the pause. A success ends it, so a host that is suspected wrongly, or is
// mended, comes back.
const (
	// quickFailure is how soon a task must fail to cast doubt on its host, and how long
	// that doubt lasts without another such failure.
	quickFailure = 3 * time.Second
	// firstLimit is how many quick failures in a row make a host a suspect.
	firstLimit = 3
	// A suspect is paused for firstPause, and for badPause once one of its tasks has
	// succeeded elsewhere.
	firstPause, badPause, longestPause = time.Second, time.Minute, time.Hour
)

// A hostState is what a map knows of a host.
type hostState struct {
	name string
	// ranks counts the map's live ranks there.
	ranks int
	// succeeded says that a task has succeeded there, and reported that the user has
	// been told of its failures.
	succeeded, reported bool
	// failures counts its quick failures in a row. It is a suspect from limit on, which
	// doubles each time that proves wrong, so that tasks which often fail seldom run twice.
	failures, limit int
	// doubtful holds the tasks of those failures, while it is no suspect.
	doubtful []*task
	paused   bool
	// pause is the length of its last pause.
	pause time.Duration
	// timer numbers its latest timer. Earlier ones do nothing.
	timer int
}

func (h *hostState) suspect() bool { return h.failures >= h.limit }

// usable says that the host may take any task, and not only a new one.
func (h *hostState) usable() bool { return h.ranks > 0 && !h.suspect() }

// An excuse is a failure of a task that may have been its host's fault.
type excuse struct {
	host *hostState
	text string
}

// doubts takes a failure if its host may be the cause, and reports whether it has.
func (m *mapState) doubts(t *task, h *hostState) bool {
	switch {
	case !m.plan.AvoidBadHosts || m.tasksFail || m.halted:
		return false
	case t.failure.Kind != Failed || t.took >= quickFailure:
		m.trust(h)
		return false
	case t.excuses != nil && h.succeeded && !h.suspect():
		// It has failed on a host that works.
		return false
	case !slices.ContainsFunc(m.hosts, func(other *hostState) bool { return other != h && other.ranks > 0 }),
		h.failures+1 < h.limit && m.plan.Halt.reached(tally{m.tally.succeeded, m.tally.failed + len(h.doubtful) + 1}):
		m.trust(h)
		return false
	}
	h.failures, h.doubtful = h.failures+1, append(h.doubtful, t)
	if !h.suspect() {
		m.after(h, quickFailure, func() { m.settle(h) })
	} else if !m.trustAllIfNoneIsUsable() {
		m.excuse(h)
	}
	return true
}

// excuse has a suspect's tasks run again, without counting their failures.
func (m *mapState) excuse(h *hostState) {
	for _, t := range h.doubtful {
		t.excuses = append(t.excuses, excuse{h, fmt.Sprintf("%s failed there: %s", t.label, t.failure.Text)})
		m.discard(t)
		m.requeue(t)
	}
	if h.doubtful = nil; !h.paused {
		pause := firstPause
		if h.reported {
			pause = min(2*h.pause, longestPause)
		}
		m.pauseHost(h, pause)
	}
}

func (m *mapState) pauseHost(h *hostState, pause time.Duration) {
	h.paused, h.pause = true, pause
	m.after(h, pause, func() { h.paused = false })
}

// after replaces the host's timer.
func (m *mapState) after(h *hostState, delay time.Duration, f func()) {
	h.timer++
	timer := h.timer
	m.effects.After(delay, func() {
		if h.timer == timer && m.stage == assigning {
			f()
			m.assignAll()
			m.closeWhenDone()
		}
	})
}

// succeededOn clears a host, and confirms the doubts about those where the task has failed.
func (m *mapState) succeededOn(h *hostState, t *task) {
	h.succeeded, m.tasksFail = true, false
	if h.reported {
		m.warn(fmt.Sprintf("a task has succeeded on host %s, so it gets tasks again", h.name))
	}
	h.reported = false
	m.trust(h)
	for _, e := range t.excuses {
		if bad := e.host; bad.suspect() && bad.ranks > 0 && !bad.reported {
			bad.reported = true
			m.pauseHost(bad, max(badPause, bad.pause))
			m.warn(fmt.Sprintf("tasks that succeed elsewhere fail at once on host %s, so they run on the other hosts; %s", bad.name, e.text))
		}
	}
}

// trust ends all doubt about a host.
func (m *mapState) trust(h *hostState) {
	if h.suspect() {
		h.limit *= 2
		m.stalled = true
	}
	h.failures, h.paused, h.pause = 0, false, 0
	h.timer++
	m.settle(h)
}

// settle lets the doubtful failures of a host count.
func (m *mapState) settle(h *hostState) {
	tasks := h.doubtful
	h.doubtful = nil
	for _, t := range tasks {
		m.fail(t)
	}
}

// trustAllIfNoneIsUsable blames the tasks when all hosts fail them, and reports whether it has.
func (m *mapState) trustAllIfNoneIsUsable() bool {
	if slices.ContainsFunc(m.hosts, (*hostState).usable) {
		return false
	}
	m.tasksFail = true
	for _, h := range m.hosts {
		m.trust(h)
	}
	return true
}
