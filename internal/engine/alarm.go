package engine

import (
	"sync/atomic"
	"time"

	"github.com/ftrun/ftrun/internal/clock"
)

// An Alarm tells a loop that some time has passed, for far less than it costs to read the clock.
// One goroutine uses it, with or without the lock.
type Alarm struct {
	rung  atomic.Bool
	armed bool
	delay time.Duration
	clock clock.Clock
	timer clock.Timer
}

// NewAlarm returns one that rings a delay after Arm.
func (e *Engine) NewAlarm(delay time.Duration) Alarm { return Alarm{delay: delay, clock: e.clock} }

// Rung reports whether the alarm has rung since the last Silence.
func (a *Alarm) Rung() bool { return a.rung.Load() }

// Arm starts the delay, unless that is running or the alarm has rung.
func (a *Alarm) Arm() {
	switch {
	case a.armed:
	case a.timer == nil:
		a.timer = a.clock.AfterFunc(a.delay, func() { a.rung.Store(true) })
	default:
		a.timer.Reset(a.delay)
	}
	a.armed = true
}

// Silence reports whether the alarm has rung. If so, it can be armed again.
func (a *Alarm) Silence() bool {
	if !a.rung.Load() {
		return false
	}
	a.rung.Store(false)
	a.armed = false
	return true
}
