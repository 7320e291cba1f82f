// Package testlauncher is the shell around the coordinator and the task scheduler for
// ranks that run inside a test. The simulator and package ranktest supply the agents
// and the clock.
package testlauncher

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/scheduler"
)

// ErrNoSurvivor is the failure of a job whose ranks have all crashed.
var ErrNoSurvivor = errors.New("no rank survived")

// Config is what a Launcher works with. Its functions must not call the Launcher back.
type Config struct {
	Job   coordinator.Config
	Tasks scheduler.LocalConfig
	Now   func() coordinator.Time
	// Send passes an order to a host's agent.
	Send func(host int, order coordinator.Order)
	// Observe, if not nil, sees each effect before it is carried out.
	Observe func(coordinator.Effect)
}

// A Launcher runs one job. It is not safe for concurrent use.
type Launcher struct {
	*coordinator.Coordinator
	// Concluded says that the job is over.
	Concluded bool
	// Wake is the elapsed time at which to call Deliver without an event.
	Wake time.Duration

	config Config
	tasks  *scheduler.Local
}

// New returns a launcher that waits for the event Started.
func New(config Config) *Launcher {
	config.Job.AllowUnseenCrashes = true
	for _, host := range config.Job.HostOf {
		config.Tasks.Hosts = append(config.Tasks.Hosts, config.Job.Hosts[host].Name)
	}
	return &Launcher{Coordinator: coordinator.New(config.Job), config: config, tasks: scheduler.NewLocal(config.Tasks)}
}

// Deliver hands the coordinator an event, which may be nil, and carries out all that follows.
func (l *Launcher) Deliver(event coordinator.Event) {
	if m, ok := event.(coordinator.Heard); ok && m.Rank != nil && m.Rank.Message.Service != nil && l.Job.Hosts[m.Host].Running() {
		if err := l.tasks.Receive(m.Rank.Rank, m.Rank.Message.Service); err != nil {
			event = coordinator.Failure{Message: err.Error()}
		}
	}
	now := l.config.Now()
	l.apply(l.Handle(now, event))
	effects, wake := l.Advance(now)
	l.apply(effects)
	l.Wake = wake
}

func (l *Launcher) apply(effects []coordinator.Effect) {
	for _, effect := range effects {
		if l.config.Observe != nil {
			l.config.Observe(effect)
		}
		switch e := effect.(type) {
		case coordinator.Send:
			for _, host := range e.Hosts {
				l.config.Send(host, e.Order)
			}
		case coordinator.Entered:
			if e.Stage == coordinator.Listening {
				l.sendDirectory()
			}
		case coordinator.Died:
			l.tasks.Crashed(scheduler.Death{Rank: e.Rank, Cause: "crashed in a test", Blameless: e.Blameless})
		case coordinator.Concluded:
			l.Concluded = true
		}
	}
}

// Loopback is where the ranks listen.
const Loopback = "127.0.0.1"

func (l *Launcher) sendDirectory() {
	directory := l.Job.Directory()
	for host := range directory.Hosts {
		directory.Hosts[host].Addresses = []string{Loopback}
	}
	for host := range directory.Hosts {
		l.config.Send(host, coordinator.Order{Ranks: &control.ToRank{Directory: &directory}})
	}
}

// Close ends the task scheduler, and returns the job's result and its crashed ranks.
func (l *Launcher) Close() (text string, crashed []int) {
	_ = l.tasks.Close()
	for _, r := range l.Job.Ranks {
		if r.Crashed {
			crashed = append(crashed, r.Number)
		}
	}
	text, _ = l.Job.Result()
	return text, crashed
}

// Err returns why the job has failed, if it has. errOf returns a rank's own error,
// which a test can inspect and the launcher's message cannot stand in for.
func (l *Launcher) Err(errOf func(rank int) error) error {
	var panicked interface{ Stack() string }
	f := l.Failure()
	switch {
	case f == nil:
		return nil
	case l.Job.Alive() == 0:
		return ErrNoSurvivor
	case f.Rank == nil || errOf(f.Rank.Number) == nil:
		return errors.New(f.Message)
	case errors.As(errOf(f.Rank.Number), &panicked):
		return fmt.Errorf("rank %d: %w\n%s", f.Rank.Number, errOf(f.Rank.Number), panicked.Stack())
	}
	return fmt.Errorf("rank %d: %w", f.Rank.Number, errOf(f.Rank.Number))
}

// Describe says where the first ranks of a hung job are, given their statuses.
func (l *Launcher) Describe(statuses []control.Status) string {
	var lines []string
	for number, status := range statuses {
		state := "is in its own code"
		switch r := l.Job.Ranks[number]; {
		case r.Crashed:
			state = "has crashed"
		case r.Stage == coordinator.Returned:
			state = "has finished"
		case status.Call != "" && status.Active:
			state = "is active in " + status.Call
		case status.Call != "":
			state = "waits in " + status.Call
		}
		if status.Team != "" {
			state += ", in " + status.Team
		}
		lines = append(lines, fmt.Sprintf("rank %d %s", number, state))
	}
	return strings.Join(lines, "\n")
}
