package series

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
)

// A Member is one host's part in a job. The driver polls the directory with its [Member.Intent],
// tells it what happens, and after each event and at intervals brings about its [Member.Plan].
//
// Its times leave out the process's own stalls, so that a job which is suspended as a whole goes
// on afterwards. Safety does not rest on them, but on the leases.
type Member struct {
	timing  jobdir.Timing
	group   string
	founder bool

	view jobdir.View
	// reachedAt is when a poll last succeeded, and trouble the error of those since.
	reachedAt time.Duration
	trouble   error
	// quit is the last epoch that this member has stopped coordinating, and outcome how.
	quit    jobdir.Epoch
	outcome jobdir.Outcome
	leaving bool
}

// NewMember returns a member of a group. The job's founder makes the first claim.
func NewMember(timing jobdir.Timing, group string, founder bool, now time.Duration) *Member {
	return &Member{timing: timing, group: group, founder: founder, reachedAt: now}
}

// Intent returns that of the next poll.
func (m *Member) Intent() jobdir.Intent {
	return jobdir.Intent{Stand: !m.leaving, Found: m.founder, Quit: m.quit, Outcome: m.outcome}
}

// Polled takes the result of a poll.
func (m *Member) Polled(now time.Duration, view jobdir.View, err error) {
	if m.view, m.trouble = view, err; err == nil {
		m.reachedAt = now
	}
	for _, r := range view.Requests {
		m.leaving = m.leaving || r.Leave == m.group
	}
}

// Leave says that the host is to leave in good order.
func (m *Member) Leave() { m.leaving = true }

// Quit says that the member's series has ended, and its journal is synced. Unless the job is
// over, the member then leaves.
func (m *Member) Quit(outcome jobdir.Outcome) {
	m.quit, m.outcome, m.leaving = m.view.Epoch, outcome, m.leaving || !outcome.Ended
}

// A Plan is what a member is to be doing.
type Plan struct {
	// Follow is the epoch whose coordinator it serves, or tries to reach. It ends the agents of
	// any other, and with zero all.
	Follow jobdir.Epoch
	// Lead says that it is this coordinator itself.
	Lead bool
	// Leaving says that it is to tell the coordinator so, and to connect no more.
	Leaving bool
	// Exit says that it ends its agents, and then itself. Cause is set if something is wrong.
	Exit  bool
	Cause error
}

// A member waits this many leases for a directory that does not answer, which outlasts the
// restart of an NFS server. It waits far less for one that is no longer there.
const patienceLeases, goneLeases = 30, 2

// Plan says what to do now. Busy says that the host has agents.
func (m *Member) Plan(now time.Duration, busy bool) Plan {
	v, unreached := m.view, now-m.reachedAt
	leads := v.Leads && m.quit != v.Epoch
	switch {
	case v.Outcome.Ended:
		return Plan{Exit: true}
	case unreached > patienceLeases*m.timing.Lease, unreached > goneLeases*m.timing.Lease && errors.Is(m.trouble, fs.ErrNotExist):
		return Plan{Exit: true, Cause: m.explain(unreached)}
	case unreached > m.timing.Lease:
		if leads {
			// Its hosts have lost their leases, and it may have a successor by now.
			m.quit, m.outcome = v.Epoch, jobdir.Outcome{}
		}
		return Plan{Exit: m.leaving}
	case leads:
		return Plan{Follow: v.Epoch, Lead: true, Leaving: m.leaving}
	case v.Leads:
		// The directory has yet to hear how its time has ended.
		return Plan{}
	case m.leaving && !busy:
		return Plan{Exit: true}
	case m.quit == v.Epoch, v.Outcome != jobdir.Outcome{}:
		return Plan{}
	}
	return Plan{Follow: v.Epoch, Leaving: m.leaving}
}

func (m *Member) explain(unreached time.Duration) error {
	if m.trouble == nil {
		return fmt.Errorf("the job's directory has not answered for %v", unreached.Round(time.Second))
	}
	return fmt.Errorf("the job's directory has been out of reach for %v: %w", unreached.Round(time.Second), m.trouble)
}
