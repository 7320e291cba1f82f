package comm

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/ftrun/ftrun/internal/system"
)

// An Endpoint is where a rank listens.
type Endpoint struct {
	// Addresses are IP addresses of its host, best first. They are tried side by
	// side, so some may be unreachable or belong to another machine.
	Addresses []string
	Port      uint16
}

// joining makes the links. What is sent before a link is up waits in its buffer,
// and only one socket ever becomes the link, so the order holds.
type joining struct {
	listening bool
	// find is nil while no link is to be dialled.
	find func(rank int) system.Endpoint
	// queue holds the links that wait for one of the dials under way to end.
	queue []*link
	dials int
}

// Listen starts accepting peers at an IP address, or on every interface if ip is
// empty, and returns the port. The port closes when Connect returns.
func (m *Mesh) Listen(ip string) (port uint16, err error) {
	if m.listening || m.closed {
		return 0, errors.New("comm: Listen called twice, or after Close")
	}
	if port, err = m.system.Listen(ip, linker{m}); err != nil {
		return 0, fmt.Errorf("comm: %w", err)
	}
	m.listening = true
	return port, nil
}

// Connect blocks until every other rank is linked or dropped. peers is indexed
// by rank, and one with port 0 is not dialled. A peer that stays out of reach is
// reported to Broken, and still waited for.
func (m *Mesh) Connect(ctx context.Context, peers []Endpoint) error {
	if len(peers) != len(m.links) {
		return fmt.Errorf("comm: %d endpoints for %d ranks", len(peers), len(m.links))
	}
	defer m.stopJoining()
	m.find = func(rank int) system.Endpoint { return system.Endpoint(peers[rank]) }
	// Each rank dials those below it. Going down from one's own spreads the load.
	for peer := m.config.Rank - 1; peer >= 0; peer-- {
		m.want(m.link(peer))
	}
	all := make([]int, len(peers))
	for peer := range all {
		all[peer] = peer
	}
	return m.awaitLinks(ctx, all)
}

func (m *Mesh) stopJoining() {
	m.system.StopListening()
	m.find, m.queue, m.dials = nil, nil, 0
	for _, l := range m.used {
		if l.state == dialling {
			l.cancelDial()
		}
		if l.state < up {
			l.state, l.cancelDial = unmade, nil
		}
	}
}

// ConnectLazily implements system.Mesh.
func (m extras) ConnectLazily(ctx context.Context, find func(rank int) system.Endpoint, first []int) error {
	m.find = find
	for _, l := range m.used {
		m.want(l)
	}
	for _, peer := range first {
		m.want(m.link(peer))
	}
	return m.awaitLinks(ctx, first)
}

func (m *Mesh) awaitLinks(ctx context.Context, peers []int) error {
	defer context.AfterFunc(ctx, func() {
		m.system.Pause()
		m.config.Lock.Lock()
		defer m.config.Lock.Unlock()
		m.changed.Broadcast()
	})()
	for _, peer := range peers {
		for peer != m.config.Rank && m.link(peer).state < up {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			m.changed.Wait()
		}
	}
	if m.closed {
		return net.ErrClosed
	}
	return nil
}

// want has a link dialled, if it needs that.
func (m *Mesh) want(l *link) {
	if l.state == unmade && m.find != nil && l.peer != m.config.Rank && m.find(l.peer).Port != 0 {
		l.state, m.queue = queued, append(m.queue, l)
		m.dialMore()
	}
}

func (m *Mesh) dialMore() {
	for len(m.queue) > 0 && m.dials < m.limits.Dials {
		l := m.queue[0]
		if m.queue = m.queue[1:]; l.state == queued {
			m.dials++
			l.state, l.cancelDial = dialling, m.system.Dial(l.peer, m.find(l.peer), linker{m})
		}
	}
}

// settle ends the making of a link.
func (m *Mesh) settle(l *link, state linkState) {
	if l.state == dialling {
		m.dials--
		l.cancelDial()
	}
	l.state, l.cancelDial = state, nil
	m.dialMore()
	m.Wake()
}

// linker is the system.Linker of a Mesh.
type linker struct{ *Mesh }

// Accepted turns a lower rank's socket away if this rank has dialled too, since
// that dial may stand already. If it keeps the socket, it never dials.
func (m linker) Accepted(peer int, socket system.Socket, remote bool) {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	l := m.link(peer)
	if peer < m.config.Rank {
		if l.state >= dialling {
			m.system.CloseSocket(socket)
			return
		}
		m.system.Keep(socket)
	}
	m.adopt(l, socket, remote)
}

func (m linker) Dialled(peer int, socket system.Socket, remote bool) {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	m.adopt(m.link(peer), socket, remote)
}

func (m linker) Unreachable(peer int, cause error) {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	if m.link(peer).state < up {
		m.config.Broken(peer, cause)
	}
}

func (m *Mesh) adopt(l *link, socket system.Socket, remote bool) {
	if l.state >= up {
		m.system.CloseSocket(socket)
		return
	}
	l.socket, l.remote = socket, remote
	m.settle(l, up)
	if remote {
		m.watchHealth()
	}
	if err := m.system.Watch(l.interest()); err != nil {
		m.fail(l, err)
	}
	m.flush(l)
	m.flushLater(l)
}
