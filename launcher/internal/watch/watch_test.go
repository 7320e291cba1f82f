package watch

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestClockLeavesOutStalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewClock(time.Second)
		start := c.lastTick
		for _, step := range []struct{ real, want time.Duration }{
			{time.Second, time.Second},
			{2500 * time.Millisecond, 2500 * time.Millisecond},
			{time.Hour, 4500 * time.Millisecond},
			{time.Hour + time.Second, 5500 * time.Millisecond},
		} {
			time.Sleep(step.real - time.Since(start))
			if before, after := c.Now(), c.Tick(); before != step.want || after != step.want {
				t.Errorf("after %v the clock read %v and ticked to %v, want %v", step.real, before, after, step.want)
			}
		}
	})
}
