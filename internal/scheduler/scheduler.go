// Package scheduler is the task scheduler: the part of the work pool that lives in the
// launcher, which outlives every rank. It assigns a map's tasks, and is the one writer of
// their results, their output and their log.
//
// It is a state machine behind opaque messages. A driver (the launcher, the simulator or
// ranktest) passes on a rank's bytes and the news of crashes, and supplies the [Effects].
// Only the work pool reads and writes the [Request] and [Reply] inside those bytes.
package scheduler

import (
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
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
	// logs holds the logs of the job's maps, by path.
	logs map[string]logUse
}

// A Scheduler serves one job. It is not safe for concurrent use.
type Scheduler struct {
	job
	// current is the latest map. Ranks agree between two maps, so no earlier one can
	// still be in use.
	current *mapState
	poison  poisonDetector
	// topics holds those on which the user has had a note.
	topics map[string]bool
}

// New returns the scheduler of a job.
func New(config Config, effects Effects) *Scheduler {
	reply := func(rank int, r Reply) { effects.Send(rank, encode(&r)) }
	return &Scheduler{job: job{config, effects, reply, make([]bool, len(config.Hosts)), map[string]logUse{}}, poison: poisonDetector{}, topics: map[string]bool{}}
}

// Receive takes a rank's message. It fails if that is no [Request].
func (s *Scheduler) Receive(rank int, message []byte) error {
	var r Request
	if err := wire.Unmarshal(message, &r); err != nil {
		return fmt.Errorf("malformed request to the task scheduler: %w", err)
	}
	s.request(rank, r)
	return nil
}

func (s *Scheduler) request(rank int, r Request) {
	if r.Note != "" && !s.topics[r.Topic] {
		s.topics[r.Topic] = r.Topic != ""
		s.effects.Warn(r.Note)
	}
	if r.Open != nil && (s.current == nil || s.current.stage == over) {
		s.current = newMapState(s, *r.Open)
	}
	if s.current != nil {
		s.current.request(rank, r)
	}
}

// Crashed takes a crash, before any rank hears of it.
func (s *Scheduler) Crashed(death Death) {
	s.dead[death.Rank] = true
	if s.current != nil {
		s.current.crashed(death)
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
	if s.current == nil {
		return
	}
	for _, label := range s.current.workers[rank].interrupted {
		s.effects.Warn(fmt.Sprintf("rank %d was running %s", rank, label))
	}
}

// Status counts the tasks of the map under way, if there is one.
func (s *Scheduler) Status() string {
	m := s.current
	if m == nil || m.stage != assigning {
		return ""
	}
	return fmt.Sprintf("%d done, %d failed, %d left", m.succeeded, m.failed, m.plan.Tasks-m.succeeded-m.failed)
}

// Unfinished tells the user where a map stands that the job's end has cut short.
func (s *Scheduler) Unfinished() {
	status := s.Status()
	if status == "" {
		return
	}
	if log := s.current.plan.Log; log != "" {
		status += "; resume it from log " + log
	}
	s.effects.Warn("stopped with " + status)
}

// Close ends the job, however it went. The channel closes once all that was
// printed is in the log too, and on the disk. No more events need run: the caller then
// calls report, which tells the user if that went wrong.
func (s *Scheduler) Close() (logged <-chan struct{}, report func()) {
	if s.current == nil {
		return closed(), func() {}
	}
	writer, log := &s.current.writer, s.current.writer.log
	s.current.printUnfinished()
	s.current.stage = over
	return writer.close(false, func(error) {}), func() {
		if log == nil {
			return
		}
		if log.flushNotes(s.effects); log.syncErr != nil {
			s.effects.Warn(log.explain(log.syncErr).Error())
		}
	}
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
