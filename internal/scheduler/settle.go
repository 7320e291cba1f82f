package scheduler

import "fmt"

// settle gives a task its one outcome.
func (f *farm) settle(t *task, failure *Failure) {
	number := t.label.Task
	if f.settled[number] = true; failure == nil {
		f.outcomes[number].Value = t.value
		f.succeeded++
	} else {
		f.outcomes[number].Failure = failure
		f.failed++
	}
	if !f.plan.KeepOrder {
		f.publish(t)
		return
	}
	f.early[number] = t
	if f.publishInTurn(); f.early[number] != nil {
		f.hold(t)
	}
}

// publishInTurn goes on as far as the order, and the scribe's backlog, allow.
func (f *farm) publishInTurn() {
	for ; len(f.early) > 0 && f.settled[f.turn] && !f.congested(); f.turn++ {
		if t := f.early[f.turn]; t != nil {
			delete(f.early, f.turn)
			f.publish(t)
		}
	}
}

func (f *farm) publish(t *task) {
	outcome := f.outcomes[t.label.Task]
	f.scribe.publish(t, outcome, func(err error) {
		f.discard(t)
		f.written(err)
	})
	if failure := outcome.Failure; failure != nil {
		f.failures[t.label.Task] = failure
		tries := ""
		if t.failures > 1 {
			tries = fmt.Sprintf(" %d times", t.failures)
		}
		f.effects.Warn(fmt.Sprintf("%s failed%s: %s", t.label, tries, failure.Text))
	}
}

// congested says that the reader of the output, or the disk, is far behind.
func (f *farm) congested() bool {
	const maxBacklog = 256
	return f.scribe.backlog >= maxBacklog
}

// written follows a step of the scribe, and takes up what congestion has held back.
func (f *farm) written(err error) {
	if err != nil {
		f.end(err)
	}
	if f.stage != dealing {
		return
	}
	if f.publishInTurn(); f.stalled {
		f.dealAll()
	}
	f.closeWhenDone()
}

func (f *farm) closeWhenDone() {
	if f.stage == dealing && f.succeeded+f.failed == f.plan.Tasks && len(f.early) == 0 && f.scribe.backlog == 0 {
		f.stage = closing
		f.scribe.close(true, f.end)
	}
}

// end lets the ranks go.
func (f *farm) end(err error) {
	if f.stage == over {
		return
	}
	f.stage = over
	reply := Reply{Over: true}
	if err != nil {
		reply.Error = err.Error()
	}
	f.scribe.close(false, func(error) {})
	f.spool.close(f.scribe.last)
	f.tellAll(reply)
}

func (f *farm) tellAll(r Reply) {
	for rank, w := range f.workers {
		if w.slots > 0 {
			f.scheduler.reply(rank, r)
		}
	}
}

func (f *farm) page(first int) *Page {
	const pageBytes, outcomeBytes = 1 << 20, 64
	end := first
	for size := 0; end < len(f.outcomes) && size < pageBytes; end++ {
		o := f.outcomes[end]
		if size += outcomeBytes + len(o.Value); o.Failure != nil {
			size += len(o.Failure.Text)
		}
	}
	return &Page{f.outcomes[first:end]}
}
