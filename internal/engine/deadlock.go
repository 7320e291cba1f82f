package engine

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/wire"
)

// A deadlockDetector finds ranks that wait for each other in the collectives of different groups,
// which no single agreement can see. It chases edges, as Chandy, Misra and Haas (1983) do.
//
// No step ends before all its members have entered it. A rank whose group's step lasts long sends
// a query along the step's tree, towards a member that is missing. If that member is blocked in
// another step, the first cannot end before the second, and the query goes on from there. Each
// such fact holds for good, so a query that meets a step again has found a deadlock, however long
// it has been on its way.
type deadlockDetector struct {
	core
	calls *Calls
	clock clock.Clock

	timer clock.Timer
	armed bool
}

const (
	// deadlockPeriod is the time between two looks at the open steps.
	deadlockPeriod = time.Second
	// longestGap is the most looks between two queries for one step.
	longestGap = 64
	// mostHops ends a query that has lost its way among votes in flight.
	mostHops = 4096
)

// A query goes to a rank that the last step of its Path is waiting for.
type query struct {
	Epoch uint64
	Path  []waiter
	// ToChild says that the sender is the receiver's parent in that step's tree.
	ToChild bool
	Hops    int
}

// A waiter is a rank that is blocked in a step. Unless it is the first of a path, it has not
// entered the step of the waiter before it.
type waiter struct {
	Step stepID
	Rank int
	// Call ends with where it is made. Group is the name of that, if it is a group.
	Call, Group string
}

// A stepID has zero as the Group for the job's own steps.
type stepID struct{ Group, Number uint64 }

func (d *deadlockDetector) arm() {
	switch {
	case d.armed:
	case d.timer == nil:
		d.timer = d.clock.AfterFunc(deadlockPeriod, d.look)
	default:
		d.timer.Reset(deadlockPeriod)
	}
	d.armed = true
}

func (d *deadlockDetector) stop() {
	if d.timer != nil {
		d.timer.Stop()
	}
}

func (d *deadlockDetector) look() {
	d.Mu.Lock()
	defer d.Mu.Unlock()
	if d.armed = false; len(d.groups.steps) == 0 || d.life.Broken() {
		return
	}
	for _, a := range d.groups.steps {
		// Queries pile up at a rank that is merely slow, so they become rarer.
		if a.looks++; a.looks%longestGap == 0 || a.looks > 1 && bits.OnesCount(a.looks) == 1 {
			d.forward(query{Epoch: d.box.Epoch(), Path: []waiter{d.waiter(a.id(), a.call)}})
		}
	}
	d.arm()
}

func (a *groupAgreement) id() stepID { return stepID{a.group.ID(), a.traffic.label.Step} }

func (d *deadlockDetector) waiter(step stepID, in call) waiter {
	text := in.String()
	if in.group == nil && d.name == nil {
		text += " in the whole job"
	} else if in.group == nil {
		text += d.name.in()
	}
	return waiter{step, d.mesh.WholeRank(d.Rank), text, in.group.in()}
}

// forward passes a query on, and reports whether the rank is in its last step.
func (d *deadlockDetector) forward(q query) (inside bool) {
	var awaited agree.Awaited
	step := q.Path[len(q.Path)-1].Step
	if a := d.groups.find(step.Group); a != nil && a.id() == step {
		if inside = true; !a.doomed() {
			awaited = a.tree.Awaited()
			awaited.Rank = a.group.JobRank(awaited.Rank)
		}
	} else if node := d.steps.node; step == (stepID{0, node.Step()}) && node.Entered() {
		inside, awaited = true, node.Awaited()
	}
	if q.Hops++; awaited.Known && q.Hops < mostHops && !d.mesh.Backlogged(awaited.Rank) {
		q.ToChild = awaited.IsChild
		// A query holds only plain data.
		body, _ := msgpack.Marshal(&q)
		d.mesh.SendNow(awaited.Rank, mesh.Label{Kind: kindDeadlockQuery}, 0, body, nil)
	}
	return inside
}

func (d *deadlockDetector) receive(f *mesh.Frame) error {
	var q query
	if err := wire.Unmarshal(f.Body, &q); err != nil || len(q.Path) == 0 {
		return err
	}
	// A crash ends every wait. A rank that has finished is told of none.
	if q.Epoch < d.box.Epoch() || !d.steps.finished && (q.Epoch > d.box.Epoch() || d.steps.doomed()) {
		return nil
	}
	last := q.Path[len(q.Path)-1]
	if d.forward(q) || !d.yetToEnter(last.Step, f.From, q.ToChild) {
		return nil
	}
	if d.steps.finished && last.Step.Group != 0 {
		_ = d.life.Fail(fmt.Errorf("%w: rank %d returned without entering %s, where rank %d waits", ErrFinished, d.mesh.WholeRank(d.Rank), last.Call, last.Rank))
	}
	step, blocked := d.blockedIn()
	if !blocked || d.steps.finished {
		return nil
	}
	again := slices.IndexFunc(q.Path, func(w waiter) bool { return w.Step == step })
	if q.Path = append(q.Path, d.waiter(step, d.calls.current)); again < 0 {
		d.forward(q)
	} else {
		_ = d.life.Fail(deadlockError(q.Path[again+1:]))
	}
	return nil
}

// yetToEnter reports whether the rank will enter a step only by a later call of the program's.
func (d *deadlockDetector) yetToEnter(step stepID, from int, toChild bool) bool {
	if step.Group == 0 {
		return step.Number >= d.steps.node.Step()
	}
	// A request that has been started goes on by itself.
	if d.groups.starting > 0 || d.groups.find(step.Group) != nil {
		return false
	}
	// A parent's query comes before its verdict, and a child's after its vote.
	return toChild || slices.ContainsFunc(d.groups.early[step.Group], func(f *mesh.Frame) bool { return f.From == from && f.Step == step.Number })
}

// blockedIn returns the step that the program cannot go on without.
func (d *deadlockDetector) blockedIn() (_ stepID, blocked bool) {
	for _, a := range d.groups.steps {
		if !a.background || a.group.ID() == d.calls.current.request {
			return a.id(), true
		}
	}
	return stepID{0, d.steps.node.Step()}, d.steps.node.Entered()
}

func deadlockError(cycle []waiter) error {
	slices.SortFunc(cycle, func(a, b waiter) int { return a.Rank - b.Rank })
	var parts []string
	for i, w := range cycle {
		// Groups from different splits may have the same colour and members.
		if i > 0 && w.Group != "" && w.Group == cycle[i-1].Group && w.Step.Group != cycle[i-1].Step.Group {
			w.Call += " from another Split or request"
		}
		parts = append(parts, fmt.Sprintf("rank %d is in %s", w.Rank, w.Call))
	}
	last := len(parts) - 1
	return fmt.Errorf("%w, and wait for each other: %s, and %s", ErrMismatch, strings.Join(parts[:last], ", "), parts[last])
}
