// Package scheduler is the task scheduler: the part of the work pool that lives in the
// launcher, which outlives every rank. It assigns a map's tasks, and is the one writer of
// their results, their output and their log. Each team of ranks may have a map under way.
//
// It is a state machine behind opaque messages. A driver (the launcher, the simulator or
// ranktest) passes on a rank's bytes and the news of crashes, and supplies the [Effects].
// Only the work pool reads and writes the [Request] and [Reply] inside those bytes.
package scheduler

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/wire"
)

// A Death is the crash of a rank.
type Death struct {
	Rank  int
	Cause string
	// Blameless says that the rank's work cannot have caused it: it came from
	// --kill, a lost host or fencing.
	Blameless bool
	// TaskRecord is the rank's last current-task record, if any.
	TaskRecord []byte
}

// Effects is what a Scheduler can do. Its methods never block or call the Scheduler back.
type Effects interface {
	// Send passes a message to a rank.
	Send(rank int, message []byte)
	// Warn tells the user something, as a line of ftrun's own.
	Warn(text string)
	// Print copies a block to the job's standard output or error, whole, after the
	// blocks before it. The channel then says how that went.
	Print(stderr bool, block io.WriterTo) <-chan error
	// Go runs work, which may block, in the background. Then done runs as an event of the scheduler.
	Go(work func() error, done func(error))
	// After runs f as an event of the scheduler, once the delay has passed.
	After(delay time.Duration, f func())
}

// A Config describes the job that a Scheduler serves.
type Config struct {
	// Hosts holds the host of each rank.
	Hosts []Host
	// Dir is the ranks' working directory. Empty means this process's.
	Dir string
	// Disk holds the logs. It is called only in work that is passed to Effects.Go.
	Disk fsys.FS
	// Outputs lists the other files that the job writes, or those that can be at path.
	Outputs func(path string) []Output
	// Ledger is nil unless the job has a directory.
	Ledger Ledger
	// TakenOver says that the job has had another coordinator, which may have locked a log
	// without getting as far as an entry in the ledger.
	TakenOver bool
	// Leased, if not nil, reports whether the coordinator holds its lease. Without that it may
	// have a successor, whose log it must not set aside or cut short.
	Leased func() bool
}

// A Host is where a rank runs.
type Host struct {
	Name string
	// Near says that the scheduler runs there too.
	Near bool
}

// An Output is a file that a job writes, and that cannot be a log as well.
type Output struct {
	// Use completes "the job's ...".
	Use, Path string
}

// A job is what all the maps of a job have in common.
type job struct {
	Config
	effects Effects
	// reply encodes and sends, except to a rank that runs without ftrun.
	reply func(rank int, r Reply)
	dead  []bool
	// maps holds, in the order of their opening, those that are under way and those whose
	// writers may still be at work.
	maps []*mapState
	// logs holds the logs of the job's maps, by path.
	logs map[string]logUse
	// recalled holds the ledger's names of the maps so far.
	recalled map[string]bool
	// farm is the map that further launches may join, if there is one.
	farm *mapState
}

// A Scheduler serves one job. It is not safe for concurrent use.
type Scheduler struct {
	job
	// mapOf holds the latest map that each rank has entered. The ranks of a map agree
	// before they leave it, so a rank has no use for an earlier one.
	mapOf  []*mapState
	poison poisonDetector
	// topics holds those on which the user has had a note.
	topics map[string]bool
}

// New returns the scheduler of a job.
func New(config Config, effects Effects) *Scheduler {
	reply := func(rank int, r Reply) { effects.Send(rank, encode(&r)) }
	return &Scheduler{
		job:   job{Config: config, effects: effects, reply: reply, dead: make([]bool, len(config.Hosts)), logs: map[string]logUse{}, recalled: map[string]bool{}},
		mapOf: make([]*mapState, len(config.Hosts)), poison: poisonDetector{}, topics: map[string]bool{},
	}
}

// Receive takes a rank's message. It fails if that is no [Request].
func (s *Scheduler) Receive(rank int, message []byte) error {
	var r Request
	if err := wire.Unmarshal(message, &r); err != nil {
		return fmt.Errorf("malformed request to the task scheduler: %w", err)
	}
	if r.Open != nil && r.Open.Ranks != nil {
		if team := set.Of(r.Open.Ranks...); !team.Within(len(s.dead)) || !team.Has(rank) {
			return fmt.Errorf("malformed request to the task scheduler: rank %d of %d cannot enter a map of ranks %v", rank, len(s.dead), r.Open.Ranks)
		}
	}
	s.request(rank, r)
	return nil
}

func (s *Scheduler) request(rank int, r Request) {
	if r.Note != "" && !s.topics[r.Topic] {
		s.topics[r.Topic] = r.Topic != ""
		s.effects.Warn(r.Note)
	}
	if r.Open != nil && s.farm != nil && s.farm.stage != gathering {
		s.mapOf[rank] = s.farm
		s.farm.enterFarm(s.farm.worker(rank), *r.Open)
		return
	}
	if r.Open != nil && r.Open.Elastic && s.Ledger != nil && s.farm == nil && s.maps != nil {
		s.reply(rank, Reply{Over: true, Error: onlyMap})
		return
	}
	if r.Open != nil {
		s.mapOf[rank] = s.mapFor(*r.Open)
	}
	if m := s.mapOf[rank]; m != nil {
		m.request(m.worker(rank), r)
	}
}

// mapFor returns the map for which the plan's ranks are gathering, or else a new one.
func (s *Scheduler) mapFor(plan Plan) *mapState {
	for _, m := range s.maps {
		if m.stage == gathering && slices.Equal(m.plan.Ranks, plan.Ranks) {
			return m
		}
	}
	m := newMapState(&s.job, plan)
	if plan.Elastic && s.Ledger != nil && s.maps == nil {
		s.farm = m
	}
	s.maps = append(slices.DeleteFunc(s.maps, func(m *mapState) bool { return m.stage == over && m.writer.idle() }), m)
	return m
}

// Crashed takes a crash, before any rank hears of it.
func (s *Scheduler) Crashed(death Death) {
	s.dead[death.Rank] = true
	for _, m := range s.maps {
		if w := m.worker(death.Rank); w != nil && m.stage != over {
			m.crashed(w, death)
		}
	}
	if death.Blameless {
		return
	}
	suspect, warning := s.poison.died(death.Rank, death.TaskRecord)
	for rank, dead := range s.dead {
		if suspect != nil && !dead {
			s.reply(rank, Reply{Suspect: suspect})
		}
	}
	if warning != "" {
		s.effects.Warn(warning)
	}
}

// Blame tells the user which tasks a rank was in when it ended, and so failed the job.
func (s *Scheduler) Blame(rank int) {
	if m := s.mapOf[rank]; m != nil {
		for _, label := range m.worker(rank).interrupted {
			s.effects.Warn(fmt.Sprintf("rank %d was running %s", rank, label))
		}
	}
}

// Status counts the tasks of the maps under way, if there are any.
func (s *Scheduler) Status() string {
	var maps, succeeded, failed, tasks int
	for _, m := range s.maps {
		if m.stage == assigning {
			maps, succeeded, failed, tasks = maps+1, succeeded+m.succeeded, failed+m.failed, tasks+m.plan.Tasks
		}
	}
	switch maps {
	case 0:
		return ""
	case 1:
		return countTasks(succeeded, failed, tasks)
	default:
		return fmt.Sprintf("%s in %d maps", countTasks(succeeded, failed, tasks), maps)
	}
}

func countTasks(succeeded, failed, tasks int) string {
	return fmt.Sprintf("%d done, %d failed, %d left", succeeded, failed, tasks-succeeded-failed)
}

// Unfinished tells the user where each map stands that the job's end has cut short.
func (s *Scheduler) Unfinished() {
	for _, m := range s.maps {
		if m.stage == assigning {
			m.warn("stopped with " + m.standing())
		}
	}
}

// Close ends the job, however it went. The channel closes once all that was
// printed is in the logs too, and on the disk. No more events need run: the caller then
// calls report, which tells the user if that went wrong.
func (s *Scheduler) Close() (logged <-chan struct{}, report func()) {
	for _, m := range s.maps {
		m.printUnfinished()
	}
	return s.Interrupt()
}

// Interrupt is Close for a job that goes on in another launch. It prints nothing of the tasks
// that will run again there.
func (s *Scheduler) Interrupt() (logged <-chan struct{}, report func()) {
	var logs []*logFile
	var writers []<-chan struct{}
	for _, m := range s.maps {
		if m.writer.log != nil {
			logs = append(logs, m.writer.log)
		}
		m.stage = over
		if m.writer.close(false, func(error) {}); !m.writer.idle() {
			writers = append(writers, m.writer.last)
		}
	}
	return s.afterAll(writers), func() {
		for _, log := range logs {
			if log.flushNotes(s.effects); log.syncErr != nil {
				s.effects.Warn(log.explain(log.syncErr).Error())
			}
		}
	}
}

// afterAll returns a channel that closes once all the given ones have.
func (j *job) afterAll(channels []<-chan struct{}) <-chan struct{} {
	if channels == nil {
		return closed()
	}
	all := make(chan struct{})
	j.effects.Go(func() error {
		defer close(all)
		for _, c := range channels {
			<-c
		}
		return nil
	}, func(error) {})
	return all
}

// path makes a name absolute, from the ranks' working directory.
func (j *job) path(name string) string {
	if !filepath.IsAbs(name) {
		name = filepath.Join(j.Dir, name)
	}
	if path, err := filepath.Abs(name); err == nil {
		return path
	}
	return name
}

func closed() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}
