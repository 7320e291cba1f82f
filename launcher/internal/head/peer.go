package head

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/series"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// A peer is the connection of one member.
type peer struct {
	link.Offer
	id     series.HostID
	own    bool
	conn   net.Conn
	outbox *link.Outbox[link.ToMember]
	// heardAt is the watched time of its last heartbeat.
	heardAt time.Duration
	started link.AgentID

	// mu guards agents, whose streams the connection's reader feeds without the loop.
	mu     sync.Mutex
	agents map[link.AgentID]*agent
}

// An agent is one that a member runs for a launch.
type agent struct {
	launch *launch
	// host is its index in the launch.
	host   int
	output *io.PipeWriter
}

// Accept takes the connection of a member that has shown the job's key. Own says that it is the
// one in which this head runs. Accept is safe from any goroutine.
func (h *Head) Accept(conn net.Conn, own bool) {
	p := &peer{own: own, conn: conn, outbox: link.NewOutbox[link.ToMember](conn), agents: map[link.AgentID]*agent{}}
	stop := context.AfterFunc(h.ctx, func() { _ = conn.Close() })
	go func() {
		defer stop()
		defer func() { _ = conn.Close() }()
		stream := wire.NewReader[link.FromMember](conn)
		m, err := stream.Read()
		if err != nil || m.Offer == nil {
			return
		}
		p.Offer = *m.Offer
		h.loop.Post(func() { h.admit(p) })
		for m, err = stream.Read(); err == nil; m, err = stream.Read() {
			h.route(p, m)
		}
		h.loop.Post(func() { h.drop(p) })
	}()
}

func (p *peer) agent(id link.AgentID) *agent {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.agents[id]
}

// route runs in the connection's reader.
func (h *Head) route(p *peer, m link.FromMember) {
	switch a := p.agent(m.Agent); {
	case m.Agent == 0:
		h.loop.Post(func() {
			if p.heardAt = h.loop.Now().Watched; m.Leaving {
				h.tell(series.Leaving{Host: p.id})
			}
		})
	case a == nil:
	case m.Data != nil:
		_, _ = a.output.Write(m.Data)
	case m.Line != nil:
		h.loop.Post(func() { a.launch.LogLine(a.host, *m.Line) })
	case m.Exit != nil:
		h.loop.Post(func() {
			p.endAgent(m.Agent, m.Exit.Status, coordinator.Failure{Status: coordinator.StatusFailed, Message: m.Exit.Cause, Suspects: []int{a.host}})
		})
	}
}

func (h *Head) admit(p *peer) {
	slots := p.Slots
	for _, other := range h.peers {
		if other.Member == p.Member {
			// The member has given that connection up.
			h.drop(other)
		} else {
			slots += other.Slots
		}
	}
	if p.Slots < 0 || slots > control.MaxRanks {
		p.outbox.Send(link.ToMember{Dismiss: fmt.Sprintf("a job has at most %d ranks", control.MaxRanks)})
		return
	}
	h.admitted++
	p.id, p.heardAt = h.admitted, h.loop.Now().Watched
	h.peers[p.id], h.known[p.id] = p, p
	p.outbox.Send(link.ToMember{Admitted: true})
	h.tell(series.Offered{Host: p.id, Name: p.Name, Slots: p.Slots, Founder: p.Founder, Own: p.own})
}

// drop proves nothing about the member's ranks, so their launches wait out the lease.
func (h *Head) drop(p *peer) {
	if h.peers[p.id] != p {
		return
	}
	delete(h.peers, p.id)
	// Closing a TLS connection writes to it, which may block.
	go func() { _ = p.conn.Close() }()
	h.tell(series.Disconnected{Host: p.id})
	for _, id := range slices.Sorted(maps.Keys(p.agents)) {
		p.endAgent(id, -1, lostBeforeStart(p.Name))
	}
}

func lostBeforeStart(host string) coordinator.Failure {
	return coordinator.Failure{Status: coordinator.StatusFailed, Message: fmt.Sprintf("host %s was lost before its ranks had started", host), ByCrash: true}
}

func (p *peer) endAgent(id link.AgentID, status int, ifEarly coordinator.Failure) {
	p.mu.Lock()
	a := p.agents[id]
	delete(p.agents, id)
	p.mu.Unlock()
	if a != nil {
		_ = a.output.Close()
		a.launch.CommandEnded(a.host, status, func() coordinator.Failure { return ifEarly })
	}
}

// watchPeers finds the connections that have gone silent, and keeps the others alive.
func (h *Head) watchPeers(now time.Duration) {
	for _, p := range h.peers {
		if !p.own && now-p.heardAt > h.timing.Expiry {
			h.drop(p)
		} else {
			p.outbox.Send(link.ToMember{})
		}
	}
}

// startAgent has the member start one, and gives the launch its streams.
func (p *peer) startAgent(launch *launch, host int) job.Connection {
	p.started++
	id := p.started
	output, feed := io.Pipe()
	p.mu.Lock()
	p.agents[id] = &agent{launch: launch, host: host, output: feed}
	p.mu.Unlock()
	p.outbox.Send(link.ToMember{Agent: id, Start: true})
	return job.Connection{Input: agentInput{p, id}, Output: output, Cancel: func() { p.outbox.Send(link.ToMember{Agent: id, Cancel: true}) }}
}

type agentInput struct {
	peer *peer
	id   link.AgentID
}

func (in agentInput) Write(data []byte) (int, error) {
	for chunk := range slices.Chunk(data, link.WindowBytes) {
		in.peer.outbox.Send(link.ToMember{Agent: in.id, Data: chunk})
	}
	return len(data), nil
}

func (in agentInput) Close() error {
	in.peer.outbox.Send(link.ToMember{Agent: in.id, CloseInput: true})
	return nil
}
