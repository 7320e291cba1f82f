package pool

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ftrun/ftrun/internal/goexit"
	"github.com/ftrun/ftrun/internal/scheduler"
)

const (
	// timeoutGrace is how long a task has to return once its context has ended.
	timeoutGrace = 2 * time.Second
	// The exit statuses in the log, for errors that have none. The first is timeout(1)'s.
	statusTimedOut, statusFailed = 124, 1
)

// An attempt is one run of a map's task.
type attempt struct {
	task    int
	began   time.Time
	streams [scheduler.Streams]taskStream
	// ctx is the task's. It ends with a timeLimitError or ErrHalted as its cause, or with the attempt.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// release ends the attempt, and all that waits for it.
	release func()
	// finishing is set by the task's end or by its being left behind, whichever is first.
	finishing atomic.Bool
	// stopwatch is nil for a task without a time limit.
	stopwatch *stopwatch
}

// A timeLimitError is the error of a task that has passed it.
type timeLimitError time.Duration

func (l timeLimitError) Error() string {
	return fmt.Sprintf("timed out after %v", time.Duration(l).Round(time.Microsecond))
}

func (timeLimitError) Unwrap() error { return ErrTimeout }

type attemptKey struct{}

func newAttempt(parent context.Context, task int, send func(*scheduler.Chunk)) *attempt {
	a := &attempt{task: task, began: time.Now()}
	life, end := context.WithCancel(context.WithValue(parent, attemptKey{}, a))
	a.ctx, a.cancel = context.WithCancelCause(life)
	a.release = end
	for stream := range scheduler.Streams {
		s := &a.streams[stream]
		s.life, s.room.L = life, &s.mu
		s.send = func(data []byte, keep bool) {
			send(&scheduler.Chunk{Task: task, Stream: stream, Data: data, Keep: keep})
		}
	}
	return a
}

// limitTime comes before run. It takes the job's limit and the scheduler's, or zero for none.
func (a *attempt) limitTime(fixed, relative time.Duration) {
	a.stopwatch = startStopwatch(fixed, relative, func(limit time.Duration) { a.cancel(timeLimitError(limit)) })
	release, stop := a.release, func() {}
	if fixed > 0 {
		var ended context.Context
		ended, stop = context.WithCancel(a.ctx)
		a.ctx = deadlineContext{a.ctx, ended, a.stopwatch}
	}
	a.release = func() {
		release()
		stop()
		a.stopwatch.stop()
	}
}

// run does the task and reports its end, which is sooner if it must be left behind.
// If the task asks for a crash, run calls that and reports nothing.
func (a *attempt) run(task func(context.Context) ([]byte, error), awaitTurn func(), report func(scheduler.End), crash func()) {
	stop := context.AfterFunc(a.ctx, func() {
		if cause := context.Cause(a.ctx); errors.Is(cause, ErrTimeout) || errors.Is(cause, ErrHalted) {
			// The nanoseconds keep two such timers from racing in a simulation.
			time.AfterFunc(timeoutGrace+time.Duration(1+a.task%1024), func() { a.finish(time.Since(a.began), a.interruption(), report) })
		}
	})
	conclude := func(value []byte, failure *scheduler.Failure) {
		took := time.Since(a.began)
		awaitTurn()
		switch {
		case !stop() || a.ctx.Err() != nil:
			failure = a.interruption()
		case failure == nil && len(value) > scheduler.MaxValueBytes:
			failure = failureOf(fmt.Errorf("its result takes %d bytes, and the limit is %d", len(value), scheduler.MaxValueBytes))
		case failure == nil:
			_, err := a.streams[scheduler.Value].Write(value)
			failure = failureOf(err)
		}
		a.finish(took, failure, report)
	}
	goexit.Watch(func() { conclude(a.guard(task)) }, func(e *goexit.Error) {
		if e.IsCrash() {
			crash()
		} else {
			conclude(nil, a.failAt(e, e.Frames))
		}
	})
}

// interruption is the failure of an attempt whose context has ended.
func (a *attempt) interruption() *scheduler.Failure {
	cause := context.Cause(a.ctx)
	if errors.Is(cause, ErrHalted) {
		return &scheduler.Failure{Kind: scheduler.Halted, Status: statusFailed, Text: "stopped by the halt"}
	}
	return failureOf(cause)
}

// guard runs all of the program's code, which includes the methods of a task's error.
func (a *attempt) guard(task func(context.Context) ([]byte, error)) (value []byte, failure *scheduler.Failure) {
	defer func() {
		if cause := recover(); cause != nil {
			_, frames, _ := strings.Cut(string(debug.Stack()), "\npanic(")
			failure = a.failAt(fmt.Errorf("panic: %v", cause), "panic("+frames)
		}
	}()
	value, err := task(a.ctx)
	return value, failureOf(err)
}

// failAt writes err to the task's standard error, with the frames down to this
// package's call of the task.
func (a *attempt) failAt(err error, frames string) *scheduler.Failure {
	frames, _, _ = strings.Cut(frames, "\n"+reflect.TypeFor[attempt]().PkgPath()+".")
	fmt.Fprintf(&a.streams[scheduler.Stderr], "%v\n\n%s\n", err, frames)
	return failureOf(err)
}

func failureOf(err error) *scheduler.Failure {
	if err == nil {
		return nil
	}
	failure := &scheduler.Failure{Kind: scheduler.Failed, Status: statusFailed, Text: clipText(err.Error())}
	var coded interface{ ExitCode() int }
	if _, late := errors.AsType[timeLimitError](err); late {
		failure.Kind, failure.Status = scheduler.TimedOut, statusTimedOut
	} else if errors.As(err, &coded) && coded.ExitCode() > 0 {
		failure.Status = coded.ExitCode()
	}
	return failure
}

func (a *attempt) finish(took time.Duration, failure *scheduler.Failure, report func(scheduler.End)) {
	if a.finishing.Swap(true) {
		return
	}
	end := scheduler.End{Task: a.task, Took: took, Failure: failure}
	for stream := range a.streams {
		end.Tails[stream] = a.streams[stream].close()
	}
	report(end)
}
