package suite

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// grace is how long a launcher gets to end its job before it is forced to.
	grace = 10 * time.Second
	// timeoutStatus is ftrun's exit status on --timeout.
	timeoutStatus = 124
	// keptErrorBytes bounds how much of a failed run's standard error is kept.
	keptErrorBytes = 2000
)

var errTimeout = errors.New("timed out")

// findProgram looks beside this executable and then on PATH, so that programs
// which were built together are measured together.
func findProgram(self, name string) (string, error) {
	dir := filepath.Dir(self)
	path, err := exec.LookPath(filepath.Join(dir, name))
	if err != nil {
		path, err = exec.LookPath(name)
	}
	if err != nil {
		return "", fmt.Errorf("%s is neither in %s nor on PATH: install it with \"go install ./...\"", name, dir)
	}
	return filepath.Abs(path)
}

// An execution is what a command printed and what it took.
type execution struct {
	stdout    []byte
	wall, cpu time.Duration
}

// execute runs a command to its end.
func execute(ctx context.Context, command []string, timeout time.Duration) (execution, error) {
	return executeWith(ctx, nil, command, timeout)
}

func executeWith(ctx context.Context, attributes *syscall.SysProcAttr, command []string, timeout time.Duration) (execution, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = &stdout, &stderr, attributes
	// Both launchers take their ranks with them on TERM, and so do test hosts.
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = grace
	start := time.Now()
	err := cmd.Run()
	done := execution{stdout: stdout.Bytes(), wall: time.Since(start)}
	if err == nil {
		done.cpu = cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
		return done, nil
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) || cmd.ProcessState.ExitCode() == timeoutStatus {
		err = fmt.Errorf("%w after %v", errTimeout, done.wall.Round(100*time.Millisecond))
	}
	if said := strings.TrimSpace(stderr.String()); said != "" {
		err = fmt.Errorf("%w: %s", err, abridge(said))
	}
	return done, err
}

// executeMany runs that many copies of a program, started as fast as the cores allow.
func executeMany(ctx context.Context, program string, copies int, timeout time.Duration) (execution, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	starters := runtime.NumCPU()
	failures := make([]error, starters)
	var cpu atomic.Int64
	var group sync.WaitGroup
	start := time.Now()
	for starter := range starters {
		group.Go(func() {
			var started []*os.Process
			for i := starter; i < copies && failures[starter] == nil; i += starters {
				process, err := os.StartProcess(program, []string{program}, &os.ProcAttr{Files: []*os.File{os.Stdin, os.Stderr, os.Stderr}})
				if failures[starter] = cmp.Or(err, ctx.Err()); err == nil {
					started = append(started, process)
				}
			}
			for _, process := range started {
				spare := context.AfterFunc(ctx, func() { _ = process.Kill() })
				state, err := process.Wait()
				if spare(); err == nil && !state.Success() {
					err = errors.New(state.String())
				} else if err == nil {
					cpu.Add(int64(state.UserTime() + state.SystemTime()))
				}
				failures[starter] = cmp.Or(failures[starter], err)
			}
		})
	}
	group.Wait()
	return execution{wall: time.Since(start), cpu: time.Duration(cpu.Load())}, cmp.Or(failures...)
}

// abridge keeps the start of a long text, which tends to name the cause, and its
// end, which gives the outcome.
func abridge(text string) string {
	if len(text) <= keptErrorBytes {
		return text
	}
	head, tail := text[:keptErrorBytes*3/4], text[len(text)-keptErrorBytes/4:]
	if end := strings.LastIndexByte(head, '\n'); end > 0 {
		head = head[:end]
	}
	tail = tail[strings.IndexByte(tail, '\n')+1:]
	return strings.ToValidUTF8(head+"\n[...]\n"+tail, "")
}
