// Package keyed runs programs that keep their state in maps spread over the ranks, and send
// work to wherever a key lives. Such a program survives crashes without any code for that.
//
// A program is one function, which all ranks run. It declares maps and their handlers, and then
// calls stages, one after another. A stage such as [Program.Lines] or [Map.Visit] calls a function
// for each item, which sends messages to keys. Their handlers may send more. The stage ends when no
// message is left anywhere.
//
// The maps and the undelivered messages are saved as time passes, in the middle of a stage too.
// After a crash the function is called anew. The stages that were finished return at once with
// their old results, and the program goes on where it was saved. Every message is handled once.
//
// That takes one rule: a stage's function or a handler must pass nothing on but through maps,
// messages and the stage's result. It may read other variables, but what it writes there is lost
// in a crash.
//
// A program belongs to one goroutine. Its functions are called one at a time, and never inside
// each other.
package keyed

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

// A Job says how a program is saved. Every rank passes the same one, which may be zero.
type Job struct {
	// Interval is the time from one save to the next. Zero means 10 seconds.
	Interval time.Duration
	// Blocks is how many pieces each map is cut into. It must not depend on the number of
	// ranks, and should be several times that. Zero means 1,024.
	Blocks int
	// Copies, Dir, Name and Params are those of a [checkpoint.Job].
	Copies            int
	Dir, Name, Params string
}

const (
	defaultInterval = 10 * time.Second
	// defaultBlocks is part of the stored format.
	defaultBlocks = 1024
	maxBlocks     = 1 << 20
)

// Run calls program on every survivor, all of which must call Run, and calls it again after each
// crash. The program must make the same declarations and stages each time, and return their errors.
// Once a stage has failed, all later ones fail in the same way.
//
// Run returns as [checkpoint.Run] does, so gather the answer inside the program.
func Run(w *rank.World, job Job, program func(*Program) error) error {
	if err := job.check(program); err != nil {
		return fmt.Errorf("keyed: %w: %w", rank.ErrArgument, err)
	}
	if err := (*engine.Handle)(w).CheckJob("keyed.Run"); err != nil {
		return err
	}
	job.Blocks, job.Interval = cmp.Or(job.Blocks, defaultBlocks), cmp.Or(job.Interval, defaultInterval)
	history := &journal{version: formatVersion}
	saves := checkpoint.Job[part]{
		Blocks: job.Blocks * partsPerBlock, Shared: checkpoint.Var(history), Interval: job.Interval,
		Copies: job.Copies, Dir: job.Dir, Name: job.Name, Params: fmt.Sprintf("%s[Blocks: %d]", job.Params, job.Blocks),
	}
	inherited := -1
	return checkpoint.Run(w, saves, func(state *checkpoint.State[part]) error {
		if history.version != formatVersion {
			return fmt.Errorf("keyed: the saves in %s have format version %d, and this program reads version %d: build it with a newer ftrun", job.Dir, history.version, formatVersion)
		}
		p := newProgram(w, job, state, history)
		if inherited < 0 {
			inherited = len(history.records)
		}
		p.inherited = inherited
		err := program(p)
		if err == nil && history.replaying() {
			p.diverge("returns")
		} else if err == nil {
			p.agree("returns", nil)
		}
		// After a failure that it ignored, the program has worked with results that are not real.
		if p.over = true; p.failure != nil && !errors.Is(err, p.failure) {
			return p.failure
		}
		return err
	})
}

func (job Job) check(program func(*Program) error) error {
	switch {
	case program == nil:
		return errors.New("the program is nil")
	case job.Blocks < 0 || job.Blocks > maxBlocks:
		return fmt.Errorf("Job.Blocks is %d, and must be from 0 to %d", job.Blocks, maxBlocks)
	}
	return nil
}
