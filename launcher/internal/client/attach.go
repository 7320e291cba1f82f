package client

import (
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
)

// Display holds the flags for ftrun's own messages.
type Display struct{ StatusLine, JSONLog, Verbose bool }

func (d Display) logger() zerolog.Logger { return console.NewLogger(os.Stderr, d.JSONLog, d.Verbose) }

// Attach prints a job's output from its start, follows it, and returns its exit status.
func Attach(path string, display Display) (int, error) {
	j, err := jobfiles.Open(path)
	if err != nil {
		return 0, err
	}
	return (&attachment{job: j, display: display, signals: catchSignals()}).run()
}

func catchSignals() <-chan os.Signal {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT)
	signal.Notify(signals, control.WarningSignals...)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	// With this, a write to a closed pipe fails instead of ending the process.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	return signals
}

// An attachment shows a job until that ends, or the user leaves.
type attachment struct {
	job     *jobfiles.Job
	display Display
	signals <-chan os.Signal
	// group is nil unless this ftrun has started the job.
	group *group
	// interrupts counts the requests to stop that have been made.
	interrupts int
}

type ending struct {
	status int
	err    error
}

// run leaves the directory and the output to another goroutine, since either may hang.
func (a *attachment) run() (int, error) {
	p := newPrinter(a.job, a.display.StatusLine)
	ended := make(chan ending, 1)
	go func() {
		status, err := a.follow(p)
		if p.drain(); len(p.console.Failed()) > 0 {
			f := job.OutputFailure(<-p.console.Failed())
			if status, err = f.Status, nil; !f.Quiet {
				err = &Error{f.Status, f.Message}
			}
			if p.end == nil {
				a.sayLeft()
			}
		}
		if p.end != nil && a.group != nil {
			a.group.awaitEnd()
		}
		ended <- ending{status, err}
	}()
	for {
		select {
		case e := <-ended:
			return e.status, e.err
		case received := <-a.signals:
			if s := received.(syscall.Signal); a.leavesOn(s) {
				if a.display.StatusLine {
					console.EraseStatus(os.Stderr)
				}
				a.sayLeft()
				return coordinator.StatusSignal + int(s), nil
			}
		}
	}
}

func (a *attachment) sayLeft() {
	log := a.display.logger()
	log.Info().Msgf("leaving the job to itself: ftrun --attach %[1]s shows it, and ftrun --stop %[1]s ends it", a.job.Top)
}

// leavesOn acts on a signal, and reports whether it ends this process.
func (a *attachment) leavesOn(s syscall.Signal) bool {
	// The second Ctrl-C cuts the grace short. After a third, the job cannot be hearing them.
	const mostInterrupts = 2
	switch ends := slices.Contains(control.EndSignals, os.Signal(s)); {
	case ends && a.group != nil && a.job.Batch:
		// The scheduler is taking this allocation back, which says nothing of the job's other hosts.
		a.group.withdraw()
		return false
	case ends && (a.group == nil || s != syscall.SIGINT || a.interrupts == mostInterrupts):
		return true
	case ends:
		a.interrupts++
	}
	go func() { _ = jobdir.RequestSignal(a.job.State, s) }()
	return false
}

func (a *attachment) follow(p *printer) (int, error) {
	w := newWatcher(a.job)
	for {
		if err := w.look(); err != nil {
			return 0, err
		}
		gone := a.group != nil && a.group.hasLeft(w)
		if err := p.catchUp(); err != nil {
			return 0, &Error{coordinator.StatusFailed, err.Error()}
		}
		switch {
		case p.end != nil:
			w.awaitEnded()
			return p.end.Status, nil
		case len(p.console.Failed()) > 0:
			return coordinator.StatusFailed, nil
		case w.view.Outcome.Ended && w.view.Silent > w.timing.Term():
			return 0, &Error{coordinator.StatusFailed, fmt.Sprintf("the job ended with status %d, but its journal in %s is damaged, or cannot be read", w.view.Outcome.Status, a.job.Top)}
		case w.deserted():
			return 0, w.noHost()
		case gone:
			return 0, &Error{StatusNoHost, fmt.Sprintf("this allocation has left the job, which is not over: ftrun --join %s adds another", a.job.Top)}
		case p.console.ShowsStatus():
			p.console.Status(w.status().Line)
		}
		a.group.pause()
	}
}

// pause returns after lookInterval, or sooner if the group's last member ends. g may be nil.
func (g *group) pause() {
	var ended <-chan struct{}
	if g != nil && !g.endSeen {
		ended = g.ended
	}
	select {
	case <-ended:
		g.endSeen = true
	case <-time.After(lookInterval):
	}
}
