package rank

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/goexit"
)

// Main joins the job, runs fn as this process's rank, and exits. Started without
// ftrun, the program is a job of one rank.
//
// An error or a panic in fn is a bug and not a crash: it aborts the whole job, and
// is printed once. The exit status is 1 for an error, unless that has a method
// ExitCode() int as those from WithExitCode do, and 2 for a panic. To end fn's
// goroutine with runtime.Goexit counts as a panic.
func Main(fn func(*World) error) { exit(run(context.Background(), fn, exit)) }

func exit(reported bool, err error) {
	if err == nil {
		os.Exit(0)
	}
	abort := abortFor(err)
	if !reported {
		fmt.Fprintf(os.Stderr, "%s: %s\n%s", filepath.Base(os.Args[0]), abort.Cause, abort.Stack)
	}
	os.Exit(abort.Status)
}

// Run is Main for a program that has more to do afterwards: it returns once every
// rank has finished, or with the error that aborts the job. If ctx ends, blocking
// calls fail with its cause, and so do sends that wait. Under ftrun, Run can be called once.
func Run(ctx context.Context, fn func(*World) error) error {
	_, err := run(ctx, fn, func(bool, error) {})
	return err
}

// run also says whether ftrun has been told of the error. If fn ends the goroutine,
// run cannot return, and passes its results to ended.
func run(ctx context.Context, fn func(*World) error, ended func(reported bool, err error)) (reported bool, err error) {
	a, err := findAgent(ctx)
	if err != nil {
		return false, err
	}
	defer a.close()
	w, err := newWorld(ctx, a.welcome, a)
	if err == nil {
		defer func() {
			w.lock()
			defer w.mu.Unlock()
			w.release()
		}()
		defer w.wakeOn(ctx)()
		goexit.Watch(func() { err = w.live(fn) }, func(e *goexit.Error) {
			switch {
			case !a.ownsProcess:
				// Inside a test, the end of the rank's goroutine is its crash.
			case e.IsCrash() && !a.alone():
				_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			default:
				a.send(control.FromRank{Abort: abortFor(e)})
				ended(!a.alone(), e)
			}
		})
	}
	if err != nil {
		a.send(control.FromRank{Abort: abortFor(err)})
	}
	return !a.alone(), err
}

func (w *World) live(fn func(*World) error) (err error) {
	if err := w.start(); err != nil {
		return err
	}
	defer func() {
		if value := recover(); value != nil {
			err = &panicError{value: fmt.Sprint(value), stack: panicStack()}
		}
		w.clock.Pause()
	}()
	if err := fn(w); err != nil {
		return err
	}
	return w.finish()
}

func (w *World) start() error {
	w.lock()
	defer w.mu.Unlock()
	if !w.agent.alone() {
		w.agent.serve(w)
		if err := w.join(); err != nil {
			return err
		}
	}
	w.life.advance(running)
	w.mail.sendAtOnce = true
	return nil
}

// finish keeps the rank in the protocol until no other can need it.
func (w *World) finish() error {
	w.lock()
	defer w.mu.Unlock()
	if err := w.usable(); err != nil {
		return err
	}
	if p, ok := w.steps.open.(*phase); ok && !p.running {
		return fmt.Errorf("%w: the function returned without calling Run on its %v", ErrBusy, w.call)
	}
	if w.call.name != "" {
		return fmt.Errorf("%w: the function returned in the middle of %v", ErrBusy, w.call)
	}
	report := &control.Returned{Lost: w.roster.lost, HasResult: w.result != nil}
	if report.HasResult {
		report.Result = *w.result
	}
	if len(report.Result) > control.MaxResultBytes {
		return fmt.Errorf("%w: the result has %d bytes, and the limit is %d", ErrTooLarge, len(report.Result), control.MaxResultBytes)
	}
	if w.agent.alone() {
		if err := w.agent.local.close(); err != nil {
			return err
		}
		_, err := os.Stdout.WriteString(report.Result)
		return err
	}
	w.life.advance(returned)
	w.call = call{name: "finished"}
	w.mesh.Flush()
	w.mail.Close()
	for rank, p := range w.roster.peers {
		if p.watching {
			w.signal(rank, kindFinished)
		}
	}
	w.steps.finish()
	w.observer.wait(w.call)
	if report.Status = w.status(); w.agent.ownsProcess {
		report.PeakBytes = peakBytes()
	}
	w.agent.send(control.FromRank{Returned: report})
	for !w.life.broken() {
		w.mesh.Wait()
	}
	if cause := context.Cause(w.life.ctx); cause != errReturned { //nolint:errorlint // only release gives this very error
		return cause
	}
	return nil
}

// release ends the rank's part in the job.
func (w *World) release() {
	w.life.advance(released)
	w.steps.server.stop()
	w.mesh.Close()
}

// kill does to a rank inside a test what a signal does to a process.
func (w *World) kill() {
	w.life.killed = true
	w.life.end(errKilled)
	w.release()
	w.agent.close()
}

type panicError struct{ value, stack string }

// panicStack returns the goroutine's stack without the frames that recover.
func panicStack() string {
	goroutine, frames, _ := strings.Cut(string(debug.Stack()), "\n")
	if i := strings.Index(frames, "\npanic("); i >= 0 {
		frames = frames[i+1:]
	}
	return goroutine + "\n" + frames
}

func (e *panicError) Error() string { return "panic: " + e.value }

// Stack is for package ranktest, which shows it.
func (e *panicError) Stack() string { return e.stack }

func abortFor(err error) *control.Abort {
	// The cause must fit in a control message, whatever the program put in it.
	const maxCauseBytes = 64 << 10
	cause := err.Error()
	abort := &control.Abort{Status: 1, Cause: cause[:min(len(cause), maxCauseBytes)]}
	var panicked *panicError
	var exited *goexit.Error
	var coded interface{ ExitCode() int }
	switch {
	case errors.As(err, &panicked):
		abort.Status, abort.Stack = 2, panicked.stack
	case errors.As(err, &exited):
		abort.Status, abort.Stack = 2, exited.Frames
	case errors.As(err, &coded) && coded.ExitCode() > 0 && coded.ExitCode() < 256:
		abort.Status = coded.ExitCode()
	case IsCrash(err):
		abort.Cause = "the program did not recover: " + abort.Cause
	}
	return abort
}
