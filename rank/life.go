package rank

import (
	"context"
	"errors"
	"fmt"
	"runtime"
)

// A stage is how far a rank has come.
type stage uint8

const (
	// joining lasts until every rank has made its first links.
	joining stage = iota
	// running is the program's function.
	running
	// returned keeps the rank in the protocol until no other can need it.
	returned
	// released has no links left. It may follow any stage.
	released
)

// A life is a rank's stage, and the reason why it cannot go on, if it has one.
type life struct {
	stage stage
	// ctx ends with the context of Run, at the first failure, and on release.
	ctx context.Context
	end context.CancelCauseFunc
	// killed is only ever set inside a test.
	killed bool
}

var (
	errReturned = fmt.Errorf("%w: the World was used after its function returned", ErrFinished)
	errKilled   = errors.New("rank was killed")
)

func newLife(parent context.Context) life {
	ctx, end := context.WithCancelCause(parent)
	return life{stage: joining, ctx: ctx, end: end}
}

// advance moves on to the next stage, or to the last.
func (l *life) advance(to stage) {
	if to != l.stage+1 && to != released {
		panic(fmt.Sprintf("rank: stage %d cannot follow stage %d", to, l.stage))
	}
	if l.stage = to; to == released {
		l.end(errReturned)
	}
}

// broken reports whether the rank can make no further call.
func (l *life) broken() bool { return l.ctx.Err() != nil }

// check returns why the program cannot use its World, if so. It ends the goroutine
// of a killed rank, so its callers must unlock by defer.
func (l *life) check() error {
	switch {
	case l.killed:
		runtime.Goexit()
	case l.broken():
		return context.Cause(l.ctx)
	case l.stage >= returned:
		return errReturned
	}
	return nil
}
