package job

import (
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/console"
)

func catchSignals(l *Loop, handle func(coordinator.Event)) {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT, syscall.SIGTSTP, syscall.SIGCONT)
	signal.Notify(signals, control.WarningSignals...)
	// nohup has asked for a job that outlives its terminal.
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	// With this, a write to a closed pipe fails instead of killing the launcher.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	go func() {
		for received := range signals {
			l.Post(func() { handle(coordinator.Signalled{Signal: received.(syscall.Signal)}) })
		}
	}()
}

// A suspension runs from Ctrl-Z to fg. The launcher stops last, so that no agent
// takes its silence for a lost lease.
type suspension struct{ statusHidden, overdue, stopped bool }

func suspend(l *Loop, c *console.Console) *suspension {
	// An agent that takes longer is left to its lease.
	const patience = 2 * time.Second
	s := &suspension{}
	l.When(func() { s.statusHidden = true }, c.HideStatus())
	l.After(patience, func() { s.overdue = true })
	return s
}

func (s *suspension) stopWhenReady(all *agents) {
	ready := s.statusHidden && !slices.ContainsFunc(all.list, func(h *host) bool { return h.view.Running() && !h.suspended })
	if !s.stopped && (ready || s.overdue) {
		s.stopped = true
		_ = syscall.Kill(syscall.Getpid(), syscall.SIGSTOP)
	}
}
