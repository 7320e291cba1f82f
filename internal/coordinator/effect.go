package coordinator

import (
	"log/slog"
	"time"
)

// An Effect is something for the driver to do or to know. It is one of the types in
// this file. The driver carries effects out in order.
type Effect interface{ effect() }

// Send sends an order to the agents of some hosts.
type Send struct {
	Hosts []int
	Order Order
}

// Log is a line for the user. Its message says all that its attributes do.
type Log struct {
	Level   slog.Level
	Message string
	Attrs   []slog.Attr
}

// Entered says that every live rank has reached a stage. At [Listening], the driver
// sends the ranks their directory, since only it knows the hosts' addresses.
type Entered struct{ Stage Stage }

// Plain says that the program seems not to use the library, so that the job will
// enter no stage after [Spawned].
type Plain struct{}

// Died says that a rank can never act again. It comes before any rank hears of that.
type Died struct {
	Rank  int
	Cause string
	// Crash is false for a rank that ended while the job was failing anyway.
	Crash bool
	// Blameless says that the rank's own work cannot have been the cause.
	Blameless bool
	// TaskRecord is that of [Ended].
	TaskRecord []byte
}

// Disconnect says to close the connection to a host that is lost.
type Disconnect struct{ Host int }

// Dump says to show what each rank is doing. Those that can have answered Query.
type Dump struct{ Query uint64 }

// AskTermGrace asks for a [TermGrace], which may take the driver some time.
type AskTermGrace struct{}

// Failed says that the job has a [Failure].
type Failed struct{}

// Concluded says that the job is over. Only the driver's own failures and further
// signals can still change its status.
type Concluded struct {
	// Cancelled says that a signal or the time-out asked for the end.
	Cancelled bool
}

// Abandoned says to wait no longer for anything, such as a reader of the output.
type Abandoned struct{}

func (Send) effect()         {}
func (Log) effect()          {}
func (Entered) effect()      {}
func (Plain) effect()        {}
func (Died) effect()         {}
func (Disconnect) effect()   {}
func (Dump) effect()         {}
func (AskTermGrace) effect() {}
func (Failed) effect()       {}
func (Concluded) effect()    {}
func (Abandoned) effect()    {}

// A step is one call of Handle or Advance.
type step struct {
	now     Time
	effects []Effect
	// wake is the earliest deadline that was found not to be due.
	wake time.Duration
}

func (s *step) emit(e Effect) { s.effects = append(s.effects, e) }

func (s *step) log(level slog.Level, message string, attrs ...slog.Attr) {
	s.emit(Log{level, message, attrs})
}

func (s *step) takeEffects() (effects []Effect) {
	effects, s.effects = s.effects, nil
	return effects
}

// due reports whether an elapsed time has come. If not, the driver is asked to
// come back then, so the coordinator needs no timers.
func (s *step) due(at time.Duration) bool {
	if at > s.now.Elapsed {
		s.wake = min(s.wake, at)
	}
	return at <= s.now.Elapsed
}

// dueWatched is due for a watched time.
func (s *step) dueWatched(at time.Duration) bool {
	return at != Never && s.due(s.now.Elapsed+at-s.now.Watched)
}
