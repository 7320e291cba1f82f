package pool

import (
	"context"
	"errors"
	"sync"
	"time"
)

// lapTime is the most that one stop of the process can add to a stopwatch.
const lapTime = 50 * time.Millisecond

// A stopwatch enforces a task's time limits. It counts in short laps, and a lap that ends
// far too late counts only as planned: the process was stopped or frozen, which no signal
// need announce.
type stopwatch struct {
	expire func(limit time.Duration)

	mu sync.Mutex
	// fixed is the job's limit and relative the scheduler's. Zero is none.
	fixed, relative time.Duration
	// counted is the time before the present lap, which began at lapBegan and should last lap.
	counted, lap time.Duration
	lapBegan     time.Time
	timer        *time.Timer
	stopped      bool
}

func startStopwatch(fixed, relative time.Duration, expire func(limit time.Duration)) *stopwatch {
	w := &stopwatch{fixed: fixed, expire: expire, lapBegan: time.Now()}
	w.limitTo(relative)
	return w
}

func (w *stopwatch) limitTo(relative time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.relative = relative
	w.nextLap()
}

func (w *stopwatch) endLap() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.nextLap()
}

func (w *stopwatch) nextLap() {
	if w.stopped {
		return
	}
	now := time.Now()
	if took := now.Sub(w.lapBegan); took <= w.lap+lapTime {
		w.counted += took
	} else {
		w.counted += w.lap
	}
	w.lapBegan, w.lap = now, lapTime
	for _, limit := range []time.Duration{w.fixed, w.relative} {
		if limit > 0 && w.counted >= limit {
			w.stopped = true
			w.expire(limit)
			return
		} else if limit > 0 {
			w.lap = min(w.lap, limit-w.counted)
		}
	}
	if w.timer == nil {
		w.timer = time.AfterFunc(w.lap, w.endLap)
	} else {
		w.timer.Reset(w.lap)
	}
}

func (w *stopwatch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped = true; w.timer != nil {
		w.timer.Stop()
	}
}

// A deadlineContext behaves as one from context.WithTimeout, but for a deadline that
// moves when the process is stopped.
type deadlineContext struct {
	context.Context
	// ended follows Context. Its own Done channel makes derived contexts ask Err for
	// their error, instead of taking that of Context.
	ended     context.Context
	stopwatch *stopwatch
}

func (c deadlineContext) Done() <-chan struct{} { return c.ended.Done() }

func (c deadlineContext) Err() error {
	err := c.ended.Err()
	if err != nil && errors.Is(context.Cause(c.Context), ErrTimeout) {
		return context.DeadlineExceeded
	}
	return err
}

func (c deadlineContext) Deadline() (time.Time, bool) {
	w := c.stopwatch
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.lapBegan.Add(w.fixed - w.counted), true
}

// AfterFunc spares each derived context a goroutine.
func (c deadlineContext) AfterFunc(f func()) (stop func() bool) { return context.AfterFunc(c.ended, f) }
