package programs

import (
	"cmp"
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/rig/programs/oracle"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
)

// A run is what the ranks of one program share. Only the goroutine whose turn it is
// uses it, so each takes a turn after it has slept or waited.
type run struct {
	Program
	job        *oracle.Job
	reached    Reached
	transcript io.Writer
	violation  error
	// totals and pools hold what the ranks share in each round.
	totals map[int][]uint64
	pools  map[int]*poolRun

	// cancelling is set once the end of the context is due, and aborted once rank.Run
	// has returned its cause.
	cancelling, aborted bool
	cancel              context.CancelCauseFunc
}

// Reached counts situations, by name.
type Reached map[string]int

var errCancelled = errors.New("the program ended the context")

const (
	// patience is far more simulated time than any needful wait takes.
	patience  = 10 * time.Minute
	maxEvents = 2_000_000
)

// Run runs the program, adds to reached, and returns the first broken promise.
// transcript may be nil.
func (p Program) Run(t *testing.T, reached Reached, transcript io.Writer) error {
	r := &run{
		Program: p, job: oracle.New(p.ranks), reached: reached, transcript: transcript,
		totals: map[int][]uint64{}, pools: map[int]*poolRun{},
	}
	config := simulator.Config{
		Seed: p.seed, Ranks: p.ranks, Hosts: p.hosts, ByNode: p.byNode, Main: r.main,
		Detector: p.detector, Eager: p.eager, Calm: p.calm,
		RandomCrashes: p.crashes, Span: 80 * len(p.rounds), Crashed: r.job.Crash,
		Timeout: 3 * patience, MaxEvents: maxEvents, Transcript: transcript,
	}
	if p.announcer {
		config.Crashes = []simulator.Crash{{Rank: 0, Point: control.PointAnnounce}}
	}
	result, err := simulator.Run(t, config)
	if errors.Is(err, errCancelled) {
		err = nil
	}
	reached["events"] += result.Events
	reached["crashes"] += len(result.Crashed)
	r.count("a job of one rank", p.ranks == 1)
	r.count("a job of 64 ranks", p.ranks == 64)
	r.count("a crash among more than 16 ranks", p.ranks > 16 && len(result.Crashed) > 0)
	r.count("the failure-sensitive detector", p.detector == control.FailureSensitive)
	r.count("a crash under the tree detector", p.detector == control.Tree && len(result.Crashed) > 0)
	r.count("ranks placed by node", p.byNode && p.hosts > 1 && p.ranks > p.hosts)
	r.count("eager links", p.eager)
	return cmp.Or(r.violation, err, r.job.OneStory())
}

func (r *run) count(situation string, reached bool) {
	if reached {
		r.reached[situation]++
	}
}

func (r *run) main(ctx context.Context, self int) error {
	if self == r.cancelled.rank {
		ctx, r.cancel = context.WithCancelCause(ctx)
	}
	err := rank.Run(ctx, func(w *rank.World) error {
		p := &player{run: r, w: w, self: self, ctx: ctx, dice: newDice(r.seed, uint64(self)+1)}
		return p.play()
	})
	if errors.Is(err, errCancelled) && !r.job.Dead(self) {
		r.aborted = true
	}
	return err
}
