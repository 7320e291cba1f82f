package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/ftrun/ftrun/internal/transport"
)

// A dialer makes a rank's own dials, a limited number at a time. What is sent before a
// link is up waits in its buffer, and only one connection is ever kept, so the order holds.
type dialer struct {
	network             transport.Network
	handler             transport.Handler
	self, limit, active int
	// find is nil while no link is to be dialled. A rank with port 0 never is.
	find func(rank int) transport.Endpoint
	// queue holds the links that wait for an active dial to end.
	queue []*link
}

// want has a link dialled, if it needs that.
func (d *dialer) want(l *link) {
	if l.state == unmade && d.find != nil && l.peer != d.self && d.find(l.peer).Port != 0 {
		l.state, d.queue = queued, append(d.queue, l)
		d.dialMore()
	}
}

func (d *dialer) dialMore() {
	for len(d.queue) > 0 && d.active < d.limit {
		l := d.queue[0]
		if d.queue = d.queue[1:]; l.state == queued {
			d.active++
			l.state, l.cancelDial = dialling, d.network.Dial(l.peer, d.find(l.peer), d.handler)
		}
	}
}

// finish gives a link its new state, and cancels its dial.
func (d *dialer) finish(l *link, state linkState) {
	if l.state == dialling {
		d.active--
		l.cancelDial()
	}
	l.state, l.cancelDial = state, nil
	d.dialMore()
}

// Listen starts accepting peers, and returns the port.
func (m *Mesh) Listen(ip string) (port uint16, err error) {
	if m.stopListening != nil || m.closed {
		return 0, errors.New("comm: Listen called twice, or after Close")
	}
	if port, m.stopListening, err = m.config.Network.Listen(ip, handler{m}); err != nil {
		return 0, fmt.Errorf("comm: %w", err)
	}
	return port, nil
}

// ConnectAll blocks until every other rank is linked or dropped, and then stops listening.
func (m *Mesh) ConnectAll(ctx context.Context, find func(rank int) transport.Endpoint) error {
	defer m.stopJoining()
	m.dialer.find = find
	// Each rank dials those below it. Going down from one's own spreads the load.
	for peer := m.config.Rank - 1; peer >= 0; peer-- {
		m.dialer.want(m.link(peer))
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
	m.dialer.find, m.dialer.queue = nil, nil
	for _, l := range m.used {
		if l.state < up {
			m.dialer.finish(l, unmade)
		}
	}
}

// Connect blocks until each of the first ranks is linked or dropped. Any other link is
// made when it is first sent on, so the port stays open.
func (m *Mesh) Connect(ctx context.Context, find func(rank int) transport.Endpoint, first []int) error {
	m.dialer.find = find
	for _, l := range m.used {
		m.dialer.want(l)
	}
	for _, peer := range first {
		m.dialer.want(m.link(peer))
	}
	return m.awaitLinks(ctx, first)
}

func (m *Mesh) awaitLinks(ctx context.Context, peers []int) error {
	defer context.AfterFunc(ctx, func() {
		m.config.Clock.Pause()
		m.config.Lock.Lock()
		defer m.config.Lock.Unlock()
		m.reader.changed.Broadcast()
	})()
	for _, peer := range peers {
		for peer != m.config.Rank && m.link(peer).state < up {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			m.reader.changed.Wait()
		}
	}
	if m.closed {
		return net.ErrClosed
	}
	return nil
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
	m.dialer.finish(l, up)
	m.Wake()
	if remote && m.healthTimer == nil {
		m.healthTimer = m.config.Clock.AfterFunc(m.config.Timeout/healthChecks, m.checkHealth)
	}
	if err := conn.Keep(); err != nil {
		m.fail(l, err)
	}
	m.flush(l)
	m.flusher.schedule(l)
}

func (m handler) Unreachable(peer int, cause error) {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	if m.link(peer).state < up {
		m.config.Broken(peer, cause)
	}
}
