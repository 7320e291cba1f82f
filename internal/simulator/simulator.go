// Package simulator runs real rank functions, on the library and the coordinator that
// ship, over simulated sockets, timers and agents. One seed makes every choice: whose
// turn it is, how many bytes each read and write moves, how small buffers and limits
// are, where a crash cuts each stream, and when each rank hears of it.
//
// The job runs in a [synctest] bubble on one processor, so the program's own sleeps
// and timers follow the simulated clock. Each goroutine waits for its turn whenever
// it enters the library, and the next turn is given only once all are blocked.
package simulator

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/fsys"
)

// Config describes a job.
type Config struct {
	Seed uint64
	// Ranks are dealt to Hosts in runs, or one at a time if ByNode. Zero hosts mean one.
	Ranks, Hosts int
	ByNode       bool
	// Main runs a rank: it calls rank.Run with ctx, or a context derived from it.
	Main func(ctx context.Context, rank int) error
	// Detector, if set, and Eager stand for ftrun's --detector and --connect eager.
	Detector control.Detector
	Eager    bool
	// Calm gives every delay its least value and every limit its real one.
	Calm bool
	// Faults, if not nil, also puts a network between the launcher and all hosts but
	// the first, whose agents then hold leases.
	Faults []Fault
	// TimeLimit stands for ftrun's --timeout.
	TimeLimit time.Duration
	// Observe, if not nil, sees each of the coordinator's effects.
	Observe func(now time.Duration, effect coordinator.Effect)
	// Disk, if not nil, returns the file system of a rank, or of the [Launcher]. A rank's
	// must call turn before it touches what ranks share, and do nothing if that says the
	// rank is dead. Nil means the real file system.
	Disk func(rank int, turn func() (alive bool)) fsys.FS

	Crashes []Crash
	// RandomCrashes picks so many further ranks, and a moment for each, which the job
	// may end before. Most moments are among a rank's first Span system calls and
	// turns. Zero means 500.
	RandomCrashes, Span int
	// Spared ranks are not picked at random.
	Spared []int
	// Stop, if not nil, is asked before each event. Its first yes kills the launcher and
	// all ranks, and the job fails with ErrStopped.
	Stop func() bool
	// SaveAndStop, if not nil, is asked likewise. Each yes gives the coordinator that event.
	SaveAndStop func() bool
	// Crashed, if not nil, is told of each crash as it happens. The rank's own code
	// may go on until its next blocking call, but nothing leaves it.
	Crashed func(rank int)

	// A job that lasts longer than Timeout on the simulated clock, or than MaxEvents,
	// counts as hung.
	Timeout   time.Duration
	MaxEvents int
	// Transcript, if not nil, gets a line for all that happens, which changes nothing.
	Transcript io.Writer
	// Stdout and Stderr get what the task scheduler prints. Nil discards it.
	Stdout, Stderr io.Writer
}

// HostOf returns a rank's host.
func (c *Config) HostOf(rank int) int {
	if c.ByNode {
		return rank % max(c.Hosts, 1)
	}
	return rank * max(c.Hosts, 1) / c.Ranks
}

// Launcher stands for the launcher where a rank is expected.
const Launcher = -1

// ErrStopped is the end of a job by Config.Stop, or by a fault.
var ErrStopped = errors.New("the launcher was killed")

// A Crash kills a rank at a point, or else at a step inside the library, or else
// before it starts.
type Crash struct {
	Rank  int
	Point control.Point
	Step  int
}

// A Result is how a job ended.
type Result struct {
	// Text is the first survivor's result, and Crashed lists the others in order.
	Text    string
	Crashed []int
	// Statuses holds the counters of each rank that returned.
	Statuses []control.Status
	// Failure is the coordinator's, if the job came to its end and kept the promises
	// that the simulator checks.
	Failure *coordinator.Failure
	Links   int
	// Writes counts the writes to sockets. Hops is the longest chain of them in which
	// each was read before the next was made.
	Writes, Hops int
	// Crossings counts the writes from one host to another.
	Crossings int
	Events    int
	Elapsed   time.Duration
}

// A simulation is one run. Its state belongs to the scheduler, or to the goroutine
// whose turn it is.
type simulation struct {
	Config
	random *rand.Rand
	profile
	scheduler
	launcher  *launcher
	agents    []*agent
	processes []*process
	// followers crash soon after others.
	followers []*process
	cuts      []cut
	// querying has timers run at once, so that a Query is answered on the spot.
	querying bool
	result   Result
	failure  error
}

// Run runs a job. It fails if a rank does, if none survives, or on a hang.
func Run(t *testing.T, config Config) (result Result, err error) {
	defer useOneProcessor()()
	defer func() {
		// A killed rank's goroutines may wait for each other for ever.
		if cause := recover(); cause != nil && !strings.HasPrefix(fmt.Sprint(cause), "deadlock: main bubble goroutine has exited") {
			panic(cause)
		}
	}()
	synctest.Test(t, func(*testing.T) { result, err = run(config) })
	return result, err
}

var processors struct {
	sync.Mutex
	users, before int
}

// useOneProcessor makes the runtime number goroutines in the order of their
// creation, which is how the scheduler tells a rank's apart. It is also faster.
func useOneProcessor() (restore func()) {
	processors.Lock()
	defer processors.Unlock()
	if processors.users++; processors.users == 1 {
		processors.before = runtime.GOMAXPROCS(1)
	}
	return func() {
		processors.Lock()
		defer processors.Unlock()
		if processors.users--; processors.users == 0 {
			runtime.GOMAXPROCS(processors.before)
		}
	}
}

func run(config Config) (result Result, err error) {
	s := &simulation{Config: config, random: rand.New(rand.NewPCG(config.Seed, 0x667472756e))}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic in a timer or report of the library: %v\n%s", cause, debug.Stack())
		}
	}()
	s.pickProfile()
	s.startClock()
	s.launch()
	if !s.runUntil(s.Timeout, s.MaxEvents, s.over) {
		s.fail(fmt.Errorf("no end after %v and %d events:\n%s", s.now, s.events, s.describe()))
	}
	result = s.collect()
	if s.failure == nil {
		s.checkNothingLeft()
	}
	err = s.failure
	s.shutDown()
	switch {
	case err != nil:
		return result, err
	case s.launcher.killed:
		return result, ErrStopped
	}
	result.Failure = s.launcher.Failure()
	return result, s.launcher.Err(func(rank int) error { return s.processes[rank].err })
}

func (s *simulation) collect() Result {
	r := s.result
	r.Events, r.Elapsed, r.Statuses = s.events, s.now, make([]control.Status, s.Ranks)
	r.Text, r.Crashed = s.launcher.Close()
	for _, rank := range s.launcher.Job.Ranks {
		if rank.Outcome != nil {
			r.Statuses[rank.Number] = rank.Outcome.Status
		}
	}
	return r
}

func (s *simulation) over() bool {
	if s.Stop != nil && s.Stop() {
		s.fail(ErrStopped)
	}
	if l := s.launcher; s.SaveAndStop != nil && s.SaveAndStop() {
		l.at(s.now, func() { l.deliver(coordinator.SaveAndStop{}) })
	}
	return s.failure != nil || s.launcher.exited()
}

func (s *simulation) fail(err error) {
	if s.failure == nil {
		s.failure = err
	}
}

// shutDown kills what is left, and gives its goroutines time to end.
func (s *simulation) shutDown() {
	s.Transcript, s.Crashed, s.launcher.Concluded = nil, nil, true
	for _, a := range s.agents {
		a.exited = true
	}
	for _, p := range s.processes {
		p.crash()
	}
	s.admit()
	s.runUntil(s.now+time.Minute, s.events+1000*s.Ranks+100_000, func() bool { return false })
}

// log writes a line of the transcript. Hot paths check Transcript first.
func (s *simulation) log(format string, args ...any) {
	if s.Transcript != nil {
		fmt.Fprintf(s.Transcript, "%12.6f  %s\n", s.now.Seconds(), fmt.Sprintf(format, args...))
	}
}
