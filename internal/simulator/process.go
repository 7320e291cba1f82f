package simulator

import (
	"context"
	"io"
	"sync"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/transport"
)

// A process is the transport.Network and the clock.Clock of one rank.
type process struct {
	sim  *simulation
	rank int
	slow bool
	fate
	// dead silences the process at once. Its goroutines end in their own time.
	dead bool
	// idle counts the turns since the process last moved a byte.
	idle int
	// hops is the longest chain of writes that has led here.
	hops int

	// lock is the rank's own.
	lock    sync.Locker
	handler transport.Handler
	owned   []*socket
	poller
	line
}

// A fate is when a process is to crash, if ever.
type fate struct {
	chosen, atStart bool
	point           control.Point
	// steps counts down the library's steps, and calls the system calls and turns.
	steps, calls int
}

func (p *process) start() {
	guest := control.InProcess{Conn: agentLine{p}, Network: p, Clock: p, Limits: p.sim.limits, Alive: p.alive}
	if p.sim.Disk != nil {
		guest.Disk = p.sim.Disk(p.rank, func() bool {
			p.Pause()
			return !p.dead
		})
	}
	ctx := control.WithInProcess(context.Background(), guest)
	go func() {
		p.Pause()
		err := p.sim.Main(ctx, p.rank)
		p.Pause()
		p.sim.exit(p, err)
	}()
}

func (p *process) alive() bool {
	if p.steps--; p.steps == 0 {
		p.crash()
	}
	return !p.dead
}

func (p *process) count() {
	if p.calls--; p.calls == 0 {
		p.crash()
	}
}

func (p *process) crash() {
	if p.dead {
		return
	}
	s := p.sim
	p.dead = true
	s.log("%d CRASHES", p.rank)
	if s.Crashed != nil {
		s.Crashed(p.rank)
	}
	// The sockets of a lost host stay silent.
	silent := !s.Calm && s.chance(0.3)
	for _, k := range p.owned {
		k.close(silent)
	}
	p.report(func() { s.declare(p) })
	p.hangUp(io.EOF)
}
