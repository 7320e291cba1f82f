package simulator

import (
	"context"
	"io"
	"sync"
	"syscall"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/transport"
)

// A process is the transport.Network and the clock.Clock of one rank.
type process struct {
	sim   *simulation
	agent *agent
	rank  int
	slow  bool
	crashPlan
	// dead silences the process at once. Its goroutines end in their own time.
	dead bool
	// exited says that Main has returned, with err, and declared that the launcher has
	// said that the rank is gone.
	exited, declared bool
	err              error
	stopper
	// idle counts the turns since the process last moved a byte.
	idle int
	// hops is the longest chain of writes that has led here.
	hops int

	// lock is the rank's own.
	lock    sync.Locker
	handler transport.Handler
	owned   []*socket
	poller
	conn
}

// A crashPlan is when a process is to crash, if ever.
type crashPlan struct {
	chosen, atStart bool
	point           control.Point
	// steps counts down the library's steps, and calls the system calls and turns.
	steps, calls int
}

func (p *process) start() {
	options := control.InProcess{Conn: agentConn{p}, Network: p, Clock: p, Limits: p.sim.limits, Alive: p.alive}
	if p.sim.Disk != nil {
		options.Disk = p.sim.Disk(p.rank, func() bool {
			p.Pause()
			return !p.dead
		})
	}
	ctx := control.WithInProcess(context.Background(), options)
	go func() {
		p.Pause()
		p.err = p.sim.Main(ctx, p.rank)
		p.Pause()
		p.exit()
	}()
}

func (p *process) exit() {
	if p.exited = !p.dead; p.exited {
		end := coordinator.Ended{Rank: p.rank}
		if p.err != nil {
			end.Status = 1
		}
		p.report(func() { p.agent.reportEnd(end) })
	}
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

func (p *process) crash() { p.kill(syscall.SIGKILL) }

func (p *process) kill(signal syscall.Signal) {
	if p.dead || p.exited {
		return
	}
	s, end := p.sim, coordinator.Ended{Rank: p.rank, Signal: signal}
	if p.dead = true; p.chosen {
		end.Injected = signal
	}
	s.setStopped(&p.stopper, false)
	s.log("%d CRASHES", p.rank)
	if s.Crashed != nil {
		s.Crashed(p.rank)
	}
	// The sockets of a lost host stay silent.
	silent := !s.Calm && s.chance(0.3)
	for _, k := range p.owned {
		k.close(silent)
	}
	p.report(func() { p.agent.reportEnd(end) })
	p.hangUp(io.EOF)
}
