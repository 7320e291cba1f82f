// Package engine runs one rank of a job: its steps, membership, tagged messages,
// collectives, recovery and control connection. It sees payloads only as bytes. Package
// rank adds the types, and documents what each call promises.
//
// A [Process] is what a rank has once. It has one [Engine] for the job, and one more for each
// team that it is inside. In an Engine's parts, "the job" may therefore be a team, and ranks
// are numbered within it. A [Group] is some ranks of one Engine.
//
// An Engine is made of parts, each of which points only to parts that are listed before
// it. Events come in at the top, in route.go. One [Mutex] guards all parts, and a method
// expects it to be held unless its comment or its type's says otherwise.
//
// A new collective goes in rank/collective.go, and is built from the steps and transfers
// of [Collective]. An algorithm that needs no types can go here, as halving.go does.
package engine

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/engine/mailbox"
	"github.com/ftrun/ftrun/internal/lineage"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/tuning"
)

// Handle is the underlying type of rank.World. This module's libraries reach the engine as
// (*engine.Handle)(w).Engine(), which other modules cannot write.
type Handle struct {
	engine *Engine
	group  Group
}

// Engine returns that of the job or team.
func (h *Handle) Engine() *Engine { return h.engine }

// Group returns the ranks that the handle stands for.
func (h *Handle) Group() *Group { return &h.group }

// CheckJob refuses a call that only a whole job or team can make. It needs no lock.
func (h *Handle) CheckJob(call string) error {
	if h.group.whole() {
		return nil
	}
	return fmt.Errorf("%w: %s was given %v, which has only tagged messages and collectives; pass it the whole job, or a team from rank.Teams",
		ErrArgument, call, h.group.name)
}

// An Engine owns the parts of one rank in a job or a team, and passes events to them.
type Engine struct {
	*Process
	// The fields before Mailbox never change, and need no lock.
	Rank, Size int
	// Parent is the job or team that was divided into this team, and nil for the job.
	Parent  *Engine
	Lineage lineage.Lineage
	mesh    *mesh.Mesh
	name    *name

	Mailbox   mailbox.Box
	poller    poller
	steps     steps
	groups    groupTraffic
	Calls     Calls
	Mail      Mail
	deadlocks deadlockDetector
	Recovery  Recovery
	team      teamSlot
}

// A core is what Calls and the parts after it use of those before it.
type core struct {
	Rank, Size int
	Limits     *tuning.Limits
	Mu         *Mutex
	crashes    CrashErrors
	mesh       *mesh.Mesh
	// name is nil for the job itself.
	name     *name
	box      *mailbox.Box
	life     *Lifecycle
	observer *Observer
	steps    *steps
	groups   *groupTraffic
}

// init makes the parts, once the fields that never change are set.
func (e *Engine) init() {
	detector, newDetector := e.Agent.Welcome.Detector, protocol.FaultTolerant
	switch detector {
	case control.FailureSensitive:
		newDetector = protocol.FailureSensitive
	case control.Tree:
		newDetector = protocol.Tree
	case control.FaultTolerant:
	}
	node := protocol.New(e.Rank, e.Size, newDetector)

	mu, m, life, observer, s, calls := &e.Mu, e.mesh, &e.Lifecycle, &e.Observer, &e.steps, &e.Calls
	e.poller = poller{mu: mu, mesh: m, node: node, clock: e.clock, pause: e.Limits.ServePause}
	e.steps = steps{
		rank: e.Rank, size: e.Size, alongTree: detector == control.Tree, mesh: m, node: node, poller: &e.poller, observer: observer,
		waves: pacer{mu: mu, clock: e.clock, longest: e.Limits.WavePause},
	}
	e.groups = groupTraffic{box: &e.Mailbox, opened: e.deadlocks.arm}
	c := core{
		Rank: e.Rank, Size: e.Size, Limits: &e.Limits, Mu: mu, crashes: e.crashes, mesh: m, name: e.name,
		box: &e.Mailbox, life: life, observer: observer, steps: s, groups: &e.groups,
	}
	e.Calls = Calls{core: c, waited: true}
	e.Mail = Mail{core: c, calls: calls, Codecs: &e.mailCodecs, stopWaiting: life.Broken, peers: make([]peer, e.Size)}
	e.deadlocks = deadlockDetector{core: c, calls: calls, clock: e.clock}
	e.Recovery = Recovery{core: c, calls: calls}
}

// newHandle returns the handle of all the engine's ranks.
func (e *Engine) newHandle() *Handle {
	h := &Handle{engine: e}
	h.group = Group{core: e.Calls.core, calls: &e.Calls}
	h.group.Collective = newCollective(&h.group, &jobAgreement{calls: &e.Calls}, &e.collectiveCodecs)
	return h
}

// NewPhase returns a phase whose messages are of type t, and are decoded into batch. If it
// can never open, t may be nil, and refused says why.
func (e *Engine) NewPhase(t *PayloadType, refused error, batch Batch) Phase {
	stopWaiting := func() bool { return e.steps.decided || e.Lifecycle.Broken() }
	return Phase{core: e.Calls.core, calls: &e.Calls, method: "Phase", payload: t, refused: refused, batch: batch, stopWaiting: stopWaiting}
}

// Doomed reports whether the rank already knows that its open phase, or else its next, will fail. It
// takes the lock.
func (e *Engine) Doomed() bool {
	e.Mu.Enter()
	defer e.Mu.Unlock()
	return e.steps.doomed() || e.Lifecycle.Broken() || e.Calls.scope.crashed()
}

// InPhase reports whether a phase is open. It takes the lock.
func (e *Engine) InPhase() bool {
	e.Mu.Enter()
	defer e.Mu.Unlock()
	return e.steps.phase != nil
}

// Mesh returns the links between the engine's ranks.
func (e *Engine) Mesh() *mesh.Mesh { return e.mesh }

// HostOf numbers the host of a rank. It needs no lock.
func (e *Engine) HostOf(rank int) int { return e.Agent.hostOf(e.mesh.WholeRank(rank)) }

func (e *Engine) stopTimers() {
	e.poller.stop()
	e.steps.waves.cancel()
	e.deadlocks.stop()
	if e.team.engine != nil {
		e.team.engine.stopTimers()
	}
}

func (e *Engine) status() control.Status {
	if team := e.team.engine; team != nil && !team.steps.finished {
		return team.status()
	}
	status := e.Observer.status()
	status.Call, status.HoldsToken = e.Calls.current.describe(), e.steps.node.HoldsToken()
	if status.Call == "" && len(e.groups.steps) > 0 {
		status.Call = fmt.Sprintf("the program's own code, with %v under way", e.groups.steps[0].group.Collective.call)
	}
	status.Team, status.OtherPhases = e.TeamName(), status.Phases-e.steps.phases
	if p := e.steps.phase; p != nil && p.holds > 0 {
		status.Active = true
	}
	return status
}
