package engine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/set"
)

// A call describes what the rank is waiting in.
type call struct {
	name string
	// from and tag are set for a receive.
	receive   bool
	from, tag int
	// source is the launcher's number for from.
	source int
	// group is nil for a call on the whole job, and request is the ID of one that is waited for.
	group   *name
	request uint64
	// inTeam is set while the call runs a team's function.
	inTeam bool
}

func (c call) String() string {
	if c.receive {
		return fmt.Sprintf("%s(from %s, tag %s)%s", c.name, orAny(c.from), orAny(c.tag), c.group.in())
	}
	return callName(c.name) + c.group.in()
}

// describe is for a status, beside which the launcher's numbers stand.
func (c call) describe() string {
	if c.receive && c.source != c.from {
		return fmt.Sprintf("%v, for rank %d of the job", c, c.source)
	}
	return c.String()
}

func orAny(n int) string {
	if n < 0 {
		return "any"
	}
	return fmt.Sprint(n)
}

// fingerprintMark separates a call's name from what tells types of one name apart.
const fingerprintMark = "\x00"

// HideType ends the name of a method whose payload is the library's own business.
const HideType = fingerprintMark

func callName(name string) string {
	name, _, _ = strings.Cut(name, fingerprintMark)
	return name
}

// Calls is what all blocking calls have in common: the rank is in one at a time, waits in
// it, and is told of crashes as it ends.
type Calls struct {
	core
	// Lost holds the ranks whose crashes have been reported to the program.
	Lost set.Set
	// current is the blocking call under way, if it has a name.
	current call
	// scope is that of the innermost call under way that recovers by itself, if any.
	scope *scope
	// waited says that the rank has waited since it last began a batch of tagged messages.
	waited bool
	// requests counts those that were started since the last crash, and not yet waited for.
	requests int
}

// Idle reports whether no blocking call is under way, and no outcome waits to be taken.
func (c *Calls) Idle() bool { return !c.steps.decided && c.current.name == "" }

// enter begins a blocking call, which Leave ends. If a crash is postponed, the call takes
// no step of its own, and gets the outcome that reports it.
func (c *Calls) enter(next call) error {
	err := c.admit(next)
	if err == nil && len(c.steps.postponed) > 0 {
		c.steps.node.Abstain(c.steps)
	}
	return err
}

// admit makes a call the current one, if the rank can make it now.
func (c *Calls) admit(next call) error {
	err := c.check(next)
	if err == nil {
		c.current = next
	}
	return err
}

// usable is Lifecycle.usable, and also refuses a team whose function has returned.
func (c *core) usable() error {
	err := c.life.usable()
	if err == nil && c.steps.finished {
		return errReturned
	}
	return err
}

// check returns why the rank cannot make a call now, if so.
func (c *Calls) check(next call) error {
	if err := c.usable(); err != nil {
		return err
	}
	if c.current.inTeam {
		return fmt.Errorf("%w: %v was called during %v; a team's function must make its calls on the World that it is passed", ErrBusy, next, c.current)
	}
	if c.current.name != "" {
		return fmt.Errorf("%w: %v was called during %v", ErrBusy, next, c.current)
	}
	if c.scope.crashed() {
		// The error is no CrashError, so that it ends a loop which tries again after those.
		c.scope.repeat = true
		return fmt.Errorf("%w: %v was called after %s, so the step must be done again; return this error to checkpoint.Run",
			ErrMismatch, next, c.crashes.New(c.scope.lost, false).Error())
	}
	return nil
}

// Leave ends the current call.
func (c *Calls) Leave() {
	c.current = call{}
	c.observer.resume()
}

// checkPeer refuses a rank that cannot play the role. One whose crash is postponed counts
// as one that has just crashed, and so does any lost rank in an attempt that cannot go on.
func (c *Calls) checkPeer(role string, rank int) error {
	if err := c.checkRange(role, rank); err != nil {
		return err
	}
	if c.Lost.Has(rank) && !c.steps.postponed.Has(rank) && !c.scope.crashed() {
		return fmt.Errorf("%w: %s %d has crashed%s", ErrLost, role, rank, c.name.in())
	}
	return nil
}

func (c *core) checkRange(role string, rank int) error {
	if rank < 0 || rank >= c.Size {
		return fmt.Errorf("%w: %s %d is not a rank from 0 to %d%s", ErrArgument, role, rank, c.Size-1, c.name.in())
	}
	return nil
}

// await blocks until done, which it calls once more after anything that happens.
func (c *Calls) await(done func() bool) error {
	defer c.observer.resume()
	for flushed := false; ; flushed = !flushed {
		if err := c.life.usable(); err != nil {
			return err
		}
		switch {
		case done():
			return nil
		case !flushed:
			c.mesh.Flush()
			c.waited = true
		default:
			c.observer.wait(c.current)
			c.mesh.Wait()
		}
	}
}

// awaitInBackground is await for a goroutine that is not the program's, and so says nothing of
// whether the rank is active.
func (c *Calls) awaitInBackground(done func() bool) error {
	for c.mesh.Flush(); ; c.mesh.Wait() {
		if err := c.life.usable(); err != nil || done() {
			return err
		}
	}
}

// Barrier is a whole call, of one step without data.
func (c *Calls) Barrier() error {
	if err := c.enter(call{name: "Barrier"}); err != nil {
		return err
	}
	defer c.Leave()
	c.steps.node.BeginCollective(c.current.name, agree.Ready, nil, c.steps)
	_, err := c.awaitOutcome()
	return err
}

func (c *Calls) awaitVerdict() error { return c.await(func() bool { return c.steps.decided }) }

// awaitOutcome returns the data that the step's verdict carries.
func (c *Calls) awaitOutcome() (data []byte, err error) {
	if err := c.awaitVerdict(); err != nil {
		return nil, err
	}
	outcome := c.steps.take()
	return outcome.Data, c.report(outcome, c.scope)
}

// awaitCrash ends a call that is no step of the job's, and that a crash has interrupted.
func (c *Calls) awaitCrash() error {
	c.steps.node.Interrupt(c.steps)
	_, err := c.awaitOutcome()
	return err
}

// takeOutcome tells the program how the decided step ended.
func (c *Calls) takeOutcome() error { return c.report(c.steps.take(), c.scope) }

// report returns the error of a step that failed, and takes its crashes into account. to is
// the scope whose attempt will get the error, if any.
func (c *Calls) report(outcome agree.Verdict, to *scope) error {
	if postponed := c.steps.postponed; len(postponed) > 0 {
		c.steps.postponed, outcome.Lost, outcome.CutShort = nil, outcome.Lost.Union(postponed), true
	}
	switch {
	case len(outcome.Lost) > 0:
		// Later batches must carry the new epoch.
		c.mesh.Flush()
		c.Lost = c.Lost.Union(outcome.Lost)
		c.box.Lose(outcome.Lost)
		// All groups and requests are stale now.
		c.groups.discard(c.groups.stale)
		c.requests = 0
		c.mesh.Wake()
		if to != nil {
			to.lost = outcome.Lost
		}
		return c.crashes.New(slices.Clone(outcome.Lost), outcome.CutShort)
	case outcome.Mismatch != nil:
		return mismatchError(outcome.Mismatch, c.name)
	default:
		return nil
	}
}

func mismatchError(m *agree.Mismatch, in *name) error {
	for i, call := range m.Calls {
		if call.Kind == agree.Finished {
			return fmt.Errorf("%w: %s returned without entering %s", ErrFinished, in.rank(m.Ranks[i]), callName(m.Calls[1-i].Name))
		}
	}
	first, second := callName(m.Calls[0].Name), callName(m.Calls[1].Name)
	if first == second {
		second += " with another type of that name"
	}
	return fmt.Errorf("%w: %s is in %s and %s in %s", ErrMismatch, in.rank(m.Ranks[0]), first, in.rank(m.Ranks[1]), second)
}
