package simulator

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
	taskscheduler "github.com/ftrun/ftrun/internal/scheduler"
)

// launcher plays ftrun's part.
type launcher struct {
	// stage is the last that every live rank has reached, and behind counts those that
	// have yet to reach each.
	stage  stage
	behind [exited + 1]int
	tasks  *taskscheduler.Local
	// news holds the crashes that are declared and not yet published.
	news []int
	// followers crash soon after others.
	followers []*process
	// querying has timers run at once, so that a Query is answered on the spot.
	querying bool
}

type stage int

const (
	started stage = iota
	listening
	joined
	returned
	exited
)

func (s *simulation) launch() {
	disk := fsys.OS
	if s.Disk != nil {
		disk = s.Disk(Launcher, func() bool { return !errors.Is(s.failure, ErrStopped) })
	}
	s.tasks = taskscheduler.NewLocal(taskscheduler.LocalConfig{
		Ranks: s.Ranks, Stdout: cmp.Or(s.Stdout, io.Discard), Stderr: cmp.Or(s.Stderr, io.Discard), Disk: disk,
		Send: func(rank int, message []byte) {
			s.post(func() { s.processes[rank].tell(control.ToRank{Service: message}) })
		},
		After: func(delay time.Duration, f func()) { s.post(func() { s.at(s.now+delay, f) }) },
	})
	for rank := range s.Ranks {
		s.processes = append(s.processes, &process{sim: s, rank: rank, slow: s.chance(s.slowness / 2)})
	}
	for st := range s.behind {
		s.behind[st] = s.Ranks
	}
	s.planCrashes()
	for _, p := range s.processes {
		if p.atStart {
			p.crash()
		} else {
			p.start()
		}
	}
	s.admit()
}

func (s *simulation) hear(p *process, m control.FromRank) {
	switch {
	case s.stage == exited:
	case m.Listening != 0:
		p.port = m.Listening
		s.advance(p, listening)
	case m.Joined:
		s.advance(p, joined)
	case m.Service != nil:
		if err := s.tasks.Receive(p.rank, m.Service); err != nil {
			s.fail(Blame(p.rank, err))
		}
	case m.Returned != nil:
		p.outcome = m.Returned
		s.advance(p, returned)
	case m.LinkDown != nil:
		s.linkDown(p, *m.LinkDown)
	}
}

func (s *simulation) exit(p *process, err error) {
	switch {
	case p.dead:
	case err != nil:
		s.fail(Blame(p.rank, err))
	default:
		p.report(func() { s.advance(p, exited) })
	}
}

// Blame says which rank failed, with the stack if it panicked.
func Blame(rank int, err error) error {
	var panicked interface{ Stack() string }
	if errors.As(err, &panicked) {
		return fmt.Errorf("rank %d: %w\n%s", rank, err, panicked.Stack())
	}
	return fmt.Errorf("rank %d: %w", rank, err)
}

func (s *simulation) advance(p *process, to stage) {
	for p.stage < to {
		p.stage++
		s.behind[p.stage]--
	}
	for s.stage < exited && s.behind[s.stage+1] == 0 {
		switch s.stage++; s.stage {
		case listening:
			d := &control.Directory{Hosts: make([]control.Host, max(s.Hosts, 1))}
			for _, p := range s.processes {
				d.Add(s.hostOf(p.rank), p.port)
			}
			s.broadcast(control.ToRank{Directory: d})
		case joined:
			s.planOutages()
			s.broadcast(control.ToRank{Start: true})
		case returned:
			s.broadcast(control.ToRank{Exit: true})
		case started, exited:
		}
	}
}

// declare takes a crash, after all that the rank said.
func (s *simulation) declare(p *process) {
	if s.stage == exited {
		return
	}
	s.tasks.Crashed(taskscheduler.Death{Rank: p.rank, Cause: "crashed in a test", Blameless: p.chosen})
	if s.news = append(s.news, p.rank); len(s.news) == 1 {
		s.atPassive(s.now+s.delay(s.agentLatency, false), func() {
			s.broadcast(control.ToRank{Crashed: s.news})
			s.news = nil
		})
	}
	if len(s.followers) > 0 {
		s.followers[0].calls, s.followers = int(s.between(1, 30)), s.followers[1:]
	}
	s.advance(p, exited)
}

func (s *simulation) broadcast(m control.ToRank) {
	for _, p := range s.processes {
		p.tell(m)
	}
}

func (s *simulation) conclude() {
	r := &s.result
	r.Events, r.Elapsed, r.Statuses = s.events, s.now, make([]control.Status, s.Ranks)
	var set bool
	for _, p := range s.processes {
		if p.outcome != nil {
			r.Statuses[p.rank] = p.outcome.Status
		}
		if p.dead {
			r.Crashed = append(r.Crashed, p.rank)
		} else if !set && p.outcome != nil && p.outcome.HasResult {
			r.Text, set = p.outcome.Result, true
		}
	}
	if len(r.Crashed) == s.Ranks {
		s.fail(errors.New("no rank survived"))
	}
	if err := s.tasks.Close(); err != nil {
		s.fail(err)
	}
}

func (s *simulation) describe() string {
	const mostLines = 64
	var lines []string
	s.querying = true
	for _, p := range s.processes[:min(s.Ranks, mostLines)] {
		if p.hear != nil && !p.dead {
			p.hear(control.ToRank{Query: 1})
		}
		lines = append(lines, Describe(p.rank, p.dead, p.stage >= returned, p.status))
	}
	s.querying = false
	return strings.Join(lines, "\n")
}

// Describe says where a rank of a hung job is.
func Describe(rank int, crashed, finished bool, status control.Status) string {
	state := "is in its own code"
	switch {
	case crashed:
		state = "has crashed"
	case finished:
		state = "has finished"
	case status.Call != "" && status.Active:
		state = "is active in " + status.Call
	case status.Call != "":
		state = "waits in " + status.Call
	}
	return fmt.Sprintf("rank %d %s", rank, state)
}

const heartbeat = time.Second
