package scheduler

import (
	"slices"
	"time"
)

const (
	// quickTask is how short a task is for the trip to the scheduler to matter. A rank
	// whose tasks are that short holds spare ones.
	quickTask = 10 * time.Millisecond
	// Patience is how long a rank keeps a spare, so that none is stuck behind a long task.
	Patience = 4 * quickTask
)

// sparesAfter says how many spares a rank should hold, given its last task's time.
//
// What a rank has reported is lost only with its host. So a rank on another host
// gets one for each slot, and a crash repeats at most two. On the launcher's host
// nothing is at stake, and dealing in batches halves the messages.
func (f *farm) sparesAfter(rank int, took time.Duration) int {
	const most = 32
	slots := f.workers[rank].slots
	switch {
	case took >= quickTask:
		return 0
	case !f.scheduler.config.Hosts[rank].Near:
		return slots
	}
	fairShare := (f.plan.Tasks - f.next) / (2 * f.alive)
	return max(slots, min(most, fairShare, int(Patience/2/max(took, time.Microsecond))))
}

// A queue holds the tasks that wait for a rank.
type queue struct {
	// next is the first task that was never dealt.
	next int
	// again holds the tasks that came back, and suspects those among them that a
	// rank died in.
	again, suspects []*task
	// hosts counts the live ranks of each host that has any, and alive all of them.
	hosts map[string]int
	alive int
	// stalled says that congestion has left a rank without work.
	stalled bool
}

func (q *queue) enlist(host string, ranks int) {
	q.alive += ranks
	if q.hosts[host] += ranks; q.hosts[host] == 0 {
		delete(q.hosts, host)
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

// takeFor removes a task that has not failed on the host, or has failed on all.
// It looks only at the first few. The very first suits some live host, so the
// line moves.
func (q *queue) takeFor(host string, line *[]*task) *task {
	const looked = 64
	for i, t := range (*line)[:min(len(*line), looked)] {
		tried := 0
		for _, other := range t.failedOn {
			tried += min(q.hosts[other], 1)
		}
		if tried == len(q.hosts) || !slices.Contains(t.failedOn, host) {
			copy((*line)[1:], (*line)[:i])
			*line = (*line)[1:]
			return t
		}
	}
	return nil
}

// pick chooses a rank's next task, if it is to have one.
func (f *farm) pick(rank int) *task {
	w := &f.workers[rank]
	spare := len(w.held) >= w.slots
	switch {
	case f.stage != dealing, len(w.held) >= w.slots+w.spares:
		return nil
	case spare && len(f.suspects) > 0 && f.alive > 1:
		// A rank with a spare is never empty, as a suspect needs it to be.
		return nil
	case len(w.held) > 0 && w.held[0].crashes > 0:
		// A suspect runs alone, so that the next death is no other task's doing.
		return nil
	case f.congested():
		f.stalled = true
		return nil
	}
	host := f.scheduler.config.Hosts[rank].Name
	takeSuspect := func() *task {
		if len(w.held) > 0 {
			return nil
		}
		return f.takeFor(host, &f.suspects)
	}
	// The last rank is risked only when all else is done.
	if f.alive > 1 {
		if t := takeSuspect(); t != nil {
			return t
		}
	}
	if t := f.takeFor(host, &f.again); t != nil {
		return t
	}
	for ; f.next < f.plan.Tasks; f.next++ {
		if !f.settled[f.next] {
			f.next++
			return &task{label: Label{Task: f.next - 1}}
		}
	}
	return takeSuspect()
}

// give hands a rank one task, and reports whether there was one for it.
func (f *farm) give(rank int, reply *Reply) bool {
	t := f.pick(rank)
	if t != nil {
		f.workers[rank].held = append(f.workers[rank].held, t)
		reply.Tasks = append(reply.Tasks, t.label.Task)
	}
	return t != nil
}

// deal fills one rank, once it has used half its spares.
func (f *farm) deal(rank int) {
	if w := &f.workers[rank]; len(w.held) > w.slots+w.spares/2 {
		return
	}
	var reply Reply
	waiting := f.waiting()
	for f.give(rank, &reply) {
		continue
	}
	if reply.Tasks != nil {
		f.scheduler.reply(rank, reply)
	}
	// Tasks that suit other hosts may have come into view.
	if left := f.waiting(); left > 0 && left < waiting {
		f.dealAll()
	}
}

// dealAll fills every rank, the emptiest first.
func (f *farm) dealAll() {
	f.stalled = false
	replies := make([]Reply, len(f.workers))
	for level, more := 0, true; more; level++ {
		more = false
		for rank := range f.workers {
			if len(f.workers[rank].held) > level || f.give(rank, &replies[rank]) {
				more = true
			}
		}
	}
	for rank, reply := range replies {
		if reply.Tasks != nil {
			f.scheduler.reply(rank, reply)
		}
	}
}

// A pace follows the median time of the tasks that succeeded.
type pace struct {
	times []time.Duration
	// known is how many times the last median was taken from.
	known int
}

// add gives a median from the third time on, whenever the times have grown by a
// tenth, which keeps the cost of sorting in line with their number.
func (p *pace) add(took time.Duration) (median time.Duration, changed bool) {
	const fewest = 3
	if p.times = append(p.times, took); len(p.times) < fewest || len(p.times) <= p.known+p.known/10 {
		return 0, false
	}
	slices.Sort(p.times)
	p.known = len(p.times)
	return p.times[p.known/2], true
}
