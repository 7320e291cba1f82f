package scheduler

import (
	"fmt"
	"slices"
)

// A Halt says when a map begins no more tasks. A count of zero is no limit.
type Halt struct {
	Succeeded, Failed, Ended int
	// Now also stops the tasks that are running.
	Now bool
}

// A tally counts the tasks that have ended in this job.
type tally struct{ succeeded, failed int }

func (h Halt) reached(t tally) bool {
	return h.Succeeded > 0 && t.succeeded >= h.Succeeded || h.Failed > 0 && t.failed >= h.Failed ||
		h.Ended > 0 && t.succeeded+t.failed >= h.Ended
}

// haltWhenDue follows each change of the tally.
func (m *mapState) haltWhenDue() {
	if m.halted || !m.plan.Halt.reached(*m.tally) {
		return
	}
	m.halted = true
	if m.succeeded+m.failed < m.plan.Tasks {
		m.warn(fmt.Sprintf("halting, now that %d succeeded and %d failed", m.tally.succeeded, m.tally.failed))
	}
	for _, h := range m.hosts {
		m.settle(h)
	}
	if m.plan.Halt.Now {
		m.replyAll(Reply{Halt: true})
	}
}

// skipTheRest gives up the unfinished tasks of a halted map, once none is running. They
// are not logged, since nothing has become of them.
func (m *mapState) skipTheRest() {
	if !m.halted || m.succeeded+m.failed == m.plan.Tasks || slices.ContainsFunc(m.workers, func(w *worker) bool { return len(w.tasks) > 0 }) {
		return
	}
	skipped := Outcome{Failure: &Failure{Kind: Halted, Status: statusNone, Text: "halted"}}
	for number, finished := range m.finished {
		if !finished {
			m.setOutcome(number, skipped)
		}
	}
	m.publishInTurn()
}
