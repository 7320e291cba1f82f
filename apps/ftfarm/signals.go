package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
)

// A forwarder passes a rank's signals on to its command.
//
// SIGTERM, SIGINT and SIGHUP stop the rank. It waits until all of its command's processes
// have ended, and then dies of the signal without reporting the command. So whatever status
// that gives, it has not succeeded, and runs again in this job or when the job resumes.
type forwarder struct {
	guard *guard
	// stop holds the first signal that stops the rank, until the rank dies of it.
	stop chan os.Signal

	// mu guards what follows, and is held while a command starts.
	mu sync.Mutex
	// ctx is that of the running command, or nil.
	ctx       context.Context
	processes processSet
	stopping  syscall.Signal
}

var stopSignals = []os.Signal{syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP}

func newForwarder(mark string) (f *forwarder, err error) {
	f = &forwarder{stop: make(chan os.Signal, 1)}
	caught := slices.DeleteFunc(slices.Clone(stopSignals), signal.Ignored)
	interrupted := func() {}
	if signal.Ignored(syscall.SIGINT) {
		// Under LSF the rank ignores the SIGINT that every process gets, and SIGTERM comes
		// later. A command may catch the first and exit with 0, so the guard listens for it.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGINT)
		defer signal.Ignore(syscall.SIGINT)
		interrupted = func() {
			select {
			case f.stop <- syscall.SIGTERM:
			default:
			}
		}
	}
	if f.guard, err = startGuard(mark, interrupted); err != nil {
		return nil, fmt.Errorf("cannot start the guard of the commands: %w", err)
	}
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGXCPU)
	for _, s := range caught {
		signal.Notify(signals, s)
		signal.Notify(f.stop, s)
	}
	go func() {
		for s := range signals {
			f.forward(s.(syscall.Signal))
		}
	}()
	return f, nil
}

func (f *forwarder) forward(s syscall.Signal) {
	stops := slices.Contains(stopSignals, os.Signal(s))
	f.mu.Lock()
	ctx, again := f.ctx, stops && f.stopping == s
	if stops && f.stopping == 0 {
		f.stopping = s
	}
	if stops && ctx == nil || again && s == syscall.SIGINT {
		// Without ftrun, nothing but a second Ctrl-C ends the wait.
		die(f.stopping)
	}
	f.mu.Unlock()
	if ctx == nil {
		return
	}
	if stops {
		// This may wait for a slow reader of the output, and the command must not.
		go pool.KeepOutput(ctx)
	}
	if f.guard.got(s) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctx == ctx && stops {
		f.processes.ask(s)
	} else if f.ctx == ctx {
		f.processes.warn(s)
	}
}

// begin starts a command, unless the rank is to stop.
func (f *forwarder) begin(ctx context.Context, start func() (processSet, error)) (processes processSet, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dieIfStopped()
	if f.processes, err = start(); err == nil {
		f.ctx = ctx
	}
	return f.processes, err
}

// stopped reports whether the rank has got a signal to stop, even if only just.
func (f *forwarder) stopped() bool {
	// Stop returns only once the runtime has delivered the signals that it holds.
	unused := make(chan os.Signal, 1)
	signal.Notify(unused, syscall.SIGUSR1)
	signal.Stop(unused)
	return len(f.stop) > 0
}

// end follows the last process of a command. It returns only if the command is to be reported.
func (f *forwarder) end(ctx context.Context) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.stop) > 0 {
		pool.KeepOutput(ctx)
	}
	f.dieIfStopped()
	f.ctx = nil
}

func (f *forwarder) dieIfStopped() {
	if len(f.stop) > 0 {
		die((<-f.stop).(syscall.Signal))
	}
}

// die ends the process as the signal would have, which ftrun takes for a crash and not for a bug.
func die(s syscall.Signal) {
	signal.Reset(s)
	_ = syscall.Kill(os.Getpid(), s)
	time.Sleep(time.Second)
	// The first process of a PID namespace is spared its own signals.
	os.Exit(statusSignal + int(s))
}
