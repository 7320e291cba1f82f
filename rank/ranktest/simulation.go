package ranktest

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
)

// A Simulation is a Job that a seed replays exactly. The ranks run the real library
// over simulated sockets, one goroutine at a time, and the seed picks the order of
// messages, every delay, the sizes of buffers and batches, and the crashes.
//
// Time is simulated too, as in package testing/synctest: sleeps and timers cost
// nothing, and computing takes no time. A rank may start goroutines, but must not
// hold a sync.Mutex across a call of the library, or use real sockets or signals.
//
// A run replays unless the program itself is random: through the order of a map, a
// select with several cases ready, an unseeded generator, or goroutines that race
// between two calls of the library. Another release may make another run of a seed.
// While a simulation runs, GOMAXPROCS is 1.
type Simulation struct {
	// Ranks is from 1 to 16,384. They are dealt to Hosts in runs, and zero means one.
	Ranks, Hosts int
	Seed         uint64
	Crashes      []Crash
	// RandomCrashes has the seed pick up to so many more victims, but never the last
	// rank left, and a moment for each. A job may end before a moment comes.
	RandomCrashes int
	// Timeout, in simulated time, turns a hang into an error that says where each rank
	// waits. Zero means one hour. A job also counts as hung after 100 million events.
	Timeout time.Duration
	// Transcript, if not nil, gets a line for each thing that happens. It does not
	// change the run.
	Transcript io.Writer
	// Detector is as in a Job.
	Detector string
}

const maxEvents = 100_000_000

// Run is Job.Run. Its error names the seed, and so does t's log if the test fails.
func (s Simulation) Run(t *testing.T, fn func(*rank.World) error) (Result, error) {
	t.Helper()
	moments, err := momentsOf(s.Ranks, control.MaxRanks, s.Crashes)
	if err != nil {
		return Result{}, err
	}
	if s.Hosts < 0 || s.Hosts > s.Ranks || s.RandomCrashes < 0 {
		return Result{}, fmt.Errorf("ranktest: %d ranks cannot have %d hosts and %d random crashes", s.Ranks, s.Hosts, s.RandomCrashes)
	}
	detector, err := detectorNamed(s.Detector)
	if err != nil {
		return Result{}, err
	}
	config := simulator.Config{
		Detector: detector, Seed: s.Seed, Ranks: s.Ranks, Hosts: s.Hosts, RandomCrashes: s.RandomCrashes,
		Timeout: cmp.Or(max(s.Timeout, 0), time.Hour), MaxEvents: maxEvents,
		Transcript: s.Transcript, Stdout: os.Stdout, Stderr: os.Stderr,
		Main: func(ctx context.Context, r int) error { return rank.Run(ctx, crashAtEnd(fn, moments[r] != nil)) },
	}
	for _, c := range s.Crashes {
		config.Crashes = append(config.Crashes, simulator.Crash{Rank: c.Rank, Point: c.At.point, Step: c.At.step})
	}
	noteSeed(t, s.Seed)
	result, err := simulator.Run(t, config)
	if err != nil {
		err = fmt.Errorf("ranktest: seed %d: %w", s.Seed, err)
	}
	return Result{Text: result.Text, Crashed: result.Crashed}, err
}

// lastSeeds holds, for each *testing.T, the last seed that it ran before failing.
var lastSeeds sync.Map

func noteSeed(t *testing.T, seed uint64) {
	if t.Failed() {
		return
	}
	if _, noted := lastSeeds.Swap(t, seed); !noted {
		t.Cleanup(func() {
			if last, _ := lastSeeds.LoadAndDelete(t); t.Failed() {
				t.Logf("ranktest: the last simulation before the failure had Seed %d", last)
			}
		})
	}
}
