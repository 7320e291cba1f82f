package engine

import (
	"cmp"
	"context"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/tcp"
	"github.com/ftrun/ftrun/internal/tuning"
)

// A Process holds the parts of a rank that its job and all its teams share.
type Process struct {
	// The fields before Mu never change, and need no lock.
	Limits tuning.Limits
	// Disk is the file system on which the rank stores its work.
	Disk fsys.FS
	// Signals is nil unless they are simulated.
	Signals *control.Caught
	clock   clock.Clock
	crashes CrashErrors

	Mu        Mutex
	Agent     *Agent
	Lifecycle Lifecycle
	Service   Service
	Observer  Observer
	// A collective waits with an encoding in hand while other goroutines may send, so it has
	// codecs of its own. So has each request, which leaves them in spareCodecs.
	mailCodecs, collectiveCodecs Codecs
	spareCodecs                  []*Codecs
	// typeNames holds the types that other ranks have sent, by fingerprint.
	typeNames map[uint64]string
	// Result is the text that the program has set for standard output, if any.
	Result *string
}

// newEngine returns that of the job. What inProcess leaves unset is real: sockets, clock and disk.
func newEngine(ctx context.Context, agent *Agent, inProcess control.InProcess, crashes CrashErrors) (*Engine, error) {
	w, network := agent.Welcome, inProcess.Network
	p := &Process{
		Limits: inProcess.Limits, Disk: cmp.Or(inProcess.Disk, fsys.OS), Signals: inProcess.Signals, clock: inProcess.Clock,
		crashes: crashes, Mu: Mutex{simulation: inProcess.Clock}, Agent: agent, typeNames: map[uint64]string{},
	}
	if network == nil {
		sockets, err := tcp.New(tcp.Config{
			Rank: w.Rank, Size: w.Size, Secret: w.Secret, Timeout: w.LinkTimeout,
			LocalSize: w.LocalSize, LocalCores: w.LocalCores, Ports: w.Ports, Eager: w.Eager,
		})
		if err != nil {
			return nil, err
		}
		network, p.clock, p.Limits = sockets, clock.Real{}, sockets.Limits()
	}
	e := &Engine{Process: p, Rank: w.Rank, Size: w.Size}
	e.mesh = mesh.New(mesh.Config{
		Rank: w.Rank, Size: w.Size, Lock: &p.Mu.Mutex, Network: network, Clock: p.clock, Limits: p.Limits,
		Timeout: w.LinkTimeout, Deliver: e.deliver, Broken: e.linkBroken, Urgent: e.urgent,
	})
	life := &p.Lifecycle
	*life = Lifecycle{mu: &p.Mu, agent: agent, mesh: e.mesh, stopTimers: e.stopTimers, stage: running, alive: inProcess.Alive}
	life.ctx, life.end = context.WithCancelCause(ctx)
	p.Service = Service{mu: &p.Mu, agent: agent, life: life}
	p.Observer = Observer{agent: agent, life: life, points: w.Points, traceLeft: w.TraceEvents, traceReserve: max(w.TraceEvents/8, 1)}
	e.init()
	return e, nil
}

// TypeName returns the name that the sender of a frame has for its type.
func (p *Process) TypeName(f *mesh.Frame) string { return p.typeNames[f.Type] }
