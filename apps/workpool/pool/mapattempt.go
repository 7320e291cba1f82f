package pool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"runtime/debug"
	"strings"
	"sync"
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
	// ctx is the task's. It ends with a timeLimitError as its cause, or with the attempt.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// release ends the attempt, and all that waits for it.
	release func()
	// finishing is set by the task's end or by its being left behind, whichever is first.
	finishing atomic.Bool
	// limitTimer enforces the scheduler's limit. It belongs to the mapper's goroutine.
	limitTimer *time.Timer
}

// A timeLimitError is the error of a task that has passed it.
type timeLimitError time.Duration

func (l timeLimitError) Error() string {
	return fmt.Sprintf("timed out after %v", time.Duration(l).Round(time.Microsecond))
}

func (timeLimitError) Unwrap() error { return ErrTimeout }

type attemptKey struct{}

// Output returns the standard output and error of the map's task that was given
// ctx. What it writes there appears whole when it ends, and once: that of an
// attempt that is repeated is dropped. Outside a task they are the process's own.
func Output(ctx context.Context) (stdout, stderr io.Writer) {
	if a, ok := ctx.Value(attemptKey{}).(*attempt); ok {
		return &a.streams[scheduler.Stdout], &a.streams[scheduler.Stderr]
	}
	return os.Stdout, os.Stderr
}

func newAttempt(parent context.Context, task int, timeout time.Duration, send func(*scheduler.Chunk)) *attempt {
	a := &attempt{task: task, began: time.Now()}
	life, end := context.WithCancel(context.WithValue(parent, attemptKey{}, a))
	a.ctx, a.cancel = context.WithCancelCause(life)
	stop := func() {}
	if timeout > 0 {
		a.ctx, stop = context.WithTimeoutCause(a.ctx, timeout, timeLimitError(timeout))
	}
	a.release = func() {
		end()
		if stop(); a.limitTimer != nil {
			a.limitTimer.Stop()
		}
	}
	for stream := range scheduler.Streams {
		s := &a.streams[stream]
		s.life, s.send = life, func(data []byte) { send(&scheduler.Chunk{Task: task, Stream: stream, Data: data}) }
		s.room.L = &s.mu
	}
	return a
}

func (a *attempt) limitTo(limit time.Duration) {
	if a.limitTimer != nil {
		a.limitTimer.Stop()
	}
	a.limitTimer = time.AfterFunc(time.Until(a.began.Add(limit)), func() { a.cancel(timeLimitError(limit)) })
}

// run does the task and reports its end, which is sooner if it must be left behind.
// If the task asks for a crash, run calls that and reports nothing.
func (a *attempt) run(task func(context.Context) ([]byte, error), awaitTurn func(), report func(scheduler.End), crash func()) {
	stop := context.AfterFunc(a.ctx, func() {
		if cause := context.Cause(a.ctx); errors.Is(cause, ErrTimeout) {
			// The nanoseconds keep two such timers from racing in a simulation.
			time.AfterFunc(timeoutGrace+time.Duration(1+a.task%1024), func() { a.finish(time.Since(a.began), failureOf(cause), report) })
		}
	})
	conclude := func(value []byte, failure *scheduler.Failure) {
		took := time.Since(a.began)
		awaitTurn()
		switch {
		case !stop() || a.ctx.Err() != nil:
			failure = failureOf(context.Cause(a.ctx))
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

// A taskStream sends what a task writes to the scheduler, a chunk at a time, and the
// next only when the scheduler has stored the last. It is safe for concurrent use.
type taskStream struct {
	life context.Context
	send func(data []byte)

	mu   sync.Mutex
	room sync.Cond
	tail []byte
	// sending says that a chunk is on its way.
	sending, closed bool
}

func (s *taskStream) Write(data []byte) (written int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for written < len(data) {
		switch {
		case s.closed || s.life.Err() != nil:
			return written, errors.New("pool: the task has ended")
		case len(s.tail) < scheduler.ChunkBytes:
			n := min(len(data)-written, scheduler.ChunkBytes-len(s.tail))
			s.tail = append(s.tail, data[written:written+n]...)
			written += n
		case s.sending:
			s.wait()
		default:
			s.send(s.tail)
			s.tail, s.sending = make([]byte, 0, scheduler.ChunkBytes), true
		}
	}
	return written, nil
}

// wait returns when the scheduler has stored a chunk, or never will.
func (s *taskStream) wait() {
	defer context.AfterFunc(s.life, s.stored)()
	s.room.Wait()
}

func (s *taskStream) stored() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sending = false
	s.room.Broadcast()
}

// close returns what has not been sent. It waits for the last receipt, which
// another attempt at the task could otherwise take for its own.
func (s *taskStream) close() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for s.sending {
		s.wait()
	}
	return s.tail
}
