package scheduler

import (
	"fmt"
	"slices"
	"time"
)

// A mapState is one map: its tasks, who holds them, and how they ended.
type mapState struct {
	*job
	plan    Plan
	stage   stage
	workers []worker
	// absent counts the live ranks that have yet to enter.
	absent int
	queue
	median runningMedian

	outcomes []Outcome
	// finished marks the tasks that need not run again.
	finished          []bool
	succeeded, failed int
	// failures holds the tasks that were given up and published, for a repeat of the map.
	failures map[int]*Failure
	// With KeepOrder, turn is the first task that is not yet published, and early holds
	// the finished tasks that wait for it.
	early  map[int]*task
	turn   int
	writer logWriter
	spool  spool
}

type stage int

const (
	gathering stage = iota
	loading
	assigning
	closing
	over
)

// A worker is a rank's place in a map.
type worker struct {
	// slots is zero until the rank enters, and after its death.
	slots int
	// tasks holds those that it has been assigned, whether or not they have begun.
	tasks []*task
	// prefetch is how many tasks it may hold beyond its slots.
	prefetch int
	// interrupted holds the tasks that it died in, if the user has not been told.
	interrupted []Label
}

// A task exists from when it is first assigned until it is published.
type task struct {
	label Label
	// attempts counts the times that it began, failures those that it ended badly,
	// and crashes those that its rank died and it may have been the cause.
	attempts, failures, crashes int
	failedOn                    []string

	// The remaining fields describe the latest attempt.
	running bool
	host    string
	began   time.Time
	took    time.Duration
	output  [Value]block
	value   []byte
}

func newMapState(s *Scheduler, plan Plan) *mapState {
	m := &mapState{
		job: &s.job, plan: plan, workers: make([]worker, len(s.dead)),
		outcomes: make([]Outcome, plan.Tasks), finished: make([]bool, plan.Tasks), early: map[int]*task{},
		failures: map[int]*Failure{},
		queue:    queue{hosts: map[string]int{}},
		writer:   logWriter{effects: s.effects, last: closed()},
	}
	if s.current != nil {
		// A map that failed may still be closing the log that this one opens.
		m.writer.last = s.current.writer.last
	}
	m.spool = spool{effects: s.effects, failed: m.end}
	for _, dead := range s.dead {
		if !dead {
			m.absent++
		}
	}
	return m
}

func (m *mapState) request(rank int, r Request) {
	w := &m.workers[rank]
	switch {
	case r.Open != nil:
		w.slots = r.Open.Slots
		m.countRanks(m.Hosts[rank].Name, 1)
		m.arrived()
	case r.Fetch != nil:
		m.reply(rank, Reply{Page: m.page(*r.Fetch)})
	case m.stage != assigning:
	case r.Chunk != nil:
		if t := w.find(r.Chunk.Task); t != nil {
			receipt := Reply{Stored: &Chunk{Task: r.Chunk.Task, Stream: r.Chunk.Stream}}
			m.keep(t, r.Chunk.Stream, r.Chunk.Data, func() {
				if m.stage == assigning {
					m.reply(rank, receipt)
				}
			})
		}
	default:
		m.progress(rank, r)
	}
}

// progress takes what a rank has done with its tasks.
func (m *mapState) progress(rank int, r Request) {
	w, waiting := &m.workers[rank], m.waiting()
	if r.End != nil {
		if t := w.release(r.End.Task); t != nil {
			w.prefetch = m.prefetchAfter(rank, r.End.Took)
			m.ended(t, r.End)
		}
	}
	if r.Begin != nil {
		if t := w.find(r.Begin.Task); t != nil {
			t.label, t.running, t.host, t.began = *r.Begin, true, m.Hosts[rank].Name, time.Now()
			t.attempts++
		}
	}
	for _, number := range r.Return {
		if t := w.release(number); t != nil {
			w.prefetch = 0
			m.requeue(t)
		}
	}
	if m.waiting() > waiting {
		m.assignAll()
	}
	m.assign(rank)
	m.closeWhenDone()
}

func (w *worker) find(number int) *task {
	for _, t := range w.tasks {
		if t.label.Task == number {
			return t
		}
	}
	return nil
}

func (w *worker) release(number int) *task {
	t := w.find(number)
	w.tasks = slices.DeleteFunc(w.tasks, func(other *task) bool { return other == t })
	return t
}

// arrived begins the map after the last rank, so that the first to come does not
// take the tasks of the others.
func (m *mapState) arrived() {
	if m.absent--; m.absent > 0 {
		return
	}
	m.stage = loading
	if m.plan.Log == "" {
		m.begin()
		return
	}
	m.openLog()
}

func (m *mapState) begin() {
	m.stage = assigning
	m.publishInTurn()
	m.assignAll()
	m.closeWhenDone()
}

func (m *mapState) keep(t *task, stream Stream, data []byte, stored func()) {
	if stream == Value {
		t.value = append(t.value, data...)
		stored()
	} else {
		m.spool.add(&t.output[stream], data, stored)
	}
}

// discard drops what an attempt has produced.
func (m *mapState) discard(t *task) {
	for stream := range t.output {
		m.spool.free(&t.output[stream])
	}
	t.running, t.value = false, nil
}

func (m *mapState) ended(t *task, e *End) {
	if t.took = e.Took; e.Failure != nil {
		if t.failures++; t.failures < m.plan.Tries {
			if !slices.Contains(t.failedOn, t.host) {
				t.failedOn = append(t.failedOn, t.host)
			}
			m.discard(t)
			m.requeue(t)
			return
		}
	} else if m.plan.Medians > 0 {
		if median, changed := m.median.add(e.Took); changed {
			const longest = float64(1 << 62)
			m.replyAll(Reply{Limit: time.Duration(min(max(float64(median)*m.plan.Medians, 1), longest))})
		}
	}
	for stream, tail := range e.Tails {
		m.keep(t, Stream(stream), tail, func() {})
	}
	m.finish(t, e.Failure)
}

func (m *mapState) crashed(death Death) {
	w := m.workers[death.Rank]
	m.workers[death.Rank] = worker{}
	if w.slots > 0 {
		m.countRanks(m.Hosts[death.Rank].Name, -1)
	} else if m.stage == gathering {
		m.arrived()
	}
	if m.stage != assigning {
		return
	}
	running := 0
	for _, t := range w.tasks {
		if t.running {
			running++
		}
	}
	for _, t := range w.tasks {
		blamed := t.running && !death.Blameless
		if blamed {
			t.crashes++
			m.effects.Warn(fmt.Sprintf("rank %d died while it ran %s", death.Rank, t.label))
		} else if t.running {
			m.workers[death.Rank].interrupted = append(m.workers[death.Rank].interrupted, t.label)
		}
		m.discard(t)
		// Of several tasks, any may be the cause. Each will run alone next time.
		if blamed && running == 1 && t.crashes >= m.plan.Crashes {
			t.took = time.Since(t.began)
			m.finish(t, &Failure{Kind: Crashed, Status: statusCrashed, Text: fmt.Sprintf("it crashed %s (%s)", count(t.crashes, "rank"), death.Cause)})
		} else {
			m.requeue(t)
		}
	}
	m.assignAll()
	m.closeWhenDone()
}

// statusCrashed stands for the exit status that a task that died never gave.
const statusCrashed = -1

func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
