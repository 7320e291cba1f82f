// Package mesh links the ranks of a job, and carries batches of messages between
// them in frames. Package comm is its public face, and documents the contract of the
// methods that it exposes. Package rank uses it directly.
//
// Frames between two ranks arrive in order. No goroutine reads in the background:
// whoever waits for a frame reads the links itself. Every method is called with
// Config.Lock held, those that block release it meanwhile, and callbacks run under it.
package mesh

import (
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/transport"
	"github.com/ftrun/ftrun/internal/tuning"
)

// Config describes one rank's end of a mesh.
type Config struct {
	Rank, Size int
	Lock       sync.Locker
	// Network belongs to the mesh, which closes it.
	Network transport.Network
	Clock   clock.Clock
	Limits  tuning.Limits
	// Timeout is how long another machine may leave packets unanswered.
	Timeout time.Duration
	// Deliver owns each frame until [Frame.Release]. It may send, but not read or block.
	Deliver func(*Frame)
	// Broken reports a peer that cannot be reached, or a *transport.ShortageError.
	Broken func(peer int, cause error)
	// Urgent, if not nil, picks the peers that are read even while the mesh is full.
	Urgent func(peer int) bool
}

// A Mesh is one rank's links to all the others, and to itself.
type Mesh struct {
	config Config
	// links is indexed by rank, and nil for one that nothing has passed to or from.
	// used lists the others.
	links, used []*link
	closed      bool
	joining
	waiting
	pressure

	// dirty lists the links that may have unwritten bytes, and congested counts
	// those whose socket is full.
	dirty      []*link
	congested  int
	flushTimer clock.Timer
	flushArmed bool

	scratch     []byte
	landing     landing
	healthTimer clock.Timer
}

// A link is the connection to one peer.
type link struct {
	outbound
	inbound
	peer  int
	state linkState
	// conn is set while the link is up.
	conn transport.Link
	// cancelDial is set while the link is dialling.
	cancelDial func()
	// remote links are checked for silence, and silentChecks counts it.
	remote       bool
	silentChecks int
}

// A linkState says how far a link has come. The link to oneself is unmade until it
// is gone.
type linkState uint8

const (
	unmade linkState = iota
	queued
	dialling
	up
	gone
)

// New returns a mesh without links to other ranks: see Listen and Connect.
func New(config Config) *Mesh {
	if config.Timeout <= 0 {
		config.Timeout = transport.DefaultTimeout
	}
	m := &Mesh{config: config, links: make([]*link, config.Size), scratch: make([]byte, 2*config.Limits.BatchBytes)}
	m.allowance, m.changed = config.Limits.HeldBytes, config.Clock.NewCond(config.Lock)
	return m
}

func (m *Mesh) link(peer int) *link {
	if m.links[peer] == nil {
		l := &link{peer: peer}
		if m.closed {
			l.state = gone
		}
		m.links[peer], m.used = l, append(m.used, l)
	}
	return m.links[peer]
}

// Drop closes the link to a peer that has crashed, or stops waiting for it.
func (m *Mesh) Drop(peer int) {
	l := m.link(peer)
	switch l.state {
	case gone:
		return
	case up:
		l.conn.Close()
		l.conn = nil
	case unmade, queued, dialling:
	}
	if l.congested {
		m.congested--
	}
	l.outbound, l.inbound = outbound{dirty: l.dirty}, inbound{}
	m.settle(l, gone)
}

func (m *Mesh) fail(l *link, cause error) {
	if l.state != gone {
		m.Drop(l.peer)
		m.config.Broken(l.peer, cause)
	}
}

// Close drops every link at once, with whatever is still on its way. Close only
// when the peers have said that they need nothing more.
func (m *Mesh) Close() {
	if m.closed {
		return
	}
	m.closed, m.queue = true, nil
	if m.stopListening != nil {
		m.stopListening()
	}
	for _, l := range m.used {
		m.Drop(l.peer)
	}
	for _, timer := range []clock.Timer{m.flushTimer, m.healthTimer} {
		if timer != nil {
			timer.Stop()
		}
	}
	if m.Wake(); !m.reading {
		m.config.Network.Close()
	}
}
