package engine

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/goexit"
	"github.com/ftrun/ftrun/internal/process"
)

// Main is rank.Main.
func Main(crashes CrashErrors, fn func(*Handle) error) {
	exit := func(reported bool, err error) {
		if err == nil {
			os.Exit(0)
		}
		abort := crashes.abortFor(err)
		if !reported {
			fmt.Fprintf(os.Stderr, "%s: %s\n%s", filepath.Base(os.Args[0]), abort.Cause, abort.Stack)
		}
		os.Exit(abort.Status)
	}
	exit(Run(context.Background(), crashes, fn, exit))
}

// Run is rank.Run, and also says whether ftrun has been told of the error. If fn ends the
// goroutine, Run cannot return, and passes its results to ended.
func Run(ctx context.Context, crashes CrashErrors, fn func(*Handle) error, ended func(reported bool, err error)) (reported bool, err error) {
	inProcess := control.InProcessFrom(ctx)
	a, err := connectAgent(inProcess.Conn)
	if err != nil {
		return false, err
	}
	defer a.close()
	e, err := newEngine(ctx, a, inProcess, crashes)
	if err == nil {
		defer func() {
			e.Mu.Enter()
			defer e.Mu.Unlock()
			e.Lifecycle.release()
			// A map that was cut short must not keep its log from the process's next job.
			_ = e.Service.closeLocal()
		}()
		defer e.Lifecycle.wakeOn(ctx)()
		goexit.Watch(func() { err = e.run(fn) }, func(exited *goexit.Error) {
			switch {
			case !a.OwnsProcess:
				// For an in-process rank, the end of its goroutine is its crash.
			case exited.IsCrash() && !a.Alone():
				process.Kill()
			default:
				a.send(control.FromRank{Abort: crashes.abortFor(exited)})
				ended(!a.Alone(), exited)
			}
		})
	}
	if err != nil {
		a.send(control.FromRank{Abort: crashes.abortFor(err)})
	}
	return !a.Alone(), err
}

func (e *Engine) run(fn func(*Handle) error) (err error) {
	if err := e.join(); err != nil {
		return err
	}
	defer func() {
		if value := recover(); value != nil {
			err = &panicError{value: fmt.Sprint(value), stack: panicStack()}
		}
		e.Mu.AwaitTurn()
	}()
	if err := fn(e.newHandle()); err != nil {
		return err
	}
	return e.finish()
}

// finish keeps the rank in the protocol until no other can need it.
func (e *Engine) finish() error {
	e.Mu.Enter()
	defer e.Mu.Unlock()
	if err := e.checkIdle(); err != nil {
		return err
	}
	report := &control.Returned{Lost: e.Calls.Lost, HasResult: e.Result != nil}
	if report.HasResult {
		report.Result = *e.Result
	}
	if len(report.Result) > control.MaxResultBytes {
		return fmt.Errorf("%w: the result has %d bytes, and the limit is %d", ErrTooLarge, len(report.Result), control.MaxResultBytes)
	}
	if e.Agent.Alone() {
		if err := e.Service.closeLocal(); err != nil {
			return err
		}
		_, err := os.Stdout.WriteString(report.Result)
		return err
	}
	e.Lifecycle.stage = returned
	e.Calls.current = call{name: "finished"}
	e.retire()
	e.Observer.wait(e.Calls.current)
	if report.Status = e.status(); e.Agent.OwnsProcess {
		report.PeakBytes = peakBytes()
	}
	e.Agent.send(control.FromRank{Returned: report})
	for !e.Lifecycle.Broken() {
		e.mesh.Wait()
	}
	if cause := context.Cause(e.Lifecycle.ctx); cause != errReturned { //nolint:errorlint // only release gives this very error
		return cause
	}
	return nil
}

// checkIdle comes when the function of a job or a team has returned.
func (e *Engine) checkIdle() error {
	switch err := e.Lifecycle.usable(); {
	case err != nil:
		return err
	case e.steps.phase != nil && !e.steps.phase.running:
		return fmt.Errorf("%w: the function returned without calling Run on its %v", ErrBusy, e.Calls.current)
	case e.Calls.current.name != "":
		return fmt.Errorf("%w: the function returned in the middle of %v", ErrBusy, e.Calls.current)
	case e.Calls.requests > 0:
		return fmt.Errorf("%w: the function returned without calling Wait on a request from StartAllreduce", ErrBusy)
	}
	return nil
}

// retire follows checkIdle. The engine then answers the other ranks by itself.
func (e *Engine) retire() {
	e.Mail.close()
	e.steps.finish()
}

// peakBytes returns the most memory that the process has held, or zero.
func peakBytes() uint64 {
	if runtime.GOOS != "linux" {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
		return uint64(usage.Maxrss)
	}
	// On Linux, getrusage would include the agent's memory from before exec.
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes uint64
	_, _ = fmt.Sscan(rest, &kibibytes)
	return kibibytes << 10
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

// A TracedError is a failure of a program in another language, with that language's account of
// where it happened.
type TracedError struct {
	Err       error
	Traceback string
}

func (e *TracedError) Error() string { return e.Err.Error() }
func (e *TracedError) Unwrap() error { return e.Err }

func (c CrashErrors) abortFor(err error) *control.Abort {
	// The cause must fit in a control message, whatever the program put in it.
	const maxCauseBytes = 64 << 10
	cause := err.Error()
	abort := &control.Abort{Status: 1, Cause: cause[:min(len(cause), maxCauseBytes)]}
	var panicked *panicError
	var exited *goexit.Error
	var coded interface{ ExitCode() int }
	if traced, ok := errors.AsType[*TracedError](err); ok {
		abort.Stack = traced.Traceback[max(0, len(traced.Traceback)-maxCauseBytes):]
	}
	switch {
	case errors.As(err, &panicked):
		abort.Status, abort.Stack = 2, panicked.stack
	case errors.As(err, &exited):
		abort.Status, abort.Stack = 2, exited.Frames
	case errors.As(err, &coded) && coded.ExitCode() > 0 && coded.ExitCode() < 256:
		abort.Status = coded.ExitCode()
	case c.Is(err):
		abort.Cause, abort.ByCrash = "the program did not recover: "+abort.Cause, true
	}
	return abort
}
