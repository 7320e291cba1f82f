package mesh

import (
	"time"

	"github.com/ftrun/ftrun/internal/transport"
)

// backpressure bounds the memory of a sender that waits for room. It keeps reading, so
// that ranks which flood each other cannot deadlock. Once it holds its allowance of
// unreleased frames, though, it reads only from the ranks that it waits for.
//
// Three or more ranks can then wait in a circle. To find one, a throttled rank
// sends a probe to every rank whose bytes it leaves unread, and those that wait
// for it pass the probe on in the same way. A rank that gets its own probe back
// raises its allowance. Memory thus grows only where waiting would never end.
type backpressure struct {
	self, size uint64
	// held counts the bytes of unreleased frames. Only a circle raises allowance above limit.
	held, allowance, limit int
	// throttled is set while the reader leaves some links unread.
	throttled bool
	// probeDelay doubles for as long as a throttled wait brings nothing.
	probeDelay time.Duration
	probeAt    time.Time
	// probes holds the latest serial number seen from each origin.
	probes  []uint64
	relayed []probe
}

type probe struct{ origin, serial uint64 }

const (
	kindProbe                    = 0
	minProbeDelay, maxProbeDelay = 2 * time.Millisecond, time.Second
)

// release takes a frame's bytes off, and reports whether a throttled reader may read on.
func (b *backpressure) release(bytes int) bool {
	if b.held -= bytes; b.held < b.limit/2 {
		b.allowance = b.limit
	}
	return b.throttled && b.held < b.allowance
}

// probeIfDue queues a probe of this rank's own, if it is time for one.
func (b *backpressure) probeIfDue() {
	if b.probes == nil {
		b.probes = make([]uint64, b.size)
	}
	if !time.Now().Before(b.probeAt) {
		b.probes[b.self]++
		b.relayed = append(b.relayed, probe{b.self, b.probes[b.self]})
		b.probeDelay = min(2*b.probeDelay, maxProbeDelay)
		b.probeAt = time.Now().Add(b.probeDelay)
	}
}

// probed takes a probe from a rank that this one waits for.
func (b *backpressure) probed(p probe) {
	switch {
	case !b.throttled || p.origin >= b.size:
	case p.origin == b.self:
		b.allowance = b.held + b.limit
	case p.serial > b.probes[p.origin]:
		b.probes[p.origin], b.relayed = p.serial, append(b.relayed, p)
	}
}

// Full reports whether the mesh holds its allowance of unreleased frames.
func (m *Mesh) Full() bool { return m.backpressure.held >= m.backpressure.allowance }

// Backlogged reports whether AwaitRoom would block.
func (m *Mesh) Backlogged(to int) bool {
	l := m.usedLink(to)
	return l != nil && l.unwritten() > m.config.Limits.BatchBytes && l.stalled()
}

// stalled reports whether the link takes no bytes now, and will later.
func (l *link) stalled() bool { return l.congested || l.state == queued || l.state == dialling }

// AwaitRoom blocks while more than a batch waits to be written to a rank, and delivers
// frames meanwhile. It also returns once stop, which may be nil, is true after a Wake.
func (m *Mesh) AwaitRoom(to int, stop func() bool) {
	if !m.Backlogged(to) {
		return
	}
	m.backpressure.probeDelay, m.backpressure.probeAt = minProbeDelay, time.Now().Add(minProbeDelay)
	for l := m.usedLink(to); l.stalled() && (stop == nil || !stop()); {
		m.wait()
	}
}

func (m *Mesh) waitThrottled() {
	if m.backpressure.probeIfDue(); len(m.backpressure.relayed) > 0 {
		before := m.flusher.congested
		m.sendProbes()
		// A link that a probe found dead may be the one that the caller waits for.
		if m.flusher.congested < before {
			m.serve(nil)
			return
		}
	}
	m.backpressure.throttled = true
	timeout := max(time.Until(m.backpressure.probeAt), 0) + time.Millisecond
	m.serve(m.readyAmong(func(l *link) bool { return l.congested || m.urgent(l) }, timeout))
}

func (m *Mesh) sendProbes() {
	for _, r := range m.readyAmong(func(l *link) bool { return !l.congested }, 0) {
		if r.Peer == transport.Woken {
			m.reader.woken = false
			continue
		}
		for _, p := range m.backpressure.relayed {
			m.whole.SendNow(r.Peer, Label{Kind: kindProbe, Tag: p.origin}, p.serial, nil, nil)
		}
	}
	m.backpressure.relayed = m.backpressure.relayed[:0]
}
