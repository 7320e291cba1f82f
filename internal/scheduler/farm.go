package scheduler

import (
	"fmt"
	"slices"
	"time"
)

// A farm is one map: its tasks, who holds them, and how they ended.
type farm struct {
	scheduler *Scheduler
	effects   Effects
	plan      Plan
	stage     stage
	workers   []worker
	// absent counts the live ranks that have yet to enter.
	absent int
	queue
	pace pace

	outcomes []Outcome
	// settled marks the tasks that need not run again.
	settled           []bool
	succeeded, failed int
	// failures holds the tasks that were given up and published, for a repeat of the map.
	failures map[int]*Failure
	// early holds settled tasks that wait for turn, the first not yet published.
	early  map[int]*task
	turn   int
	scribe scribe
	spool  spool
}

type stage int

const (
	gathering stage = iota
	loading
	dealing
	closing
	over
)

// A worker is a rank's place in a farm.
type worker struct {
	// slots is zero until the rank enters, and after its death.
	slots int
	held  []*task
	// spares is how many tasks it may hold beyond its slots.
	spares int
	// cutShort holds the tasks that it died in, if the user has not been told.
	cutShort []Label
}

// A task exists from when it is first dealt until it is published.
type task struct {
	label Label
	// attempts counts the times that it began, failures those that it ended badly,
	// and crashes those that its rank died and it may have been the cause.
	attempts, failures, crashes int
	failedOn                    []string

	// What follows is of the latest attempt.
	running bool
	host    string
	began   time.Time
	took    time.Duration
	output  [Value]block
	value   []byte
}

func newFarm(d *Scheduler, plan Plan) *farm {
	f := &farm{
		scheduler: d, effects: d.effects, plan: plan, workers: make([]worker, len(d.dead)),
		outcomes: make([]Outcome, plan.Tasks), settled: make([]bool, plan.Tasks), early: map[int]*task{},
		failures: map[int]*Failure{},
		queue:    queue{hosts: map[string]int{}},
		scribe:   scribe{effects: d.effects, last: closed()},
	}
	if d.farm != nil {
		// A map that failed may still be closing the log that this one opens.
		f.scribe.last = d.farm.scribe.last
	}
	f.spool = spool{effects: d.effects, failed: f.end}
	for _, dead := range d.dead {
		if !dead {
			f.absent++
		}
	}
	return f
}

func (f *farm) request(rank int, r Request) {
	w := &f.workers[rank]
	switch {
	case r.Open != nil:
		w.slots = r.Open.Slots
		f.enlist(f.scheduler.config.Hosts[rank].Name, 1)
		f.arrived()
	case r.Fetch != nil:
		f.scheduler.reply(rank, Reply{Page: f.page(*r.Fetch)})
	case f.stage != dealing:
	case r.Chunk != nil:
		if t := w.find(r.Chunk.Task); t != nil {
			receipt := Reply{Stored: &Chunk{Task: r.Chunk.Task, Stream: r.Chunk.Stream}}
			f.keep(t, r.Chunk.Stream, r.Chunk.Data, func() {
				if f.stage == dealing {
					f.scheduler.reply(rank, receipt)
				}
			})
		}
	default:
		f.progress(rank, r)
	}
}

// progress takes what a rank has done with its tasks.
func (f *farm) progress(rank int, r Request) {
	w, waiting := &f.workers[rank], f.waiting()
	if r.End != nil {
		if t := w.release(r.End.Task); t != nil {
			w.spares = f.sparesAfter(rank, r.End.Took)
			f.ended(t, r.End)
		}
	}
	if r.Begin != nil {
		if t := w.find(r.Begin.Task); t != nil {
			t.label, t.running, t.host, t.began = *r.Begin, true, f.scheduler.config.Hosts[rank].Name, time.Now()
			t.attempts++
		}
	}
	for _, number := range r.Return {
		if t := w.release(number); t != nil {
			w.spares = 0
			f.requeue(t)
		}
	}
	if f.waiting() > waiting {
		f.dealAll()
	}
	f.deal(rank)
	f.closeWhenDone()
}

func (w *worker) find(number int) *task {
	for _, t := range w.held {
		if t.label.Task == number {
			return t
		}
	}
	return nil
}

func (w *worker) release(number int) *task {
	t := w.find(number)
	w.held = slices.DeleteFunc(w.held, func(other *task) bool { return other == t })
	return t
}

// arrived begins the map after the last rank, so that the first to come does not
// take the tasks of the others.
func (f *farm) arrived() {
	if f.absent--; f.absent > 0 {
		return
	}
	f.stage = loading
	if f.plan.Log == "" {
		f.begin()
		return
	}
	f.openLog()
}

func (f *farm) begin() {
	f.stage = dealing
	f.publishInTurn()
	f.dealAll()
	f.closeWhenDone()
}

func (f *farm) keep(t *task, stream Stream, data []byte, stored func()) {
	if stream == Value {
		t.value = append(t.value, data...)
		stored()
	} else {
		f.spool.add(&t.output[stream], data, stored)
	}
}

// discard drops what an attempt has produced.
func (f *farm) discard(t *task) {
	for stream := range t.output {
		f.spool.free(&t.output[stream])
	}
	t.running, t.value = false, nil
}

func (f *farm) ended(t *task, e *End) {
	if t.took = e.Took; e.Failure != nil {
		if t.failures++; t.failures < f.plan.Tries {
			if !slices.Contains(t.failedOn, t.host) {
				t.failedOn = append(t.failedOn, t.host)
			}
			f.discard(t)
			f.requeue(t)
			return
		}
	} else if f.plan.Medians > 0 {
		if median, changed := f.pace.add(e.Took); changed {
			const longest = float64(1 << 62)
			f.tellAll(Reply{Limit: time.Duration(min(max(float64(median)*f.plan.Medians, 1), longest))})
		}
	}
	for stream, tail := range e.Tails {
		f.keep(t, Stream(stream), tail, func() {})
	}
	f.settle(t, e.Failure)
}

func (f *farm) crashed(death Death) {
	w := f.workers[death.Rank]
	f.workers[death.Rank] = worker{}
	if w.slots > 0 {
		f.enlist(f.scheduler.config.Hosts[death.Rank].Name, -1)
	} else if f.stage == gathering {
		f.arrived()
	}
	if f.stage != dealing {
		return
	}
	running := 0
	for _, t := range w.held {
		if t.running {
			running++
		}
	}
	for _, t := range w.held {
		blamed := t.running && !death.Blameless
		if blamed {
			t.crashes++
			f.effects.Warn(fmt.Sprintf("rank %d died while it ran %s", death.Rank, t.label))
		} else if t.running {
			f.workers[death.Rank].cutShort = append(f.workers[death.Rank].cutShort, t.label)
		}
		f.discard(t)
		// Of several tasks, any may be the cause. Each will run alone next time.
		if blamed && running == 1 && t.crashes >= f.plan.Crashes {
			t.took = time.Since(t.began)
			f.settle(t, &Failure{Kind: Crashed, Status: statusCrashed, Text: fmt.Sprintf("it crashed %s (%s)", count(t.crashes, "rank"), death.Cause)})
		} else {
			f.requeue(t)
		}
	}
	f.dealAll()
	f.closeWhenDone()
}

// statusCrashed stands for the exit status that a task that died never gave.
const statusCrashed = -1

func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
