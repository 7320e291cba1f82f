package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/rank"
)

const (
	shellPath = "/bin/sh"
	// termGrace is the time between SIGTERM and SIGKILL, as in GNU parallel.
	termGrace = 350 * time.Millisecond
	// pollMillis is how often to look for the end of a shell whose children keep its
	// output open.
	pollMillis = 50
	// The statuses that a shell gives a command that cannot run, or dies by a signal.
	statusCannotRun, statusSignal = 126, 128
)

// A shell runs a rank's commands, each in a process group of its own, so that
// "kill 0" in a command spares the rank. It spends few system calls and no
// goroutine on one, since a trivial command costs little more than those.
type shell struct {
	// mu keeps to one command at a time, even after one that SIGKILL did not end.
	mu        sync.Mutex
	processes *processSet
	env       []string
	null      *os.File
	buffer    []byte
}

func newShell() (*shell, error) {
	null, err := os.Open(os.DevNull)
	if err != nil {
		return nil, err
	}
	// A command is no rank, and a program of ours must not take itself for one.
	env := slices.DeleteFunc(os.Environ(), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return slices.Contains([]string{"FTRUN_RANK", "FTRUN_SIZE", "FTRUN_LOCAL_RANK", "FTRUN_LOCAL_SIZE"}, name)
	})
	processes, err := newProcessSet()
	if err != nil {
		return nil, fmt.Errorf("cannot start the guard of the commands: %w", err)
	}
	return &shell{processes: processes, env: append(env, processes.mark), null: null, buffer: make([]byte, 64<<10)}, nil
}

// run returns when the command has ended, and all that it started.
func (s *shell) run(ctx context.Context, command string, stdout, stderr io.Writer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	s.processes.note(0)
	defer s.processes.forget()
	pid, outputs, err := s.start(command)
	if errors.Is(err, syscall.E2BIG) {
		err = fmt.Errorf("the command has %d bytes, more than the system allows; put it in a script", len(command))
	}
	if err != nil {
		return rank.WithExitCode(fmt.Errorf("cannot run %s: %w", shellPath, err), statusCannotRun)
	}
	s.processes.note(pid)
	outputs[0].to, outputs[1].to = stdout, stderr
	ended, stopped := make(chan struct{}), make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(stopped)
		s.processes.signal(pid, syscall.SIGTERM)
		select {
		case <-ended:
		case <-time.After(termGrace):
			s.processes.signal(pid, syscall.SIGKILL)
		}
	})
	status, err := s.follow(pid, outputs)
	interrupted := !stop()
	if interrupted {
		// The shell's children may still be cleaning up.
		s.processes.await(pid, termGrace)
		close(ended)
		<-stopped
	}
	left := s.processes.end(pid)
	s.drain(outputs)
	if left && !interrupted {
		fmt.Fprintf(stderr, "ftfarm: killed what this command left running; end it with \"wait\" to keep that: %.200s\n", command)
	}
	switch {
	case err != nil:
		return err
	case status.Signaled():
		return rank.WithExitCode(fmt.Errorf("killed by %s", unix.SignalName(status.Signal())), statusSignal+int(status.Signal()))
	case status.ExitStatus() != 0:
		return rank.WithExitCode(fmt.Errorf("exit status %d", status.ExitStatus()), status.ExitStatus())
	}
	return nil
}

// An output is our end of a command's pipe, or -1 after its end.
type output struct {
	fd int
	to io.Writer
}

func (o *output) close() {
	if o.fd >= 0 {
		_ = syscall.Close(o.fd)
		o.fd = -1
	}
}

func (s *shell) start(command string) (pid int, outputs *[2]output, err error) {
	outputs = &[2]output{{fd: -1}, {fd: -1}}
	files := []uintptr{s.null.Fd()}
	for i := range outputs {
		var ends [2]int
		if ends, err = pipe(); err != nil {
			break
		}
		defer func() { _ = syscall.Close(ends[1]) }()
		outputs[i].fd, files = ends[0], append(files, uintptr(ends[1]))
	}
	if err == nil {
		pid, err = syscall.ForkExec(shellPath, []string{"sh", "-c", "--", command}, &syscall.ProcAttr{Env: s.env, Files: files, Sys: ownGroup()})
	}
	if err != nil {
		outputs[0].close()
		outputs[1].close()
	}
	return pid, outputs, err
}

// follow copies output until the shell has ended. It reaps orphans as init would.
func (s *shell) follow(pid int, outputs *[2]output) (status syscall.WaitStatus, err error) {
	for waitMillis := pollMillis; ; {
		s.relay(outputs, waitMillis)
		options := syscall.WNOHANG
		if outputs[0].fd < 0 && outputs[1].fd < 0 {
			options = 0
		}
		found, err := syscall.Wait4(-1, &status, options, nil)
		if found == pid || err != nil && !errors.Is(err, syscall.EINTR) {
			return status, err
		}
		if waitMillis = pollMillis; found > 0 {
			waitMillis = 0
		}
	}
}

// drain copies what the pipes still hold. The bound is for a writer that could not
// be found and killed.
func (s *shell) drain(outputs *[2]output) {
	const mostReads = 1024
	for reads := 0; reads < mostReads && s.relay(outputs, 0); reads++ {
		continue
	}
	outputs[0].close()
	outputs[1].close()
}

// relay reads once from each pipe that is ready in time, and reports whether there
// may be more.
func (s *shell) relay(outputs *[2]output, millis int) bool {
	if outputs[0].fd < 0 && outputs[1].fd < 0 {
		return false
	}
	polls := []unix.PollFd{{Fd: int32(outputs[0].fd), Events: unix.POLLIN}, {Fd: int32(outputs[1].fd), Events: unix.POLLIN}}
	ready, err := unix.Poll(polls, millis)
	for i, poll := range polls {
		if poll.Revents == 0 {
			continue
		}
		if n, err := syscall.Read(outputs[i].fd, s.buffer); n > 0 {
			// This fails only when the task is over, and nobody wants the rest.
			_, _ = outputs[i].to.Write(s.buffer[:n])
		} else if !errors.Is(err, syscall.EINTR) {
			outputs[i].close()
		}
	}
	return ready > 0 || errors.Is(err, syscall.EINTR)
}
