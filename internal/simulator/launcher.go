package simulator

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/fsys"
	taskscheduler "github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/testlauncher"
)

// The simulated job's settings.
const (
	// Lease is also the time-out for a silent link.
	Lease = 5 * time.Second
	// Grace comes before SIGKILL and before the sweep of leftovers.
	Grace = 1500 * time.Millisecond
	// TermGrace takes the place of Grace after a SIGTERM.
	TermGrace = 3 * time.Second
)

// A launcher is the simulated ftrun process, which runs the real coordinator.
type launcher struct {
	*testlauncher.Launcher
	sim *simulation
	stopper
	// alarm is the time of the next event that wakes the coordinator.
	alarm time.Duration
	// killed says that a fault has killed the launcher, and abandoned that it has given
	// up waiting for some host.
	killed, abandoned bool
}

func (s *simulation) launch() {
	job := coordinator.Config{
		Detector: cmp.Or(s.Detector, control.FaultTolerant), Eager: s.Eager, HangTimeout: Lease, Timeout: s.TimeLimit,
		Grace: coordinator.Grace{Term: coordinator.AskDriver, Saving: Grace, Usual: Grace, Leftovers: Grace},
	}
	for host := range max(s.Hosts, 1) {
		job.Hosts = append(job.Hosts, coordinator.HostConfig{Name: fmt.Sprint("host", host), Remote: s.Faults != nil && host > 0})
		s.agents = append(s.agents, &agent{sim: s, host: host})
	}
	for rank := range s.Ranks {
		a := s.agents[s.HostOf(rank)]
		p := &process{sim: s, agent: a, rank: rank, slow: s.chance(s.slowness / 2)}
		job.HostOf, s.processes, a.ranks = append(job.HostOf, a.host), append(s.processes, p), append(a.ranks, p)
	}
	l := &launcher{sim: s, alarm: coordinator.Never}
	l.Launcher = testlauncher.New(testlauncher.Config{
		Job: job, Tasks: s.taskConfig(), Observe: l.observe,
		Now:  func() coordinator.Time { return coordinator.Time{Elapsed: s.now, Watched: s.now - l.lost} },
		Send: func(host int, order coordinator.Order) { s.agents[host].order(order) },
	})
	s.launcher = l
	s.planCrashes()
	l.deliver(coordinator.Started{})
	for host, a := range s.agents {
		a.start(job.Hosts[host].Remote)
	}
	s.planFaults(true)
	s.admit()
}

func (s *simulation) taskConfig() taskscheduler.LocalConfig {
	disk := fsys.OS
	if s.Disk != nil {
		disk = s.Disk(Launcher, func() bool { return !s.launcher.killed && !errors.Is(s.failure, ErrStopped) })
	}
	return taskscheduler.LocalConfig{
		Stdout: cmp.Or(s.Stdout, io.Discard), Stderr: cmp.Or(s.Stderr, io.Discard), Disk: disk,
		Send: func(rank int, message []byte) {
			order := coordinator.Order{Rank: &coordinator.Addressed{Rank: rank, Message: control.ToRank{Service: message}}}
			s.post(func() { s.processes[rank].agent.order(order) })
		},
		After: func(delay time.Duration, f func()) { s.post(func() { s.launcher.at(s.now+delay, f) }) },
	}
}

func (l *launcher) exited() bool { return l.Concluded || l.killed }

// at runs f in the launcher's process.
func (l *launcher) at(t time.Duration, f func()) {
	l.sim.atIn(&l.stopper, t, func() {
		if !l.exited() {
			f()
		}
	})
}

func (l *launcher) deliver(event coordinator.Event) {
	if l.Deliver(event); l.Wake < l.alarm {
		l.alarm = l.Wake
		l.at(l.alarm, func() {
			if l.alarm <= l.sim.now {
				l.alarm = coordinator.Never
				l.deliver(nil)
			}
		})
	}
}

func (l *launcher) observe(effect coordinator.Effect) {
	s := l.sim
	if s.Observe != nil {
		s.Observe(s.now, effect)
	}
	switch e := effect.(type) {
	case coordinator.Log:
		s.log("ftrun: %s", e.Message)
	case coordinator.Entered:
		if e.Stage == coordinator.Joined {
			s.planFaults(false)
		}
	case coordinator.Died:
		s.checkDeclared(s.processes[e.Rank])
		if len(s.followers) > 0 {
			s.followers[0].calls, s.followers = int(s.between(1, 30)), s.followers[1:]
		}
	case coordinator.Disconnect:
		s.agents[e.Host].disconnect()
	case coordinator.AskTermGrace:
		l.at(s.now+s.delay(maxDelay, false), func() { l.deliver(coordinator.TermGrace(TermGrace)) })
	case coordinator.Abandoned:
		l.abandoned = true
	}
}

func (s *simulation) describe() string {
	const mostLines = 64
	var statuses []control.Status
	s.querying = true
	for _, p := range s.processes[:min(s.Ranks, mostLines)] {
		if p.hear != nil && !p.dead {
			p.hear(control.ToRank{Query: 1})
		}
		statuses = append(statuses, p.status)
	}
	s.querying = false
	return s.launcher.Describe(statuses)
}
