package takeover

import (
	"iter"
	"sync"
	"time"
)

// A thread is a coroutine that runs blocking code, such as package jobdir's, in simulated time.
type thread struct {
	owner *process
	// work is nil while the thread is idle.
	work, done func()
	// resume runs it until it sleeps or its work is done.
	resume, stop func()
	yield        func(struct{}) bool
}

// threads are reused, since a new one has to grow its stack.
type threads struct {
	all, idle []*thread
	current   *thread
	// stopping makes every sleep fail, so that the work returns.
	stopping bool
}

// block runs work in a thread of the process, and then done as an event. Done never runs
// inside the caller.
func (p *process) block(work, done func()) {
	p.schedule(p.now, p, func() {
		t := p.threads.take()
		t.owner, t.work, t.done = p, work, done
		t.resume()
	})
}

func (all *threads) take() *thread {
	if last := len(all.idle) - 1; last >= 0 {
		t := all.idle[last]
		all.idle = all.idle[:last]
		return t
	}
	t := &thread{}
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		for t.yield = yield; ; {
			t.work()
			if t.work = nil; !yield(struct{}{}) {
				return
			}
		}
	})
	t.stop, t.resume = stop, func() {
		all.current = t
		if next(); t.work == nil {
			all.idle = append(all.idle, t)
			t.done()
		}
	}
	all.all = append(all.all, t)
	return t
}

// sleepUntil is for the work of a thread. It reports whether the run goes on.
func (w *world) sleepUntil(at time.Duration) bool {
	if w.threads.stopping {
		return false
	}
	t := w.threads.current
	w.schedule(at, t.owner, t.resume)
	return t.yield(struct{}{})
}

// hold is sleepUntil, but for a sleep that the functions in held can cut short.
func (w *world) hold(until time.Duration) bool {
	t := w.threads.current
	resume := sync.OnceFunc(func() { w.schedule(w.now, t.owner, t.resume) })
	w.held = append(w.held, resume)
	w.schedule(until, nil, resume)
	return t.yield(struct{}{})
}

func (all *threads) stopAll() {
	all.stopping = true
	for _, t := range all.all {
		t.stop()
	}
}
