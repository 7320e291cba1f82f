package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/ftrun/ftrun/internal/transport"
)

// joining makes the links. What is sent before a link is up waits in its buffer,
// and only one socket ever becomes the link, so the order holds.
type joining struct {
	// stopListening is nil until Listen has succeeded.
	stopListening func()
	// find is nil while no link is to be dialled.
	find func(rank int) transport.Endpoint
	// queue holds the links that wait for one of the dials under way to end.
	queue []*link
	dials int
}

// Listen starts accepting peers at an IP address, or on every interface if ip is
// empty, and returns the port.
func (m *Mesh) Listen(ip string) (port uint16, err error) {
	if m.stopListening != nil || m.closed {
		return 0, errors.New("comm: Listen called twice, or after Close")
	}
	if port, m.stopListening, err = m.config.Network.Listen(ip, handler{m}); err != nil {
		return 0, fmt.Errorf("comm: %w", err)
	}
	return port, nil
}

// ConnectAll blocks until every other rank is linked or dropped, and then closes the
// port. A rank for which find returns port 0 is not dialled.
func (m *Mesh) ConnectAll(ctx context.Context, find func(rank int) transport.Endpoint) error {
	defer m.stopJoining()
	m.find = find
	// Each rank dials those below it. Going down from one's own spreads the load.
	for peer := m.config.Rank - 1; peer >= 0; peer-- {
		m.want(m.link(peer))
	}
	all := make([]int, len(m.links))
	for peer := range all {
		all[peer] = peer
	}
	return m.awaitLinks(ctx, all)
}

func (m *Mesh) stopJoining() {
	if m.stopListening != nil {
		m.stopListening()
	}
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

// Connect blocks until each of the first ranks is linked or dropped. Any other link is
// made when it is first sent on, so the port stays open.
func (m *Mesh) Connect(ctx context.Context, find func(rank int) transport.Endpoint, first []int) error {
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
		m.config.Clock.Pause()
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
	for len(m.queue) > 0 && m.dials < m.config.Limits.Dials {
		l := m.queue[0]
		if m.queue = m.queue[1:]; l.state == queued {
			m.dials++
			l.state, l.cancelDial = dialling, m.config.Network.Dial(l.peer, m.find(l.peer), handler{m})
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

// handler is the transport.Handler of a Mesh.
type handler struct{ *Mesh }

// Linked refuses a lower rank's dial if this rank has dialled too, since that dial may
// have succeeded already. If it keeps the link, it never dials.
func (m handler) Linked(peer int, conn transport.Link, accepted, remote bool) {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	l := m.link(peer)
	outranked := accepted && peer < m.config.Rank && l.state == dialling
	if outranked || l.state >= up {
		conn.Close()
		return
	}
	l.conn, l.remote = conn, remote
	m.settle(l, up)
	if remote {
		m.watchHealth()
	}
	if err := conn.Keep(); err != nil {
		m.fail(l, err)
	}
	m.flush(l)
	m.flushLater(l)
}

func (m handler) Unreachable(peer int, cause error) {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	if m.link(peer).state < up {
		m.config.Broken(peer, cause)
	}
}
