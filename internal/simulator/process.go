package simulator

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/system"
)

// A process is the system.System of one rank.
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
	lock   sync.Locker
	linker system.Linker
	owned  []*socket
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
	guest := control.InProcess{Conn: agentLine{p}, System: p, Alive: p.alive}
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

// resume gives a goroutine of the process its turn soon. One that only spins is
// slowed down more and more, or it would take most events.
func (p *process) resume(t *turn) {
	const patience, mostPause = 32, 20 * time.Millisecond
	s := p.sim
	delay := s.delay(s.turnPace, p.slow)
	if p.idle++; p.idle > patience && !s.Calm {
		delay += min(time.Duration(p.idle*p.idle)*20*time.Nanosecond, mostPause)
	}
	t.owner = p
	s.queue.push(event{at: s.now + delay, turn: t})
}

func (p *process) Pause() {
	s := p.sim
	t := s.newTurn()
	s.leave(func() { s.arrivals = append(s.arrivals, arrival{p, t}) })
	s.await(t)
	p.count()
}

func (p *process) Limits() system.Limits { return p.sim.limits }

func (p *process) Close() {}

type timer struct {
	*process
	run func()
	// round tells the pending event from those that were stopped.
	round   int
	pending bool
}

func (p *process) AfterFunc(delay time.Duration, f func()) system.Timer {
	t := &timer{process: p, run: f}
	if p.sim.querying && delay == 0 {
		f()
	} else {
		t.Reset(delay)
	}
	return t
}

func (t *timer) Stop() (stopped bool) {
	stopped, t.pending = t.pending, false
	t.round++
	return stopped
}

func (t *timer) Reset(delay time.Duration) bool {
	s, stopped := t.sim, t.Stop()
	round := t.round
	t.pending = true
	s.at(s.now+delay+s.delay(s.timerPace, false), func() {
		if t.round == round {
			t.pending = false
			t.run()
		}
	})
	return stopped
}

type cond struct {
	*process
	waiters []*turn
}

func (p *process) NewCond(lock sync.Locker) system.Cond {
	p.sim.leave(func() { p.lock = lock })
	return &cond{process: p}
}

func (c *cond) Wait() {
	t := c.sim.newTurn()
	c.waiters = append(c.waiters, t)
	c.lock.Unlock()
	c.sim.await(t)
	c.lock.Lock()
}

func (c *cond) Broadcast() {
	for _, t := range c.waiters {
		c.resume(t)
	}
	c.waiters = c.waiters[:0]
}
