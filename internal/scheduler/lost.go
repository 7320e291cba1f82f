package scheduler

import "slices"

// lost reports whether all the ranks that have entered the map are dead, while the job goes
// on. A job without any live rank is ending, and leaves its maps to Unfinished and Close. A farm
// waits for the ranks of further launches.
func (m *mapState) lost() bool { return m.alive == 0 && m != m.farm && slices.Contains(m.dead, false) }

// abandon ends a map that is lost, so that other ranks can take up its log. If it was still
// gathering, the ranks that have yet to come open a new one.
func (m *mapState) abandon() {
	if m.stage == assigning {
		m.publishEarly()
		m.printUnfinished()
		m.warn("a map has lost all its ranks, with " + m.standing())
	}
	m.writer.close(false, m.logClosed)
	m.end(nil)
}

// publishEarly publishes the finished tasks that wait, except those that are held and whose
// turn has not come. A later map prints those in order, but would run the others again.
func (m *mapState) publishEarly() {
	for number, inTurn := m.turn, true; number < m.plan.Tasks; number++ {
		inTurn = inTurn && m.finished[number]
		if t := m.early[number]; t != nil && (inTurn || !t.held) {
			delete(m.early, number)
			m.publish(t)
		}
	}
}
