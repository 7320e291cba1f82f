package checkpoint

import (
	"cmp"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// An activity is what a rank is doing when it enters a status allreduce.
type activity uint8

const (
	restoring activity = iota
	stepping
	leaving
	writing
	saving
)

// A position is where a rank is in Run. All ranks must be at the same one.
type position struct {
	activity activity
	step     int
}

func (p position) String() string {
	return [...]string{
		"is in a restore", fmt.Sprint("has ended step ", p.step), fmt.Sprint("has returned after step ", p.step), "waits for the disk",
		fmt.Sprintf("has ended step %d with Save", p.step),
	}[p.activity]
}

// A status is what the ranks tell each other between steps.
type status struct {
	rank     int
	position position
	// mismatch names two ranks that are at different positions.
	mismatch string
	// These are set if they hold for any rank.
	terminated, warned, outerUnsaved, writing, expired bool
	// problem is the worst that any rank has had with the disk.
	problem problem
	// worked is the longest that a rank has spent on steps since the last status allreduce.
	worked time.Duration
}

func (s status) combine(other status) status {
	if s.mismatch = cmp.Or(s.mismatch, other.mismatch); s.mismatch == "" && s.position != other.position {
		s.mismatch = fmt.Sprintf("rank %d %v, and rank %d %v", s.rank, s.position, other.rank, other.position)
	}
	s.terminated, s.writing = s.terminated || other.terminated, s.writing || other.writing
	s.warned, s.outerUnsaved = s.warned || other.warned, s.outerUnsaved || other.outerUnsaved
	s.expired = s.expired || other.expired
	s.problem, s.worked = s.problem.worse(other.problem), max(s.worked, other.worked)
	return s
}

// allreduceStatus combines the survivors' statuses, and acts on the result. It is an
// agreement, so after it every survivor is inside this package.
func (m *manager) allreduceStatus(a activity) error {
	mine := status{rank: m.w.Rank(), position: position{activity: a}, worked: time.Since(m.schedule.resumed), expired: m.intervalPassed()}
	if a == stepping || a == saving || a == leaving {
		mine.position.step = m.step
	}
	warnings := warningsReceived(m.w)
	if m.store != nil {
		mine.warned = warnings != m.warningsSeen
		mine.terminated, mine.outerUnsaved = termReceived(m.w), m.outerUnsaved()
		mine.writing, mine.problem = m.store.progress()
	}
	all, err := rank.Allreduce(m.w, mine, status.combine)
	if err != nil {
		return err
	}
	if all.mismatch != "" {
		return fmt.Errorf("checkpoint: %w: %s", rank.ErrMismatch, all.mismatch)
	}
	m.terminated, m.expired = m.terminated || all.terminated, all.expired
	m.warned, m.warningsSeen = m.warned || all.warned, warnings
	m.stopping = m.stopping || m.terminated && !all.outerUnsaved
	for outer := m.outer; outer != nil && (m.terminated || m.warned); outer = outer.outer {
		outer.schedule.next = 0
	}
	if a == stepping || a == saving {
		m.schedule.adapt(m.step, all.worked)
	}
	if m.store == nil || all.writing {
		return nil
	}
	return m.store.resolveWrite(all.problem)
}

// extremes agrees on the least and the greatest of the survivors' values.
func extremes[T cmp.Ordered](w *rank.World, v T) ([2]T, error) {
	return rank.Allreduce(w, [2]T{v, v}, func(a, b [2]T) [2]T { return [2]T{min(a[0], b[0]), max(a[1], b[1])} })
}
