package member

import (
	"errors"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/launcher/internal/agent"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// A connection leads to a coordinator, and carries the streams of the agents that it has asked for.
type connection struct {
	conn   net.Conn
	outbox *link.Outbox[link.FromMember]
	// heardAt is the watched time of the last heartbeat.
	heardAt               time.Duration
	admitted, toldLeaving bool

	// mu guards agents, whose input the connection's reader feeds without the loop.
	mu     sync.Mutex
	agents map[link.AgentID]*relay
}

// A relay is an agent's command, and its input once that has greeted.
type relay struct {
	login *remote.Login
	input *link.Outbox[link.ToAgent]
}

func (m *member) connect(conn net.Conn) {
	c := &connection{conn: conn, outbox: link.NewOutbox[link.FromMember](conn), heardAt: m.watched(), agents: map[link.AgentID]*relay{}}
	m.connection = c
	c.outbox.Send(link.FromMember{Offer: &m.offer})
	go func() {
		stream := wire.NewReader[link.ToMember](conn)
		for message, err := stream.Read(); err == nil; message, err = stream.Read() {
			// The coordinator sends an agent nothing before it has heard from it, so input is set.
			if r := c.relay(message.Agent); r != nil && message.Data != nil {
				r.input.SendEncoded(message.Data)
			} else {
				m.loop.Post(func() { m.obey(c, message) })
			}
		}
		m.loop.Post(func() { m.disconnect(c) })
	}()
}

func (c *connection) relay(id link.AgentID) *relay {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.agents[id]
}

func (c *connection) announceLeaving() {
	if !c.toldLeaving {
		c.toldLeaving = true
		c.outbox.Send(link.FromMember{Leaving: true})
	}
}

// disconnect ends the connection's agents, and so their ranks.
func (m *member) disconnect(c *connection) {
	if c == nil || c != m.connection {
		return
	}
	// A member that no longer coordinates still takes a connection, and closes it at once.
	if m.connection = nil; c.admitted {
		m.pollAt, m.pause = 0, firstPause
	}
	// Closing a TLS connection writes to it, which may block.
	go func() { _ = c.conn.Close() }()
	for _, r := range c.agents {
		r.login.Cancel()
	}
}

func (m *member) obey(c *connection, message link.ToMember) {
	if c != m.connection {
		return
	}
	c.heardAt = m.watched()
	switch r := c.agents[message.Agent]; {
	case message.Admitted:
		if c.admitted = true; m.answer != nil {
			m.answer(nil)
			m.answer = nil
		}
	case message.Leave:
		m.state.Leave()
	case message.Dismiss != "":
		m.cause = errors.New("the job goes on without this host: " + message.Dismiss)
		m.state.Leave()
	case message.Terminate:
		for _, r := range c.agents {
			m.loop.When(func() {
				if r.login.Session != nil {
					r.login.Session.Signal(syscall.SIGTERM)
				}
			}, r.login.Done)
		}
	case message.Start:
		m.startAgent(c, message.Agent)
	case r == nil:
	case message.Cancel:
		r.login.Cancel()
	case message.CloseInput:
		m.loop.When(func() {
			if r.login.Session != nil {
				_ = r.login.Session.Stdin.Close()
			}
		}, r.login.Done)
	}
}

func (m *member) startAgent(c *connection, id link.AgentID) {
	login := startSelf(agent.Argument)
	c.mu.Lock()
	c.agents[id] = &relay{login: login, input: link.NewOutbox[link.ToAgent](loginInput{login})}
	c.mu.Unlock()
	m.agents++
	go func() {
		exit := c.carry(id, login)
		m.loop.Post(func() {
			c.mu.Lock()
			delete(c.agents, id)
			c.mu.Unlock()
			c.outbox.Send(link.FromMember{Agent: id, Exit: &exit})
			m.agents--
		})
	}()
}

type loginInput struct{ login *remote.Login }

func (in loginInput) Write(data []byte) (int, error) {
	if <-in.login.Done; in.login.Err != nil {
		return 0, net.ErrClosed
	}
	return in.login.Session.Stdin.Write(data)
}

// carry passes on an agent's output, until it has ended.
func (c *connection) carry(id link.AgentID, login *remote.Login) link.AgentExit {
	if <-login.Done; login.Err != nil {
		return link.AgentExit{Status: login.Err.Status, Cause: login.Err.Message}
	}
	session := login.Session
	go func() {
		for {
			select {
			case line := <-login.Lines:
				c.outbox.Send(link.FromMember{Agent: id, Line: &line})
			case <-session.Heard:
				return
			}
		}
	}()
	go func() {
		chunk := make([]byte, link.ChunkBytes)
		for {
			n, err := session.Stdout.Read(chunk)
			if n > 0 {
				c.outbox.Send(link.FromMember{Agent: id, Data: chunk[:n]})
			}
			if err != nil {
				session.Close()
				return
			}
		}
	}()
	<-session.Heard
	return link.AgentExit{Status: session.Status(), Cause: login.Explain().Message}
}
