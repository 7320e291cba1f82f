// Package takeover simulates jobs that have a directory. The election, the journal, the members'
// and the series' decisions, each launch's coordinator, the agents' leases and the task scheduler
// are the code that ships. The shells around them, the agents, the ranks, the network and the
// directory are models.
//
// One seed makes every choice. A run has a stormy period, and then a calm one in which the job
// must end. An oracle that knows what is really happening checks the job's promises throughout.
package takeover

import (
	"fmt"
	"io"
	"math/rand/v2"
	"path"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/rig/simdisk"
)

// A program is what the ranks run.
type program string

const (
	farm program = "a farm"
	// The others go in steps, except the plain one, which does not use the library.
	saving    program = "a program that saves"
	surviving program = "a program that survives crashes"
	plain     program = "a plain program"
	failing   program = "a program that returns an error"
	faulting  program = "a program that gets SIGSEGV, and survives no crash"
)

// A plot is what happens to a job. The last two have promises of their own.
type plot string

const (
	inStorm      plot = "a storm"
	contested    plot = "a claim comes late, against a coordinator that is well again"
	replaceAll   plot = "each first host is replaced in turn"
	onlyJoins    plot = "hosts join, and nothing else happens"
	onlyTakeover plot = "the coordinator is lost, and nothing else happens"
)

// Drift is by how much the fastest clock outruns the slowest, unless a Scenario says otherwise. It
// is the most that is safe: a host is lost 6.75 s after it last renewed a lease of 5 s, and its
// watchdog may take 6.5 s.
const Drift = 0.038

// A Scenario is a job and the rates of its faults.
type Scenario struct {
	Drift float64

	seed            uint64
	plot            plot
	lease           time.Duration
	grace           coordinator.Grace
	founders        int
	respawnLimit    int
	program         program
	steps           int
	stepTime        time.Duration
	tasks           []task
	tries           int
	keepOrder       bool
	logged, restart bool

	// latency is the longest that a message or a call to the directory usually takes.
	latency time.Duration
	// stormLength is how long faults begin for. A storm has so many, of these kinds.
	stormLength time.Duration
	faults      int
	kinds       []fault
	// aimed is the chance that a further one strikes at a delicate moment.
	aimed float64
	// These are the chances that any call to the directory, a claim, or the reading of a journal
	// takes very long.
	hiccups, lateLinks, lateReads float64
	// lyingLinks is the chance that a claim succeeds and reports failure, and leaks that a reader
	// sees parts of what is not yet synced.
	lyingLinks, leaks float64
}

// Generate returns the scenario of a seed.
func Generate(seed uint64) Scenario {
	random := rand.New(rand.NewPCG(seed, 1))
	s := Scenario{
		Drift: Drift, seed: seed,
		plot: oneOf(random, inStorm, inStorm, inStorm, inStorm, inStorm, inStorm, inStorm, contested, contested, replaceAll, onlyJoins, onlyTakeover),
		// At 5 s, the margin for drift is at its smallest.
		lease:    oneOf(random, 2*time.Second, 2*time.Second, 5*time.Second),
		program:  oneOf(random, farm, farm, farm, farm, saving, saving, surviving, plain, failing, faulting),
		founders: 1 + random.IntN(3), respawnLimit: oneOf(random, 0, 1, 3), tries: 1 + random.IntN(2),
		keepOrder: random.IntN(2) == 0, logged: random.IntN(3) == 0, restart: random.IntN(2) == 0,
		latency: oneOf(random, time.Millisecond, 10*time.Millisecond),
		steps:   2 + random.IntN(14),
	}
	s.stepTime, s.stormLength = s.lease/8, s.lease*time.Duration(1+random.IntN(5))
	s.grace = coordinator.Grace{Term: oneOf(random, s.lease/8, s.lease), Saving: s.lease / 2, Usual: s.lease / 8, Leftovers: s.lease / 2}
	durations := []time.Duration{time.Millisecond, s.lease / 10, s.lease / 3, s.lease}
	switch s.plot {
	case inStorm:
		s.pickFaults(random)
	case contested:
		s.founders, s.lateLinks, s.stormLength = max(s.founders, 2), 1, 6*s.lease
		s.lateReads, s.leaks = oneOf(random, 0, 0, 0.5), oneOf(random, 0, 0.3)
		s.program, s.logged = oneOf(random, s.program, farm), random.IntN(3) > 0
	case replaceAll:
		s.steps, s.stormLength = 16, time.Duration(s.founders)*s.lease
	case onlyJoins:
		// The work must outlast the joins, and the pause after them.
		s.program, s.steps, s.stepTime, durations = oneOf(random, farm, saving), 32, 200*time.Millisecond, []time.Duration{time.Second}
	case onlyTakeover:
		s.program, s.founders, s.steps, durations = oneOf(random, farm, farm, farm, saving, surviving, plain), max(s.founders, 2), 12, durations[2:]
		s.logged = random.IntN(3) > 0
	}
	for n := 0; n < s.steps && s.program == farm; n++ {
		s.tasks = append(s.tasks, task{takes: oneOf(random, durations...), fails: random.IntN(8) == 0})
	}
	return s
}

func (s *Scenario) pickFaults(random *rand.Rand) {
	// A few kinds at a time meet each other more often than all would.
	for range 1 + random.IntN(5) {
		// These two have an effect only while ranks run, and so need more tries.
		s.kinds = append(s.kinds, oneOf(random, append([]fault{rankCrashes, rankCrashes, hostTerminated}, faults...)...))
	}
	s.faults, s.aimed = 1+random.IntN(7), oneOf(random, 0, 0.2, 0.6)
	s.hiccups, s.lateLinks = oneOf(random, 0, 0, 0.003, 0.02), oneOf(random, 0, 0, 0.4)
	s.lyingLinks, s.leaks, s.lateReads = oneOf(random, 0, 0.5), oneOf(random, 0, 0.3), oneOf(random, 0, 0, 0.3)
}

func (s Scenario) String() string {
	text := fmt.Sprintf("seed %d: %s; %s of %d steps or tasks, on %d hosts; lease %v, respawn %d", s.seed, s.plot, s.program, s.steps, s.founders, s.lease, s.respawnLimit)
	if s.program == farm {
		text += fmt.Sprintf("; keep order %t, log %t", s.keepOrder, s.logged)
	}
	return text
}

// Simulate runs the scenario, and returns the first promise that is broken. The transcript may be nil.
func (s Scenario) Simulate(t *testing.T, reached Reached, transcript io.Writer) error {
	w := &world{
		Scenario: s, timing: timingOf(s.lease), tick: min(s.lease/10, 500*time.Millisecond), random: rand.New(rand.NewPCG(s.seed, 2)),
		directory: directory{files: map[string]*inode{}}, disk: simdisk.New(s.seed), reached: reached, transcript: transcript,
	}
	// The bubble's clock stands still, so the times in the scheduler's records are always the same.
	synctest.Test(t, func(*testing.T) { w.run() })
	return w.err
}

func (w *world) run() {
	defer w.threads.stopAll()
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	w.oracle = newOracle(w)
	w.disk.MakeDir(path.Dir(logPath))
	for place := range w.founders {
		w.addHost(place + 1)
	}
	live := w.follow(oneOf(w.random, w.hosts...))
	w.beginPlot()
	const calmLeases = 60
	if !w.runUntil(w.stormLength + calmLeases*w.lease) {
		w.oracle.stuck()
	} else if w.err == nil {
		afterwards := w.follow(w.newHost("reader"))
		w.runUntil(w.now + w.lease)
		w.oracle.judge(live, afterwards)
	}
}

func (w *world) newHost(name string) *host {
	// The extremes are what matters.
	h := &host{world: w, name: name, slots: 1 + w.random.IntN(2), rate: 1 + oneOf(w.random, 0, w.Drift)}
	h.mount.host = h
	return h
}

func (w *world) addHost(founder int) *host {
	h := w.newHost(fmt.Sprint("host", len(w.hosts)+1))
	h.founder, w.hosts = founder, append(w.hosts, h)
	w.log("%s: starts, with %d slots", h.name, h.slots)
	h.startMember()
	return h
}
