package job

import (
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

const (
	// sameInterrupt merges the two signals of a tool such as timeout, which sends
	// one to the process and one to its group.
	sameInterrupt = 50 * time.Millisecond
	// sameRequest merges a scheduler's signal with those that scripts pass on.
	sameRequest = time.Second
	// suspendLimit bounds the wait for the agents before the launcher stops.
	suspendLimit = 2 * time.Second
)

// A suspension runs from Ctrl-Z to fg. The launcher stops last, so that no agent
// takes its silence for a lost lease.
type suspension struct{ statusHidden, overdue, stopped bool }

func (j *job) catchSignals() {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT, syscall.SIGTSTP, syscall.SIGCONT, syscall.SIGUSR1, syscall.SIGUSR2)
	// nohup has asked for a job that outlives its terminal.
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	// With this, a write to a closed pipe fails instead of killing the launcher.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	go func() {
		for received := range signals {
			j.posted <- func() { j.signalled(received.(syscall.Signal)) }
		}
	}()
}

func (j *job) signalled(received syscall.Signal) {
	switch received {
	case syscall.SIGUSR1, syscall.SIGUSR2:
		j.broadcast(link.ToAgent{Forward: received})
	case syscall.SIGQUIT:
		j.startDump(nil)
	case syscall.SIGTSTP:
		j.beginSuspension()
	case syscall.SIGCONT:
		j.endSuspension()
	default:
		j.interrupted(received)
	}
}

func (j *job) interrupted(received syscall.Signal) {
	j.endSuspension()
	same := sameRequest
	if received == syscall.SIGINT {
		same = sameInterrupt
	}
	switch first := j.ending.interruptedAt; {
	case first.IsZero():
		j.ending.interruptedAt = time.Now()
		j.cancel(received, "ending the job on "+proc.SignalName(received))
	case time.Since(first) > same:
		j.ending.hurried = true
		j.killRanks()
	}
}

func (j *job) beginSuspension() {
	if j.suspend != nil {
		return
	}
	s := &suspension{}
	j.suspend = s
	for _, h := range j.hosts {
		h.suspended = false
	}
	j.broadcast(link.ToAgent{Suspend: true})
	j.when(func() { s.statusHidden = true }, j.console.HideStatus())
	j.after(suspendLimit, func() { s.overdue = true })
}

func (j *job) stopWhenSuspended() {
	s := j.suspend
	ready := s.statusHidden && !slices.ContainsFunc(j.hosts, func(h *host) bool { return h.state == hostRunning && !h.suspended })
	if !s.stopped && (ready || s.overdue) {
		s.stopped = true
		_ = syscall.Kill(syscall.Getpid(), syscall.SIGSTOP)
	}
}

func (j *job) endSuspension() {
	if j.suspend == nil {
		return
	}
	j.suspend = nil
	j.broadcast(link.ToAgent{Continue: true})
	// Continue gives each agent a new lease's worth of patience.
	for _, h := range j.hosts {
		h.lastPing = j.clock.Now()
	}
}
