// Package clock declares the timers and waits of a rank, so that a simulation can
// decide when each goroutine runs.
package clock

import (
	"sync"
	"time"
)

// A Clock serves one rank.
type Clock interface {
	// AfterFunc is time.AfterFunc. f may take locks, and must wait for nothing else.
	AfterFunc(delay time.Duration, f func()) Timer
	NewCond(sync.Locker) Cond
	// Pause comes before taking the rank's lock in a goroutine that was not woken by
	// the Clock or by a poll. A simulation waits there for the goroutine's turn.
	Pause()
}

// A Timer is what AfterFunc returns.
type Timer interface {
	Stop() bool
	Reset(time.Duration) bool
}

// A Cond is a sync.Cond.
type Cond interface {
	Wait()
	Broadcast()
}

// Real is the Clock of the Go runtime.
type Real struct{}

// AfterFunc implements Clock.
func (Real) AfterFunc(delay time.Duration, f func()) Timer { return time.AfterFunc(delay, f) }

// NewCond implements Clock.
func (Real) NewCond(lock sync.Locker) Cond { return sync.NewCond(lock) }

// Pause implements Clock.
func (Real) Pause() {}
