// Package ranktest runs a rank function as many ranks inside one test, and
// crashes the ones you choose, so that recovery code can be tested without ftrun.
//
// The ranks are goroutines that run the real library: over loopback TCP in a [Job],
// and over simulated sockets in a [Simulation], which a seed replays exactly. They
// share the process's memory, so keep each rank's state inside its function. A
// crashed rank loses its links at once, and each of its goroutines ends, as by
// [runtime.Goexit], at its next send or blocking call.
package ranktest

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/goexit"
	"github.com/ftrun/ftrun/rank"
)

// A Job says how to run a rank function.
type Job struct {
	// Ranks is from 1 to 128.
	Ranks   int
	Crashes []Crash
	// Timeout turns a hang into an error that says where each rank waits. Zero
	// means one minute.
	Timeout time.Duration
	// Detector is what ftrun's --detector would be given: "ft", "tree" or "fs". Empty means "ft".
	Detector string
}

// A Crash kills a rank at a moment. A rank that never gets to that moment is
// killed as its function returns.
type Crash struct {
	Rank int
	At   Moment
}

// A Moment is a point in a rank's life. The zero Moment is AtStart.
type Moment struct {
	point control.Point
	step  int
}

// AtStart is before the rank joins the job, so its function never runs.
func AtStart() Moment { return Moment{} }

// AtToken is when the rank is about to pass on the token of a phase. With the tree
// detector, that is its first report, which the root makes once it has all the others.
func AtToken() Moment { return Moment{point: control.PointToken} }

// AtAnnounce is when the rank has told some ranks, and not all, that a phase is
// over. With the tree detector, a rank that tells none gets there as it is told.
func AtAnnounce() Moment { return Moment{point: control.PointAnnounce} }

// AtStep is the rank's step n inside the library, from 1. A step is a call, a
// batch sent or delivered, or a turn of waiting, so the moment may fall in the
// middle of a collective. How many steps a call takes varies from run to run, and
// from release to release.
func AtStep(n int) Moment { return Moment{step: max(n, 1)} }

func (m Moment) String() string {
	switch {
	case m.step > 0:
		return fmt.Sprintf("step %d", m.step)
	case m.point != "":
		return string(m.point)
	default:
		return "start"
	}
}

// RandomCrashes picks count different ranks out of ranks, and a moment for each.
// A seed always gives the same crashes, though not the same order of messages. It
// panics unless 0 <= count <= ranks.
func RandomCrashes(seed uint64, ranks, count int) []Crash {
	const lastStep = 500
	random := rand.New(rand.NewPCG(seed, 0))
	crashes := make([]Crash, count)
	for i, victim := range random.Perm(ranks)[:count] {
		// Early steps are likelier, so that short programs are hit too.
		at := AtStep(int(math.Pow(lastStep, random.Float64())))
		if named, n := []Moment{AtStart(), AtToken(), AtAnnounce()}, random.IntN(12); n < len(named) {
			at = named[n]
		}
		crashes[i] = Crash{victim, at}
	}
	return crashes
}

// CrashHere crashes the rank whose function or handler calls it, and does not
// return. Call it on the goroutine that runs the rank's function, or in a task of a
// map.
func CrashHere() { goexit.Crash() }

// A Result is how a job ended.
type Result struct {
	// Text is what ftrun would print: the first survivor's World.SetResult, with
	// its last newline.
	Text string
	// Crashed lists the crashed ranks in order.
	Crashed []int
}

// Run runs fn on every rank, and waits for all of them. It fails if any returns
// an error or panics, if none survives, or on a time-out.
func (job Job) Run(fn func(*rank.World) error) (Result, error) {
	moments, err := momentsOf(job.Ranks, maxRanks, job.Crashes)
	if err != nil {
		return Result{}, err
	}
	detector, err := detectorNamed(job.Detector)
	if err != nil {
		return Result{}, err
	}
	if job.Timeout <= 0 {
		job.Timeout = time.Minute
	}
	return runJob(fn, moments, detector, job.Timeout)
}

func detectorNamed(name string) (control.Detector, error) {
	detector := cmp.Or(control.Detector(name), control.FaultTolerant)
	if !slices.Contains(control.Detectors, detector) {
		return "", fmt.Errorf("ranktest: the detector %q is none of %q", name, control.Detectors)
	}
	return detector, nil
}

// momentsOf returns when each rank is to crash, or nil for never.
func momentsOf(ranks, most int, crashes []Crash) ([]*Moment, error) {
	if ranks < 1 || ranks > most {
		return nil, fmt.Errorf("ranktest: %d ranks is not from 1 to %d", ranks, most)
	}
	moments := make([]*Moment, ranks)
	for _, c := range crashes {
		if c.Rank < 0 || c.Rank >= ranks || moments[c.Rank] != nil {
			return nil, fmt.Errorf("ranktest: cannot crash rank %d of %d, or cannot twice", c.Rank, ranks)
		}
		moments[c.Rank] = &c.At
	}
	return moments, nil
}

// crashAtEnd kills a doomed rank that never got to its moment.
func crashAtEnd(fn func(*rank.World) error, doomed bool) func(*rank.World) error {
	return func(w *rank.World) error {
		err := fn(w)
		if err == nil && doomed {
			CrashHere()
		}
		return err
	}
}
