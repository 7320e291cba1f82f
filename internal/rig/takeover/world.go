package takeover

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/rig/simdisk"
)

// A world is one run: its time, its events, and all that they act on.
type world struct {
	Scenario
	timing jobdir.Timing
	// tick is how often members, heads, agents and watchdogs look at their clocks.
	tick   time.Duration
	random *rand.Rand

	now time.Duration
	// events is a heap, and scheduled counts all that it has held.
	events    []event
	scheduled uint64
	threads   threads

	hosts     []*host
	directory directory
	// disk holds a farm's log, and stored what a program that saves has written.
	disk   *simdisk.Disk
	stored storedWork
	// aimedLeft is how many faults may still strike at delicate moments.
	aimedLeft int
	// held holds the claims that are late, and may arrive at such a moment.
	held           []func()
	onceWorkBegins func()
	oracle         oracle

	transcript io.Writer
	reached    Reached
	err        error
}

// An event runs in a process, or outside all if that is nil. Those of one time keep their order.
type event struct {
	at     time.Duration
	number uint64
	in     *process
	run    func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.number < other.number
}

// schedule and next are container/heap without its allocations.
func (w *world) schedule(at time.Duration, in *process, run func()) {
	w.scheduled++
	w.events = append(w.events, event{max(at, w.now), w.scheduled, in, run})
	for h, i := w.events, len(w.events)-1; i > 0 && h[i].before(&h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
}

func (w *world) next() event {
	first, last := w.events[0], len(w.events)-1
	w.events[0], w.events = w.events[last], w.events[:last]
	for h, i, child := w.events, 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].before(&h[child]) {
			child++
		}
		if !h[child].before(&h[i]) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return first
}

func (w *world) after(delay time.Duration, run func()) { w.schedule(w.now+delay, nil, run) }

// runUntil reports whether the events have run out by then.
func (w *world) runUntil(limit time.Duration) bool {
	const mostEvents = 2_000_000
	for w.err == nil && len(w.events) > 0 && w.events[0].at <= limit {
		e := w.next()
		if w.now = e.at; e.in == nil {
			e.run()
		} else {
			e.in.do(e.run)
		}
		if w.scheduled > mostEvents {
			w.fail("the job is busy without end")
		}
	}
	return len(w.events) == 0
}

func (w *world) log(format string, args ...any) {
	if w.transcript != nil {
		fmt.Fprintf(w.transcript, "%9.4f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) fail(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf("at %v, %s", w.now.Round(time.Millisecond), fmt.Sprintf(format, args...))
		w.log("FAILURE: "+format, args...)
	}
}

func (w *world) reach(s Situation) { w.reached[s]++ }

func (w *world) chance(p float64) bool { return p > 0 && w.random.Float64() < p }

func (w *world) upTo(longest time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(longest) + 1))
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func timingOf(lease time.Duration) jobdir.Timing {
	c := coordinator.Config{HangTimeout: lease}
	return jobdir.Timing{Lease: c.Lease(), Expiry: c.Expiry()}
}
