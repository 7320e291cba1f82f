package simulator

import (
	"io"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/transport"
)

// A socket is one end of a connection, with the bytes on their way to it.
type socket struct {
	owner *process
	other *socket
	slow  bool
	// data[:arrived] can be read, and the rest is under way until lastArrival.
	data        []byte
	arrived     int
	lastArrival time.Duration
	hops        int
	// closed says that this end has closed, and reset that the other's closing has arrived.
	closed, reset bool
	// kept says that this is its owner's link, which the poller watches.
	kept bool

	// watchWrites is the poller's interest, and listed says that it is a candidate there.
	watchWrites, listed bool
}

func (p *process) newSocket(slow bool) *socket {
	k := &socket{owner: p, slow: slow}
	p.owned = append(p.owned, k)
	return k
}

// later runs f when what is sent to the socket now gets there.
func (k *socket) later(f func()) {
	s := k.owner.sim
	k.lastArrival = max(k.lastArrival, s.now+s.delay(s.wireLatency, k.slow))
	if _, end, silent := s.silence(k.owner.agent.host, k.other.owner.agent.host, k.lastArrival); silent {
		k.lastArrival = end
	}
	s.atPassive(k.lastArrival, func() {
		f()
		k.owner.notice(k)
	})
}

// close may cut what the other end has not read yet, at any byte.
func (k *socket) close(silently bool) {
	if k.closed {
		return
	}
	s, other := k.owner.sim, k.other
	if k.closed = true; len(other.data) > 0 && s.chance(0.5) {
		other.data = other.data[:s.random.IntN(len(other.data))]
		other.arrived = min(other.arrived, len(other.data))
	}
	if !silently {
		other.later(func() { other.reset = true })
	}
}

func (k *socket) readiness(write bool) (r transport.Readiness, ready bool) {
	r = transport.Readiness{Peer: k.other.owner.rank, Read: k.arrived > 0 || k.reset, Write: write && len(k.other.data) < k.owner.sim.bufferBytes}
	return r, (r.Read || r.Write) && !k.closed
}

func (k *socket) Send(first, second []byte) (int, error) {
	s, p := k.owner.sim, k.owner
	size, to := len(first)+len(second), k.other
	switch p.count(); {
	case k.closed:
		return size, nil
	case k.reset:
		return 0, syscall.EPIPE
	case len(to.data) >= s.bufferBytes:
		return 0, nil
	}
	// A large write may exceed the buffer, which bounds the number of events that it takes.
	n := s.shorten(min(size, max(s.bufferBytes-len(to.data), size/4)))
	own := min(n, len(first))
	to.data = append(append(to.data, first[:own]...), second[:n-own]...)
	for left, hops := n, p.hops+1; left > 0; {
		packet := s.shorten(left)
		left -= packet
		to.later(func() { to.arrived, to.hops = min(to.arrived+packet, len(to.data)), hops })
	}
	if s.result.Writes++; p.agent != to.owner.agent {
		s.result.Crossings++
	}
	if p.idle = 0; s.Transcript != nil {
		s.log("%d writes %d bytes to %d", p.rank, n, to.owner.rank)
	}
	return n, nil
}

func (k *socket) Receive(into []byte) (int, error) {
	s, p := k.owner.sim, k.owner
	switch p.count(); {
	case k.closed:
		return 0, nil
	case k.arrived == 0 && k.reset:
		return 0, io.EOF
	}
	n := copy(into, k.data[:s.shorten(k.arrived)])
	if k.arrived -= n; n == len(k.data) {
		k.data = k.data[:0]
	} else {
		k.data = k.data[n:]
	}
	p.idle, p.hops = 0, max(p.hops, k.hops)
	s.result.Hops = max(s.result.Hops, p.hops)
	if k.other.watchWrites {
		k.other.owner.notice(k.other)
	}
	if s.Transcript != nil {
		s.log("%d reads %d bytes from %d", p.rank, n, k.other.owner.rank)
	}
	return n, nil
}

func (*socket) Buffered() bool { return false }

// Unanswered holds for an idle link too, which the kernel probes.
func (k *socket) Unanswered(interval time.Duration) bool {
	s := k.owner.sim
	begin, _, silent := s.silence(k.owner.agent.host, k.other.owner.agent.host, s.now)
	return silent && s.now-begin >= interval
}

func (k *socket) Close() { k.close(false) }

func (p *process) Close() {}

func (p *process) Listen(_ string, handler transport.Handler) (port uint16, stop func(), err error) {
	p.handler = handler
	return 1, func() { p.handler = nil }, nil
}

func (p *process) Dial(peer int, _ transport.Endpoint, handler transport.Handler) (cancel func()) {
	const retryPause = 200 * time.Millisecond
	s, target, cancelled := p.sim, p.sim.processes[peer], false
	soon := func(who *process, f func()) {
		s.atIn(&who.stopper, s.now+s.delay(s.dialLatency, who.slow), func() {
			if who.count(); !who.dead {
				f()
			}
		})
	}
	var attempt func()
	attempt = func() {
		listener := target.handler
		if cancelled || target.dead || listener == nil {
			return
		}
		if _, end, silent := s.silence(p.agent.host, target.agent.host, s.now); silent && end == Forever {
			s.atPassive(s.now+Lease, func() { soon(p, func() { handler.Unreachable(peer, syscall.ETIMEDOUT) }) })
			return
		} else if silent {
			s.atPassive(end, func() { soon(p, attempt) })
			return
		}
		slow, remote := s.chance(s.slowness), s.Faults != nil && p.agent != target.agent
		ours, theirs := p.newSocket(slow), target.newSocket(slow)
		ours.other, theirs.other = theirs, ours
		dialled := func() {
			s.result.Links++
			s.log("%d has dialled %d", p.rank, peer)
			handler.Linked(peer, ours, false, remote)
		}
		if p.rank > peer {
			soon(target, func() { listener.Linked(p.rank, theirs, true, remote) })
			dialled()
			return
		}
		soon(target, func() {
			if listener.Linked(p.rank, theirs, true, remote); theirs.kept {
				soon(p, dialled)
			} else {
				s.atPassive(s.now+retryPause, func() { soon(p, attempt) })
			}
		})
	}
	soon(p, attempt)
	return func() { cancelled = true }
}
