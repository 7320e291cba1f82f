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
	h := new(Handle)
	e := h.Engine()
	if err = e.init(ctx, a, inProcess, crashes); err == nil {
		defer func() {
			e.Mu.Enter()
			defer e.Mu.Unlock()
			e.Lifecycle.release()
			// A map that was cut short must not keep its log from the process's next job.
			_ = e.Service.closeLocal()
		}()
		defer e.Lifecycle.wakeOn(ctx)()
		goexit.Watch(func() { err = h.run(fn) }, func(exited *goexit.Error) {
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

func (h *Handle) run(fn func(*Handle) error) (err error) {
	if err := h.engine.join(); err != nil {
		return err
	}
	defer func() {
		if value := recover(); value != nil {
			err = &panicError{value: fmt.Sprint(value), stack: panicStack()}
		}
		h.engine.Mu.AwaitTurn()
	}()
	if err := fn(h); err != nil {
		return err
	}
	return h.engine.finish()
}

// finish keeps the rank in the protocol until no other can need it.
func (e *Engine) finish() error {
	e.Mu.Enter()
	defer e.Mu.Unlock()
	if err := e.Lifecycle.usable(); err != nil {
		return err
	}
	if p := e.steps.phase; p != nil && !p.running {
		return fmt.Errorf("%w: the function returned without calling Run on its %v", ErrBusy, e.Calls.current)
	}
	if e.Calls.current.name != "" {
		return fmt.Errorf("%w: the function returned in the middle of %v", ErrBusy, e.Calls.current)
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
	e.Mail.close()
	e.steps.finish()
	e.Observer.wait(e.Calls.current)
	if report.Status = e.status(); e.Agent.OwnsProcess {
		report.PeakBytes = peakBytes()
	}
	e.Agent.send(control.FromRank{Returned: report})
	for !e.Lifecycle.Broken() {
		e.Mesh.Wait()
	}
	if cause := context.Cause(e.Lifecycle.ctx); cause != errReturned { //nolint:errorlint // only release gives this very error
		return cause
	}
	return nil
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

func (c CrashErrors) abortFor(err error) *control.Abort {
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
	case c.Is(err):
		abort.Cause = "the program did not recover: " + abort.Cause
	}
	return abort
}
