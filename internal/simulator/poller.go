package simulator

import (
	"time"

	"github.com/ftrun/ftrun/internal/transport"
)

// A poller is level-triggered, and returns the ready sockets in any order.
type poller struct {
	// candidates holds the watched sockets that may be ready.
	candidates []*socket
	ready      []transport.Readiness
	woken      bool
	// sleeper is the goroutine that waits, if any.
	sleeper *turn
}

func (k *socket) Keep() error {
	k.kept = true
	return k.WatchWrites(false)
}

func (k *socket) WatchWrites(watch bool) error {
	k.watchWrites = watch
	k.owner.notice(k)
	return nil
}

// notice lists a socket as a candidate if it has become ready.
func (p *process) notice(k *socket) {
	if _, ready := k.readiness(k.watchWrites); !ready || !k.kept {
		return
	}
	if !k.listed {
		k.listed, p.candidates = true, append(p.candidates, k)
	}
	p.resumePoll()
}

func (*process) Linger() {}

func (p *process) Wake() {
	p.woken = true
	p.resumePoll()
}

func (p *process) resumePoll() {
	if p.sleeper != nil {
		p.resume(p.sleeper)
		p.sleeper = nil
	}
}

// poll calls look until that finds a socket, a Wake comes, or keepWaiting says no.
func (p *process) poll(look func(), keepWaiting func() bool) []transport.Readiness {
	for s := p.sim; ; {
		p.ready = p.ready[:0]
		look()
		s.random.Shuffle(len(p.ready), func(i, j int) { p.ready[i], p.ready[j] = p.ready[j], p.ready[i] })
		if p.woken {
			p.woken, p.ready = false, append(p.ready, transport.Readiness{Peer: transport.Woken})
		}
		if len(p.ready) > 0 || !keepWaiting() {
			return p.ready
		}
		p.sleeper = s.newTurn()
		s.await(p.sleeper)
		p.count()
	}
}

func (p *process) Poll(block bool) []transport.Readiness {
	return p.poll(func() {
		kept := p.candidates[:0]
		for _, k := range p.candidates {
			var r transport.Readiness
			if r, k.listed = k.readiness(k.watchWrites); k.listed {
				kept, p.ready = append(kept, k), append(p.ready, r)
			}
		}
		p.candidates = kept
	}, func() bool { return block })
}

func (p *process) PollAmong(sockets []transport.Interest, timeout time.Duration) []transport.Readiness {
	s := p.sim
	deadline := s.now + timeout
	if timeout > 0 {
		s.atPassive(deadline, p.resumePoll)
	}
	return p.poll(func() {
		for _, i := range sockets {
			if r, ready := i.Link.(*socket).readiness(i.Write); ready {
				p.ready = append(p.ready, r)
			}
		}
	}, func() bool { return s.now < deadline })
}
