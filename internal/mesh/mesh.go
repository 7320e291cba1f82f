// Package mesh links the ranks of a job, and carries batches of messages between them.
// Package rank runs on it. Package comm is its public face, and documents each method
// that it exposes.
//
// No goroutine reads in the background: whoever waits for a frame reads the links. Every
// method is called with Config.Lock held, and those that block release it meanwhile.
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

// A Mesh is one rank's links to all the others, and to itself, or a [Mesh.Subset] of those.
type Mesh struct {
	*shared
	// links is indexed by rank, and filled in as they are needed.
	links []*link
	// ranks holds the number of each rank in the whole mesh, and is nil for the whole mesh.
	ranks   []int
	context Context
}

// shared is what a mesh has in common with its subsets.
type shared struct {
	whole  *Mesh
	config Config
	// used lists the links that the whole mesh has.
	used   []*link
	closed bool

	dialer       dialer
	reader       reader
	flusher      flusher
	backpressure backpressure
	posted       postedReceive
	// stopListening is nil until Listen has succeeded.
	stopListening func()
	healthTimer   clock.Timer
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
	// silentChecks counts the checks in a row that found a remote link silent.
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
	m, limits := &Mesh{shared: &shared{config: config}, links: make([]*link, config.Size)}, config.Limits
	m.whole = m
	m.dialer = dialer{self: config.Rank, limit: limits.Dials, network: config.Network, handler: handler{m}}
	m.reader = reader{changed: config.Clock.NewCond(config.Lock), scratch: make([]byte, 2*limits.BatchBytes)}
	m.flusher = flusher{clock: config.Clock, delay: limits.FlushDelay, overdue: m.flushOverdue}
	m.backpressure = backpressure{self: uint64(config.Rank), size: uint64(config.Size), limit: limits.HeldBytes, allowance: limits.HeldBytes}
	return m
}

// Drop closes the link to a peer that has crashed, or stops waiting for it.
func (m *Mesh) Drop(peer int) { m.drop(m.link(peer)) }

func (m *Mesh) drop(l *link) {
	if l.state == gone {
		return
	}
	if l.state == up {
		l.conn.Close()
	}
	if l.congested {
		m.flusher.congested--
	}
	l.conn, l.outbound, l.inbound = nil, outbound{dirty: l.dirty}, inbound{}
	m.dialer.finish(l, gone)
	m.Wake()
}

func (m *Mesh) fail(l *link, cause error) {
	if l.state != gone {
		m.drop(l)
		m.config.Broken(l.peer, cause)
	}
}

// Close drops every link at once, with whatever is still on its way.
func (m *Mesh) Close() {
	if m.closed {
		return
	}
	m.closed = true
	m.stopJoining()
	for _, l := range m.used {
		m.drop(l)
	}
	for _, timer := range []clock.Timer{m.flusher.timer, m.healthTimer} {
		if timer != nil {
			timer.Stop()
		}
	}
	if m.Wake(); !m.reader.reading {
		m.config.Network.Close()
	}
}
