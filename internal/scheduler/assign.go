package scheduler

import (
	"slices"
	"time"
)

const (
	// quickTask is how short a task must be for the round trip to the scheduler to matter.
	// A rank whose tasks are that short is assigned more than it has slots for.
	quickTask = 10 * time.Millisecond
	// PrefetchTimeout is how long a rank keeps such a prefetched task before it returns
	// it, so that none is stuck behind a long one.
	PrefetchTimeout = 4 * quickTask
)

// prefetchAfter says how many tasks a rank should prefetch, given its last task's time.
//
// Results on their way to the scheduler are lost only if the rank's host is. A remote rank
// prefetches one task for each slot, so losing its host repeats at most two for each. A rank
// on the launcher's host has no such risk, and larger batches halve the messages.
func (m *mapState) prefetchAfter(w *worker, took time.Duration) int {
	const most = 32
	switch {
	case took >= quickTask, m.plan.Halt != Halt{}, w.draining:
		return 0
	case !m.Hosts[w.rank].Near:
		return w.slots
	}
	fairShare := (m.plan.Tasks - m.next) / (2 * m.alive)
	return max(w.slots, min(most, fairShare, int(PrefetchTimeout/2/max(took, time.Microsecond))))
}

// A queue holds the tasks that wait for a rank.
type queue struct {
	// next is the first task that was never assigned.
	next int
	// queued marks later ones that an earlier launch has left among the suspects.
	queued map[int]bool
	// again holds the tasks that came back, and suspects those among them that a
	// rank died in.
	again, suspects []*task
	// hosts holds each host of the map's ranks once.
	hosts []*hostState
	// alive counts the live ranks that have entered, and take tasks.
	alive int
	// stalled says that congestion, or a pause of its host, has left a rank without work.
	stalled bool
}

func (q *queue) countRank(w *worker, change int) {
	if !w.draining {
		q.alive += change
		w.host.ranks += change
	}
}

func (q *queue) waiting() int { return len(q.again) + len(q.suspects) }

func (q *queue) requeue(t *task) {
	if t.crashes > 0 {
		q.suspects = append(q.suspects, t)
	} else {
		q.again = append(q.again, t)
	}
}

// takeFor removes a task that has not failed on the host, or has failed on all usable ones.
// It looks only at the first few. That starves none, since the first task always suits
// some usable host.
func (q *queue) takeFor(host *hostState, list *[]*task) *task {
	const looked = 64
	if !host.usable() {
		return nil
	}
	for i, t := range (*list)[:min(len(*list), looked)] {
		untried := func(h *hostState) bool { return h.usable() && !slices.Contains(t.failedOn, h) }
		if untried(host) || !slices.ContainsFunc(q.hosts, untried) {
			copy((*list)[1:], (*list)[:i])
			*list = (*list)[1:]
			return t
		}
	}
	return nil
}

// pick chooses a rank's next task, if it is to have one.
func (m *mapState) pick(w *worker) *task {
	prefetching := len(w.tasks) >= w.slots
	switch {
	case m.stage != assigning, m.halted, w.host.paused, w.draining, len(w.tasks) >= w.slots+w.prefetch:
		return nil
	case prefetching && len(m.suspects) > 0 && m.alive > 1:
		// A suspect needs an idle rank, and one that prefetches never becomes idle.
		return nil
	case len(w.tasks) > 0 && w.tasks[0].crashes > 0:
		// A suspect runs alone, so that the next death is no other task's doing.
		return nil
	case m.congested():
		m.stalled = true
		return nil
	}
	takeSuspect := func() *task {
		if len(w.tasks) > 0 {
			return nil
		}
		return m.takeFor(w.host, &m.suspects)
	}
	// The last live rank runs a suspect only when no other task is left.
	if m.alive > 1 {
		if t := takeSuspect(); t != nil {
			return t
		}
	}
	if t := m.takeFor(w.host, &m.again); t != nil {
		return t
	}
	for ; m.next < m.plan.Tasks; m.next++ {
		if !m.finished[m.next] && !m.queued[m.next] {
			m.next++
			return &task{label: Label{Task: m.next - 1}}
		}
	}
	return takeSuspect()
}

// give hands a rank one task, and reports whether there was one for it.
func (m *mapState) give(w *worker, reply *Reply) bool {
	t := m.pick(w)
	if t != nil {
		w.tasks = append(w.tasks, t)
		reply.Tasks = append(reply.Tasks, t.label.Task)
	}
	return t != nil
}

// assign fills one rank, once it has used half its prefetched tasks.
func (m *mapState) assign(w *worker) {
	if len(w.tasks) > w.slots+w.prefetch/2 {
		return
	}
	var reply Reply
	waiting := m.waiting()
	for m.give(w, &reply) {
		continue
	}
	if reply.Tasks != nil {
		m.reply(w.rank, reply)
	}
	// takeFor may now reach tasks that suit other hosts.
	if left := m.waiting(); left > 0 && left < waiting {
		m.assignAll()
	}
}

// assignAll fills every rank, the emptiest first.
func (m *mapState) assignAll() {
	m.stalled = false
	replies := make([]Reply, len(m.workers))
	for level, more := 0, true; more; level++ {
		more = false
		for i, w := range m.workers {
			if len(w.tasks) > level || m.give(w, &replies[i]) {
				more = true
			}
		}
	}
	for i, reply := range replies {
		if reply.Tasks != nil {
			m.reply(m.workers[i].rank, reply)
		}
	}
}

// A runningMedian follows the median time of the tasks that succeeded.
type runningMedian struct {
	times []time.Duration
	// known is how many times the last median was taken from.
	known int
}

// add gives a median from the third time on, whenever the times have grown by a
// tenth, which keeps the cost of sorting in line with their number.
func (r *runningMedian) add(took time.Duration) (median time.Duration, changed bool) {
	const fewest = 3
	if r.times = append(r.times, took); len(r.times) < fewest || len(r.times) <= r.known+r.known/10 {
		return 0, false
	}
	slices.Sort(r.times)
	r.known = len(r.times)
	return r.times[r.known/2], true
}
