package simulator

import (
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/clock"
)

// resume gives a goroutine of the process its turn soon. One that only spins is
// slowed down more and more, or it would take most events.
func (p *process) resume(t *turn) {
	const patience, mostPause = 32, 20 * time.Millisecond
	s := p.sim
	delay := s.delay(s.turnLatency, p.slow)
	if p.idle++; p.idle > patience && !s.Calm {
		delay += min(time.Duration(p.idle*p.idle)*20*time.Nanosecond, mostPause)
	}
	t.owner = p
	s.queue.push(event{at: s.now + delay, turn: t, in: &p.stopper})
}

func (p *process) Pause() {
	s := p.sim
	t := s.newTurn()
	s.handOver(func() { s.arrivals = append(s.arrivals, arrival{p, t}) })
	s.await(t)
	p.count()
}

type timer struct {
	*process
	run func()
	// round tells the pending event from those that were stopped.
	round   int
	pending bool
}

func (p *process) AfterFunc(delay time.Duration, f func()) clock.Timer {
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
	s.atIn(&t.stopper, s.now+delay+s.delay(s.timerLatency, false), func() {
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

func (p *process) NewCond(lock sync.Locker) clock.Cond {
	p.sim.handOver(func() { p.lock = lock })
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
