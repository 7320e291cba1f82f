package agent

import (
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// signalSpread is how far apart the processes of a host may get a signal that a
// scheduler or service manager sends to them all.
const signalSpread = 200 * time.Millisecond

// The sentinel is an idle process that does not bear ftrun's name. If it dies of a
// signal, the sender addressed every process, so the ranks need no second one, which
// would interrupt what they do about the first.
type sentinel struct {
	// pid is zero while there is no process.
	pid int
	// lifeline is the end of the pipe that the process waits on.
	lifeline int
	// diedAt says when each signal last ended the process.
	diedAt map[os.Signal]time.Time
}

func (s *sentinel) start() {
	read, write, err := proc.Pipe()
	if err != nil {
		return
	}
	defer func() { _ = syscall.Close(read) }()
	// SIGXCPU would leave a core file.
	s.pid, err = syscall.ForkExec("/bin/sh", []string{"sh", "-c", "ulimit -c 0; read sentinel"}, &syscall.ProcAttr{
		Env: os.Environ(), Files: []uintptr{uintptr(read)}, Sys: proc.Dependent(syscall.SIGKILL),
	})
	if s.lifeline = write; err != nil {
		_ = syscall.Close(write)
	}
}

// reaped takes the end of the process, and starts another for the next signal.
func (s *sentinel) reaped(status syscall.WaitStatus) {
	// One that fails by itself would do so again.
	if s.record(status); slices.Contains(slices.Concat(control.EndSignals, control.WarningSignals), os.Signal(status.Signal())) {
		s.start()
	}
}

func (s *sentinel) record(status syscall.WaitStatus) {
	s.pid, s.diedAt[status.Signal()] = 0, time.Now()
	_ = syscall.Close(s.lifeline)
}

// end kills and reaps the process. It need not wait for a starved one to notice a
// signal, because the first fatal signal decides its status.
func (s *sentinel) end() {
	if s.pid != 0 {
		_ = syscall.Kill(s.pid, syscall.SIGKILL)
		var status syscall.WaitStatus
		_, _ = syscall.Wait4(s.pid, &status, 0, nil)
		s.record(status)
	}
}

// saw returns those of the signals that every process has just got, and forgets them.
func (s *sentinel) saw(signals ...os.Signal) (seen []syscall.Signal) {
	const recently = 2 * time.Second
	if s.pid != 0 {
		s.end()
		s.start()
	}
	for _, signal := range signals {
		if time.Since(s.diedAt[signal]) <= recently {
			seen = append(seen, signal.(syscall.Signal))
		}
		delete(s.diedAt, signal)
	}
	return seen
}
