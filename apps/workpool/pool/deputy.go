package pool

import (
	"sync/atomic"
	"time"

	"github.com/ftrun/ftrun/internal/goexit"
	"github.com/ftrun/ftrun/rank"
)

// A deputy answers for a rank while its worker is in a long task.
//
// Whoever has the baton may use the phase, the ledger and the bottom of the stack.
// The worker lays it down only for a stride. It is a channel and no mutex because a
// simulated clock stands still while a goroutine waits for a mutex.
type deputy struct {
	baton chan struct{}
	timer *time.Timer
	// serve reports whether it should be called again.
	serve func(waited time.Duration) bool
	// since is when the stride began.
	since    time.Time
	striding atomic.Bool
	// patience is the time before the first look at a stride of quick tasks. One that
	// lasts has most often just lost its core, and looks would take the core from
	// those that have it.
	patience time.Duration
}

// The deputy looks less often as a task goes on, so that it costs little, and the
// wait for it is short beside the task.
const (
	shortestPause = 2 * time.Millisecond
	longestPause  = 20 * time.Millisecond
	pausesPerTask = 64
)

// newDeputy calls fail, with the baton, if a payload's method ends the deputy's
// goroutine. The tasks that it was moving are then lost.
func newDeputy(w *rank.World, serve func(waited time.Duration) bool, fail func(error)) *deputy {
	d := &deputy{baton: make(chan struct{}, 1), patience: engineOf(w).Limits.Patience}
	d.serve = func(waited time.Duration) (again bool) {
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
	d.timer = time.AfterFunc(time.Hour, func() {
		engineOf(w).Mu.AwaitTurn()
		d.look()
	})
	return d
}

// leave begins a stride. A rank that is alone needs no deputy.
func (d *deputy) leave(now time.Time, needed, quick bool) {
	d.since = now
	switch d.striding.Store(true); {
	case needed && quick:
		d.timer.Reset(d.patience)
	case needed:
		d.timer.Reset(shortestPause)
	}
	d.layDown()
}

// resume ends a stride.
func (d *deputy) resume() {
	<-d.baton
	d.striding.Store(false)
}

func (d *deputy) look() {
	served := d.tryBorrow(func() {
		if waited := time.Since(d.since); d.serve(waited) {
			d.timer.Reset(min(shortestPause+waited/pausesPerTask, longestPause))
		}
	})
	if !served && d.striding.Load() {
		d.timer.Reset(shortestPause)
	}
}

// borrow lends the baton to the worker in the middle of a stride.
func (d *deputy) borrow(f func()) {
	<-d.baton
	defer d.layDown()
	f()
}

// tryBorrow is borrow for any goroutine, and fails if someone has the baton.
func (d *deputy) tryBorrow(f func()) bool {
	select {
	case <-d.baton:
		defer d.layDown()
		f()
		return true
	default:
		return false
	}
}

func (d *deputy) layDown() { d.baton <- struct{}{} }
