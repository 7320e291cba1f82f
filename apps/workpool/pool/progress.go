package pool

import (
	"sync/atomic"
	"time"

	"github.com/ftrun/ftrun/internal/goexit"
	"github.com/ftrun/ftrun/rank"
)

// A progress is the progress goroutine, which answers other ranks while this one's
// worker is in a long task.
type progress struct {
	// lock guards the phase, the transfer table and the bottom of the stack. The worker
	// holds it except while it runs a batch of tasks. It is a channel, full when free,
	// because a simulated clock stands still while a goroutine waits for a mutex.
	lock  chan struct{}
	timer *time.Timer
	// serve reports whether it should be called again.
	serve func(waited time.Duration) bool
	// since is when the batch began.
	since   time.Time
	inBatch atomic.Bool
	// firstDelay is the time before the first poll in a batch of quick tasks. One that
	// lasts has most often just lost its core, and polls would take the core from
	// those that have it.
	firstDelay time.Duration
}

// The goroutine polls less often as a task goes on, so that it costs little, and the
// wait for it is short beside the task.
const (
	shortestPause = 2 * time.Millisecond
	longestPause  = 20 * time.Millisecond
	pausesPerTask = 64
)

// newProgress calls fail, with the lock held, if a payload's method ends the progress
// goroutine. The tasks that it was moving are then lost.
func newProgress(w *rank.World, serve func(waited time.Duration) bool, fail func(error)) *progress {
	p := &progress{lock: make(chan struct{}, 1), firstDelay: engineOf(w).Limits.Patience}
	p.serve = func(waited time.Duration) (again bool) {
		goexit.Watch(func() { again = serve(waited) }, func(e *goexit.Error) {
			select {
			case <-engineOf(w).Lifecycle.Ended():
				// That is how the goroutines of a killed rank end.
			default:
				fail(e)
			}
		})
		return again
	}
	p.timer = time.AfterFunc(time.Hour, func() {
		engineOf(w).Mu.AwaitTurn()
		p.poll()
	})
	return p
}

// beginBatch releases the lock. A rank that is alone needs no progress goroutine.
func (p *progress) beginBatch(now time.Time, needed, quick bool) {
	p.since = now
	switch p.inBatch.Store(true); {
	case needed && quick:
		p.timer.Reset(p.firstDelay)
	case needed:
		p.timer.Reset(shortestPause)
	}
	p.unlock()
}

// endBatch takes the lock back.
func (p *progress) endBatch() {
	<-p.lock
	p.inBatch.Store(false)
}

func (p *progress) poll() {
	served := p.tryWithLock(func() {
		if waited := time.Since(p.since); p.serve(waited) {
			p.timer.Reset(min(shortestPause+waited/pausesPerTask, longestPause))
		}
	})
	if !served && p.inBatch.Load() {
		p.timer.Reset(shortestPause)
	}
}

// withLock is for the worker in the middle of a batch.
func (p *progress) withLock(f func()) {
	<-p.lock
	defer p.unlock()
	f()
}

// tryWithLock is withLock for any goroutine, and fails if the lock is held.
func (p *progress) tryWithLock(f func()) bool {
	select {
	case <-p.lock:
		defer p.unlock()
		f()
		return true
	default:
		return false
	}
}

func (p *progress) unlock() { p.lock <- struct{}{} }
