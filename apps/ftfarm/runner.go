package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

const (
	// termGrace is the time between SIGTERM and SIGKILL after a time-out or a halt, as in
	// GNU parallel.
	termGrace = 350 * time.Millisecond
	// exitGrace is how long a process may outlast its shell. The reader of a pipe may, and
	// so may a server that the command has told to end.
	exitGrace = 2 * time.Second
	// pollTime is how often to look for the end of a process that its output does not show.
	pollTime = 50 * time.Millisecond
	// The statuses that a shell gives a command that cannot run, or dies by a signal.
	statusCannotRun, statusSignal = 126, 128
)

// A runner runs a rank's commands, each in a process group of its own, so that
// "kill 0" in a command spares the rank. It spends few system calls and no
// goroutine on one, since a trivial command costs little more than those.
type runner struct {
	// mu keeps to one command at a time, even after one that SIGKILL did not end.
	mu                   sync.Mutex
	shell, extendedShell []string
	env                  []string
	mark                 string
	// results is nil without --results.
	results         *results
	ignoreLeftovers bool

	null    *os.File
	relay   *relay
	guard   *guard
	signals *forwarder
}

func newRunner(in input, o *options, slot int) (r *runner, err error) {
	r = &runner{
		shell: located(in.Shell), extendedShell: located(in.ExtendedShell), mark: "FTFARM_" + rand.Text() + "=1",
		ignoreLeftovers: o.ignoreLeftovers, relay: newRelay(),
	}
	r.env = append(environment(in.functions, o.slotVariable, slot), r.mark)
	if o.results != "" {
		r.results = newResults(o.results, in.Commands)
	}
	if r.null, err = os.Open(os.DevNull); err != nil {
		return nil, err
	}
	if r.signals, err = newForwarder(r.mark); err != nil {
		return nil, err
	}
	r.guard = r.signals.guard
	adoptOrphans()
	return r, nil
}

// located leaves a shell that this host lacks to fail each command, so that they run elsewhere.
func located(shell []string) []string {
	if len(shell) == 0 {
		return nil
	}
	program := shell[:1:1]
	if path, err := cmdfile.Locate(shell[0]); err == nil {
		program = []string{path}
	}
	if filepath.Base(shell[0]) == "bash" {
		// Below sshd, bash would take each command for a login's, and read ~/.bashrc.
		program = append(program, "--norc")
	}
	return slices.Concat(program, shell[1:])
}

var errLeftovers = errors.New(`it left processes running, which were killed; end it with "wait", or see --ignore-leftovers`)

// run returns when the command has ended, and all that it started.
func (r *runner) run(ctx context.Context, c *cmdfile.Command) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	if r.results == nil {
		stdout, stderr := pool.Output(ctx)
		return r.runTo(ctx, c, stdout, stderr)
	}
	files, err := r.results.create(c)
	if err == nil {
		err = r.runTo(ctx, c, files[0], files[1])
	}
	for _, file := range files {
		err = cmp.Or(err, file.Close())
	}
	return err
}

func (r *runner) runTo(ctx context.Context, c *cmdfile.Command, stdout, stderr io.Writer) error {
	began := time.Now()
	r.guard.note(0)
	defer r.guard.forget()
	processes, err := r.signals.begin(ctx, func() (processSet, error) { return r.start(c, stdout, stderr) })
	if err != nil {
		r.relay.close()
		return rank.WithExitCode(err, statusCannotRun)
	}
	r.guard.note(processes.group)
	finish := killOnCancel(ctx, processes)
	status, err := r.follow(processes.group)
	left := r.awaitRest(processes, status, time.Since(began))
	if finish(); left {
		processes.kill()
	}
	r.relay.close()
	r.signals.end(ctx)
	switch {
	case err != nil:
		return err
	case status.Signaled():
		return rank.WithExitCode(fmt.Errorf("killed by %s", unix.SignalName(status.Signal())), statusSignal+int(status.Signal()))
	case status.ExitStatus() != 0:
		return rank.WithExitCode(fmt.Errorf("exit status %d", status.ExitStatus()), status.ExitStatus())
	case left && !r.ignoreLeftovers:
		return errLeftovers
	}
	return r.relay.err
}

func (r *runner) start(c *cmdfile.Command, stdout, stderr io.Writer) (processSet, error) {
	outputs, err := r.relay.open(stdout, stderr)
	files := []uintptr{r.null.Fd()}
	for _, fd := range outputs {
		defer func() { _ = syscall.Close(fd) }()
		files = append(files, uintptr(fd))
	}
	if err != nil {
		return processSet{}, fmt.Errorf("cannot take its output: %w", err)
	}
	shell, text := r.shell, c.Text
	if c.Extended {
		shell = r.extendedShell
	}
	if c.Background {
		text += "\nwait $! && wait"
	}
	if text[0] == '-' || text[0] == '+' {
		// It would pass for an option, and not every shell knows "--".
		text = " " + text
	}
	args := slices.Concat([]string{filepath.Base(shell[0])}, shell[1:], []string{"-c", text})
	pid, err := syscall.ForkExec(shell[0], args, &syscall.ProcAttr{Env: r.env, Files: files, Sys: ownGroup()})
	if errors.Is(err, syscall.E2BIG) {
		err = fmt.Errorf("the command has %d bytes, more than the system allows; put it in a script", len(text))
	}
	if err != nil {
		return processSet{}, fmt.Errorf("cannot run %s: %w", shell[0], err)
	}
	return processSet{r.mark, pid}, nil
}

// killOnCancel ends the processes if ctx ends before finish has returned.
func killOnCancel(ctx context.Context, processes processSet) (finish func()) {
	ended, stopped := make(chan struct{}), make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(stopped)
		processes.ask(syscall.SIGTERM)
		select {
		case <-ended:
		case <-time.After(termGrace):
			processes.signal(syscall.SIGKILL)
		}
	})
	return func() {
		if !stop() {
			close(ended)
			<-stopped
		}
	}
}

// follow copies output until the shell has ended. It reaps orphans as init would.
func (r *runner) follow(pid int) (status syscall.WaitStatus, err error) {
	for patience := pollTime; ; {
		if !r.relay.ended() {
			r.relay.step(patience)
		}
		options := syscall.WNOHANG
		if r.relay.ended() {
			options = 0
		}
		found, err := syscall.Wait4(-1, &status, options, nil)
		if found == pid || err != nil && !errors.Is(err, syscall.EINTR) {
			return status, err
		}
		if patience = pollTime; found > 0 {
			patience = 0
		}
	}
}

// awaitRest waits for what a shell has left, and reports whether it has given up on that.
// In a stop it never does, since ftrun kills the rank when the job's grace is over.
func (r *runner) awaitRest(processes processSet, status syscall.WaitStatus, took time.Duration) (left bool) {
	// A batch scheduler that signals every process may reach the command before its rank.
	// The wait for that costs a command that ends in the usual way a hundredth of its time.
	if slices.Contains(stopSignals, os.Signal(status.Signal())) {
		r.relay.copyFor(signalSpread)
	} else if wait := min(took/100, signalSpread); wait >= time.Millisecond {
		r.relay.copyFor(wait)
	}
	grace := exitGrace
	if r.ignoreLeftovers {
		grace = pollTime
	}
	// The pauses are counted, and not the clock read, so that a suspended job loses none of the grace.
	for pause, waited := killPause, time.Duration(0); ; pause = min(2*pause, pollTime) {
		left = processes.remain()
		if stopped := r.signals.stopped(); !left || !stopped && waited >= grace {
			return left
		}
		r.relay.copyFor(pause)
		waited += pause
	}
}
