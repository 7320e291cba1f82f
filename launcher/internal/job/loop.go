package job

import (
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

// A Loop is the one goroutine that owns the state of some launches. Others post functions to it.
type Loop struct {
	posted  chan func()
	stopped chan struct{}
	elapsed func() time.Duration
	clock   *watch.Clock
	tick    time.Duration
}

// NewLoop takes the clock of the time since the job began.
func NewLoop(hangTimeout time.Duration, elapsed func() time.Duration) *Loop {
	tick := watch.Interval(hangTimeout)
	return &Loop{posted: make(chan func(), 1024), stopped: make(chan struct{}), elapsed: elapsed, clock: watch.NewClock(tick), tick: tick}
}

// Now is for the loop's own goroutine.
func (l *Loop) Now() coordinator.Time {
	return coordinator.Time{Elapsed: l.elapsed(), Watched: l.clock.Now()}
}

// Post runs do in the loop, unless that has ended.
func (l *Loop) Post(do func()) {
	select {
	case l.posted <- do:
	case <-l.stopped:
	}
}

// After runs do in the loop, once the delay has passed.
func (l *Loop) After(delay time.Duration, do func()) {
	time.AfterFunc(delay, func() { l.Post(do) })
}

// When runs do in the loop, once the channels have closed.
func (l *Loop) When(do func(), channels ...<-chan struct{}) {
	go func() {
		for _, channel := range channels {
			<-channel
		}
		l.Post(do)
	}()
}

// Run runs what is posted, and tick at intervals. After each it calls step, which returns the
// elapsed time at which it must be called again, or that the loop is over.
func (l *Loop) Run(tick func(watched time.Duration), step func() (wake time.Duration, over bool)) {
	defer close(l.stopped)
	ticks, alarm := time.Tick(l.tick), time.NewTimer(0)
	for {
		select {
		case do := <-l.posted:
			do()
			for range len(l.posted) {
				(<-l.posted)()
			}
		case <-ticks:
			tick(l.clock.Tick())
		case <-alarm.C:
		}
		wake, over := step()
		if over {
			return
		}
		alarm.Reset(wake - l.elapsed())
	}
}
