package mesh

import (
	"time"

	"github.com/ftrun/ftrun/internal/transport"
)

// A sender that waits for room keeps reading, so that ranks which flood each
// other cannot deadlock. Reading without end would move the flood into its
// memory, so once it holds its allowance of unreleased frames it reads only from
// the ranks that it waits for.
//
// Three or more ranks can then wait in a circle. To find one, a throttled rank
// sends a probe to every rank whose bytes it leaves unread, and those that wait
// for it pass the probe on in the same way. A rank that gets its own probe back
// raises its allowance. Memory thus grows only where waiting would never end.
type pressure struct {
	held, allowance int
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

// Full reports whether so many frames are unreleased that only a rank which
// needs a new one should read on.
func (m *Mesh) Full() bool { return m.held >= m.allowance }

func (m *Mesh) release(bytes int) {
	if m.held -= bytes; m.held < m.config.Limits.HeldBytes/2 {
		m.allowance = m.config.Limits.HeldBytes
	}
	if m.throttled && !m.Full() {
		m.Wake()
	}
}

// AwaitRoom blocks while more than a batch waits to be written to a rank, and delivers
// frames meanwhile. It also returns once stop, which may be nil, is true after a Wake.
func (m *Mesh) AwaitRoom(to int, stop func() bool) {
	l := m.links[to]
	if l == nil || l.unwritten() <= m.config.Limits.BatchBytes {
		return
	}
	m.probeDelay, m.probeAt = minProbeDelay, time.Now().Add(minProbeDelay)
	for (l.congested || l.state == queued || l.state == dialling) && (stop == nil || !stop()) {
		m.wait()
	}
}

func (m *Mesh) waitThrottled() {
	if m.probes == nil {
		m.probes = make([]uint64, len(m.links))
	}
	if self := m.config.Rank; !time.Now().Before(m.probeAt) {
		m.probes[self]++
		m.relayed = append(m.relayed, probe{uint64(self), m.probes[self]})
		m.probeDelay = min(2*m.probeDelay, maxProbeDelay)
		m.probeAt = time.Now().Add(m.probeDelay)
	}
	if len(m.relayed) > 0 {
		before := m.congested
		m.sendProbes()
		// A link that a probe found dead may be the one that the caller waits for.
		if m.congested < before {
			m.serve(nil)
			return
		}
	}
	m.throttled = true
	timeout := max(time.Until(m.probeAt), 0) + time.Millisecond
	m.serve(m.readyAmong(func(l *link) bool { return l.congested || m.urgent(l) }, timeout))
}

func (m *Mesh) sendProbes() {
	for _, r := range m.readyAmong(func(l *link) bool { return !l.congested }, 0) {
		if r.Peer == transport.Woken {
			m.woken = false
			continue
		}
		for _, p := range m.relayed {
			m.SendNow(r.Peer, Label{Kind: kindProbe, Tag: p.origin}, p.serial, nil, nil)
		}
	}
	m.relayed = m.relayed[:0]
}

func (m *Mesh) probed(from *link, origin, serial uint64) {
	switch {
	case !m.throttled || !from.congested || origin >= uint64(len(m.links)):
	case origin == uint64(m.config.Rank):
		m.allowance = m.held + m.config.Limits.HeldBytes
	case serial > m.probes[origin]:
		m.probes[origin] = serial
		m.relayed = append(m.relayed, probe{origin, serial})
	}
}
