// Package engine runs one rank of a job: its steps, membership, tagged messages,
// collectives, recovery and control connection. It sees payloads only as bytes. Package
// rank adds the types, and documents what each call promises.
//
// An [Engine] is made of parts, each of which points only to parts that are listed before
// it. Events come in at the top, in route.go. One [Mutex] guards all parts, and a method
// expects it to be held unless its comment or its type's says otherwise.
//
// A new collective goes in rank/collective.go, and is built from the steps and transfers
// of [Collective]. An algorithm that needs no types can go here, as halving.go does.
package engine

import (
	"cmp"
	"context"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/engine/mailbox"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/tcp"
	"github.com/ftrun/ftrun/internal/tuning"
)

// Handle is the underlying type of rank.World. This module's libraries reach the engine as
// (*engine.Handle)(w).Engine(), which other modules cannot write.
type Handle struct{ engine Engine }

// Engine returns the rank's engine.
func (h *Handle) Engine() *Engine { return &h.engine }

// An Engine owns the parts of one rank, and passes events to them.
type Engine struct {
	// The fields before Mu never change, and need no lock.
	Rank, Size int
	Limits     tuning.Limits
	// Disk is the file system on which the rank stores its work.
	Disk fsys.FS
	// Signals is nil unless they are simulated.
	Signals *control.Caught
	clock   clock.Clock
	crashes CrashErrors

	Mu         Mutex
	Agent      *Agent
	Mesh       *mesh.Mesh
	Mailbox    mailbox.Box
	poller     poller
	Lifecycle  Lifecycle
	Service    Service
	Observer   Observer
	steps      steps
	Calls      Calls
	Mail       Mail
	Collective Collective
	Recovery   Recovery
	// Result is the text that the program has set for standard output, if any.
	Result *string
}

// A core is what Calls and the parts after it use of those before it.
type core struct {
	Rank, Size int
	Limits     *tuning.Limits
	Mu         *Mutex
	crashes    CrashErrors
	mesh       *mesh.Mesh
	box        *mailbox.Box
	life       *Lifecycle
	observer   *Observer
	steps      *steps
}

// init makes the parts. What inProcess leaves unset is real: sockets, clock and disk.
func (e *Engine) init(ctx context.Context, agent *Agent, inProcess control.InProcess, crashes CrashErrors) error {
	w, network := agent.Welcome, inProcess.Network
	*e = Engine{
		Rank: w.Rank, Size: w.Size, Limits: inProcess.Limits, Disk: cmp.Or(inProcess.Disk, fsys.OS), clock: inProcess.Clock,
		Signals: inProcess.Signals, crashes: crashes, Mu: Mutex{simulation: inProcess.Clock}, Agent: agent,
	}
	if network == nil {
		sockets, err := tcp.New(tcp.Config{
			Rank: w.Rank, Size: w.Size, Secret: w.Secret, Timeout: w.LinkTimeout,
			LocalSize: w.LocalSize, LocalCores: w.LocalCores, Ports: w.Ports, Eager: w.Eager,
		})
		if err != nil {
			return err
		}
		network, e.clock, e.Limits = sockets, clock.Real{}, sockets.Limits()
	}
	e.Mesh = mesh.New(mesh.Config{
		Rank: w.Rank, Size: w.Size, Lock: &e.Mu.Mutex, Network: network, Clock: e.clock, Limits: e.Limits,
		Timeout: w.LinkTimeout, Deliver: e.route, Broken: e.linkBroken, Urgent: e.poller.urgent,
	})
	newDetector := protocol.FaultTolerant
	switch w.Detector {
	case control.FailureSensitive:
		newDetector = protocol.FailureSensitive
	case control.Tree:
		newDetector = protocol.Tree
	case control.FaultTolerant:
	}
	node := protocol.New(w.Rank, w.Size, newDetector)

	mu, m, life, observer, s, calls := &e.Mu, e.Mesh, &e.Lifecycle, &e.Observer, &e.steps, &e.Calls
	e.poller = poller{mu: mu, mesh: m, node: node, clock: e.clock, pause: e.Limits.ServePause}
	e.Lifecycle = Lifecycle{mu: mu, agent: agent, mesh: m, poller: &e.poller, stage: running, alive: inProcess.Alive}
	life.ctx, life.end = context.WithCancelCause(ctx)
	e.Service = Service{mu: mu, agent: agent, life: life}
	e.Observer = Observer{agent: agent, life: life, points: w.Points, traceLeft: w.TraceEvents, traceReserve: max(w.TraceEvents/8, 1)}
	e.steps = steps{
		rank: w.Rank, size: w.Size, alongTree: w.Detector == control.Tree, mesh: m, node: node, poller: &e.poller, observer: observer,
		waves: pacer{mu: mu, clock: e.clock, longest: e.Limits.WavePause},
	}
	c := core{Rank: w.Rank, Size: w.Size, Limits: &e.Limits, Mu: mu, crashes: crashes, mesh: m, box: &e.Mailbox, life: life, observer: observer, steps: s}
	e.Calls = Calls{core: c, waited: true}
	e.Mail = Mail{core: c, calls: calls, stopWaiting: life.Broken, typeNames: map[uint64]string{}, peers: make([]peer, w.Size)}
	e.Collective = Collective{core: c, calls: calls, Detours: map[uint64]int{}, stopWaiting: func() bool { return s.doomed() || life.Broken() }}
	e.Recovery = Recovery{core: c, calls: calls}
	return nil
}

// NewPhase returns a phase whose messages are of type t, and are decoded into batch. If the
// type cannot be sent, t is nil and refused says why.
func (e *Engine) NewPhase(t *PayloadType, refused error, batch Batch) Phase {
	stopWaiting := func() bool { return e.steps.decided || e.Lifecycle.Broken() }
	return Phase{core: e.Calls.core, calls: &e.Calls, method: "Phase", payload: t, refused: refused, batch: batch, stopWaiting: stopWaiting}
}

// KnownDead reports whether the rank has heard of another's crash.
func (e *Engine) KnownDead(rank int) bool {
	// A killed rank hears nothing more, and would wait for ever in a loop around this.
	if e.Lifecycle.killed {
		_ = e.Lifecycle.check()
	}
	return e.steps.node.Dead().Has(rank)
}

func (e *Engine) status() control.Status {
	status := e.Observer.status()
	status.Call, status.HoldsToken = e.Calls.current.String(), e.steps.node.HoldsToken()
	if p := e.steps.phase; p != nil && p.holds > 0 {
		status.Active = true
	}
	return status
}
