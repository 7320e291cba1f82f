package scheduler

import (
	"fmt"
	"slices"
)

// setOutcome is called once for each task.
func (m *mapState) setOutcome(number int, outcome Outcome) {
	if m.outcomes[number], m.finished[number] = outcome, true; outcome.Failure == nil {
		m.succeeded++
	} else {
		m.failed++
	}
}

// finish ends a task for good, and publishes it now or when its turn comes.
func (m *mapState) finish(t *task, failure *Failure) {
	number, outcome := t.label.Task, Outcome{Failure: failure}
	if failure == nil {
		outcome.Value = t.value
		m.tally.succeeded++
	} else {
		m.tally.failed++
	}
	m.setOutcome(number, outcome)
	m.dropKept(number)
	defer m.haltWhenDue()
	if !m.plan.KeepOrder {
		m.publish(t)
		return
	}
	m.early[number] = t
	if m.publishInTurn(); m.early[number] != nil {
		m.hold(t)
		m.commitWaiting(t)
	}
}

// publishInTurn goes on as far as the order, and the log writer's backlog, allow.
func (m *mapState) publishInTurn() {
	for ; len(m.early) > 0 && m.finished[m.turn] && !m.congested(); m.turn++ {
		if t := m.early[m.turn]; t != nil {
			delete(m.early, m.turn)
			m.publish(t)
		}
	}
}

func (m *mapState) publish(t *task) {
	outcome := m.outcomes[t.label.Task]
	publish := m.writer.publish
	if m.ledgerName != "" {
		publish = m.commit
	}
	publish(t, outcome, func(err error) {
		m.discard(t)
		m.written(err)
	})
	if failure := outcome.Failure; failure != nil {
		m.failures[t.label.Task] = failure
		tries := ""
		if t.failures > 1 {
			tries = fmt.Sprintf(" %d times", t.failures)
		}
		where := ""
		if failure.Kind != Crashed && slices.ContainsFunc(m.Hosts, func(h Host) bool { return h.Name != t.host }) {
			where = ", on host " + t.host
		}
		m.warn(fmt.Sprintf("%s failed%s: %s%s", t.label, tries, failure.Text, where))
	}
}

// congested says that the reader of the output, or the disk, is far behind.
func (m *mapState) congested() bool {
	const maxBacklog = 256
	return m.writer.backlog >= maxBacklog
}

// written follows a step of the log writer, and resumes what congestion has held back.
func (m *mapState) written(err error) {
	if err != nil {
		m.end(err)
	}
	if m.stage != assigning {
		return
	}
	if m.publishInTurn(); m.stalled {
		m.assignAll()
	}
	m.closeWhenDone()
}

func (m *mapState) closeWhenDone() {
	if m.stage != assigning {
		return
	}
	if m.skipTheRest(); m.succeeded+m.failed == m.plan.Tasks && len(m.early) == 0 && m.writer.backlog == 0 {
		m.stage = closing
		m.writer.close(true, m.logClosed)
	}
}

// logClosed ends the map. If no rank is left to hear of an error, the user does.
func (m *mapState) logClosed(err error) {
	if err != nil && m.lost() {
		m.warn(err.Error())
	}
	m.end(err)
}

// end tells the ranks that the map is over. Its writer gets no more steps after that.
func (m *mapState) end(err error) {
	if m.stage == over {
		return
	}
	m.stage = over
	if m.lastReply.Over = true; err != nil {
		m.lastReply.Error = err.Error()
	}
	m.writer.close(false, func(error) {})
	m.spool.close(m.writer.last)
	m.replyAll(m.lastReply)
}

func (m *mapState) replyAll(r Reply) {
	for _, w := range m.workers {
		if w.slots > 0 {
			m.reply(w.rank, r)
		}
	}
}

func (m *mapState) page(first int) *Page {
	const pageBytes, outcomeBytes = 1 << 20, 64
	end := first
	for size := 0; end < len(m.outcomes) && size < pageBytes; end++ {
		o := m.outcomes[end]
		if size += outcomeBytes + len(o.Value); o.Failure != nil {
			size += len(o.Failure.Text)
		}
	}
	return &Page{m.outcomes[first:end]}
}
