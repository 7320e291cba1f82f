package engine

import (
	"context"
	"errors"
	"fmt"
	"runtime"

	"github.com/ftrun/ftrun/internal/mesh"
)

// A stage is how far a rank has come.
type stage uint8

const (
	// running lasts until the program's function returns.
	running stage = iota
	// returned keeps the rank in the protocol until no other can need it.
	returned
	// released has no links left. It may follow any stage.
	released
)

// A Lifecycle is a rank's stage, and the reason why it cannot go on, if it has one.
type Lifecycle struct {
	mu    *Mutex
	agent *Agent
	mesh  *mesh.Mesh
	// stopTimers ends what the engines do by themselves.
	stopTimers func()

	stage stage
	// ctx ends with the context of Run, at the first failure, and on release.
	ctx context.Context
	end context.CancelCauseFunc
	// alive and killed are only ever set for an in-process rank.
	alive  func() bool
	killed bool
}

var (
	errReturned = fmt.Errorf("%w: the World was used after its function returned", ErrFinished)
	errKilled   = errors.New("rank was killed")
)

// Broken reports whether the rank can make no further call.
func (l *Lifecycle) Broken() bool { return l.ctx.Err() != nil }

// Ended is closed once the rank is Broken. It needs no lock.
func (l *Lifecycle) Ended() <-chan struct{} { return l.ctx.Done() }

// check returns why the program cannot use its World, if so. It ends the goroutine
// of a killed rank, so its callers must unlock by defer.
func (l *Lifecycle) check() error {
	switch {
	case l.killed:
		runtime.Goexit()
	case l.Broken():
		return context.Cause(l.ctx)
	case l.stage >= returned:
		return errReturned
	}
	return nil
}

// usable is check at a point where a test may kill the rank.
func (l *Lifecycle) usable() error {
	if l.alive != nil && !l.killed && !l.alive() {
		l.kill()
	}
	return l.check()
}

// Fail breaks the rank. The others cannot go on with it, so the job must abort. Fail
// returns the first error that broke it.
func (l *Lifecycle) Fail(err error) error {
	l.end(err)
	l.mesh.Wake()
	return context.Cause(l.ctx)
}

// wakeOn makes waits return when ctx ends, until stop is called.
func (l *Lifecycle) wakeOn(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() {
		l.mu.Enter()
		defer l.mu.Unlock()
		l.mesh.Wake()
	})
}

// release ends the rank's part in the job.
func (l *Lifecycle) release() {
	l.stage = released
	l.end(errReturned)
	l.stopTimers()
	l.mesh.Close()
}

// kill does to an in-process rank what a signal does to a process.
func (l *Lifecycle) kill() {
	l.killed = true
	l.end(errKilled)
	l.release()
	l.agent.close()
}
