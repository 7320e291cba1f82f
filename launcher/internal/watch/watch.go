// Package watch measures silence for one process that watches another.
package watch

import "time"

// stallTicks is how late a tick may be before the rest counts as a stall.
const stallTicks = 2

// A Clock counts only the time during which its owner was running, so that a
// suspended or starved watcher blames nobody for its own absence. It never runs
// faster than real time.
type Clock struct {
	interval time.Duration
	lastTick time.Time
	atTick   time.Duration
}

// NewClock returns a Clock at zero, whose owner calls Tick once an interval.
func NewClock(interval time.Duration) *Clock {
	return &Clock{interval: interval, lastTick: time.Now()}
}

// Now returns the time watched so far.
func (c *Clock) Now() time.Duration { return c.at(time.Now()) }

// Tick shows that the owner is running, and returns Now.
func (c *Clock) Tick() time.Duration {
	now := time.Now()
	c.atTick, c.lastTick = c.at(now), now
	return c.atTick
}

func (c *Clock) at(now time.Time) time.Duration {
	return c.atTick + min(now.Sub(c.lastTick), stallTicks*c.interval)
}

// Interval returns how often to look at something that may stay silent for limit.
func Interval(limit time.Duration) time.Duration {
	return min(limit/10, 500*time.Millisecond)
}
