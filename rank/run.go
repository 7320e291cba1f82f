package rank

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"

	"github.com/ftrun/ftrun/comm"
	"github.com/ftrun/ftrun/internal/control"
)

// Main joins the job, runs fn as this process's rank, and exits. Started without
// ftrun, the program is a job of one rank.
//
// An error or a panic in fn is a bug and not a crash: it aborts the whole job, and
// is printed once. The exit status is 1 for an error, unless that has a method
// ExitCode() int as those from WithExitCode do, and 2 for a panic.
func Main(fn func(*World) error) {
	reported, err := run(context.Background(), fn)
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
// calls fail with its cause. Under ftrun, Run can be called once.
func Run(ctx context.Context, fn func(*World) error) error {
	_, err := run(ctx, fn)
	return err
}

// run also says whether ftrun has been told of the error.
func run(ctx context.Context, fn func(*World) error) (reported bool, err error) {
	a, err := findAgent(ctx)
	if err != nil {
		return false, err
	}
	defer a.close()
	welcome := &control.Welcome{Size: 1, LocalSize: 1}
	if a != nil {
		if welcome, err = a.greet(); err != nil {
			return false, err
		}
	}
	w, err := newWorld(welcome, a)
	if err == nil {
		defer w.locked(w.release)
		defer context.AfterFunc(ctx, func() { w.locked(func() { _ = w.fail(context.Cause(ctx)) }) })()
		err = w.live(ctx, welcome, fn)
	}
	if err != nil {
		a.send(control.FromRank{Abort: abortFor(err)})
	}
	return a != nil, err
}

func (w *World) live(ctx context.Context, welcome *control.Welcome, fn func(*World) error) (err error) {
	if w.agent != nil {
		go w.agent.listen(w)
		go w.agent.beat(w, welcome.Heartbeat)
		if err := w.join(ctx, welcome.Listen); err != nil {
			return err
		}
	}
	defer func() {
		if value := recover(); value != nil {
			err = &panicError{value: fmt.Sprint(value), stack: panicStack()}
		}
	}()
	w.locked(func() { w.sendAtOnce, w.fuse = true, control.GuestFrom(ctx).Fuse })
	if err := fn(w); err != nil {
		return err
	}
	return w.finish()
}

func (w *World) join(ctx context.Context, ip string) error {
	a := w.agent
	w.mu.Lock()
	defer w.mu.Unlock()
	port, err := w.mesh.Listen(ip)
	if err != nil {
		return err
	}
	a.send(control.FromRank{Listening: port})
	directory, err := expect(ctx, w, a.directory)
	if err != nil {
		return err
	}
	if err := directory.Check(w.size); err != nil {
		return err
	}
	w.directory = directory
	peers := make([]comm.Endpoint, w.size)
	for rank := range peers {
		host, port := directory.Find(rank)
		peers[rank] = comm.Endpoint{Addresses: directory.Hosts[host].Addresses, Port: port}
	}
	if err := w.mesh.Connect(ctx, peers); err != nil {
		return err
	}
	a.send(control.FromRank{Joined: true})
	_, err = expect(ctx, w, a.start)
	return err
}

// expect waits for the agent's next step of joining.
func expect[T any](ctx context.Context, w *World, from chan T) (v T, err error) {
	w.unlocked(func() {
		select {
		case v = <-from:
		case <-w.agent.gone:
			err = errKilled
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	})
	return v, err
}

// finish keeps the rank in the protocol until no other can need it.
func (w *World) finish() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.usable(); err != nil {
		return err
	}
	if w.phase != nil && !w.phase.running {
		return fmt.Errorf("%w: the function returned without calling Run on its %v", ErrBusy, w.call)
	}
	if w.call.name != "" {
		return fmt.Errorf("%w: the function returned in the middle of %v", ErrBusy, w.call)
	}
	returned := &control.Returned{Lost: w.lost, HasResult: w.result != nil}
	if returned.HasResult {
		returned.Result = *w.result
	}
	if len(returned.Result) > control.MaxResultBytes {
		return fmt.Errorf("%w: the result has %d bytes, and the limit is %d", ErrTooLarge, len(returned.Result), control.MaxResultBytes)
	}
	if w.agent == nil {
		if err := w.clerk.local.Close(); err != nil {
			return err
		}
		_, err := os.Stdout.WriteString(returned.Result)
		return err
	}
	w.finished, w.call = true, call{name: "finished"}
	w.mesh.Flush()
	w.routeEarly()
	for rank := range w.peers {
		if w.discardLetters(rank); w.peers[rank].watching {
			w.signal(rank, kindFinished)
		}
	}
	w.node.Finish(effects{w})
	w.setWaiting(true)
	returned.Status, returned.PeakBytes = w.status(), peakBytes()
	w.agent.send(control.FromRank{Returned: returned})
	for !w.released && w.broken == nil {
		w.mesh.Wait()
	}
	return w.broken
}

func (w *World) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

// release ends the rank's part in the job.
func (w *World) release() {
	w.released, w.finished = true, true
	w.end()
	w.mesh.Close()
}

// kill does to a rank inside a test what a signal does to a process.
func (w *World) kill() {
	w.broken = errKilled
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
	var coded interface{ ExitCode() int }
	switch {
	case errors.As(err, &panicked):
		abort.Status, abort.Stack = 2, panicked.stack
	case errors.As(err, &coded) && coded.ExitCode() > 0 && coded.ExitCode() < 256:
		abort.Status = coded.ExitCode()
	case IsCrash(err):
		abort.Cause = "the program did not recover: " + abort.Cause
	}
	return abort
}
