package mesh

import (
	"slices"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/transport"
)

// A reader lets one goroutine at a time read the links for all that wait.
type reader struct {
	// reading is set while a goroutine reads, and asleep while it has released the
	// lock. The others wait for changed.
	reading, asleep bool
	changed         clock.Cond
	// woken is set while a Wake is on its way to the reader.
	woken bool
	// receivers counts the goroutines in Wait.
	receivers int
	// chosen and scratch are reused by each poll and read.
	chosen  []transport.Interest
	scratch []byte
}

// sleep releases the lock for a poll that blocks.
func (r *reader) sleep(lock sync.Locker) {
	r.asleep = true
	lock.Unlock()
}

func (r *reader) awake(lock sync.Locker) {
	lock.Lock()
	r.asleep = false
}

// Poll delivers the frames that have arrived, without waiting.
func (m *Mesh) Poll() {
	if !m.reader.reading && !m.closed {
		m.reader.reading = true
		m.serve(m.config.Network.Poll(false))
	}
}

// PollBackground is Poll for a rank that asks for no message: a full mesh reads only
// its urgent links. It reports whether anything was read.
func (m *Mesh) PollBackground() bool {
	if m.reader.reading || m.closed {
		return false
	}
	m.reader.reading = true
	var ready []transport.Readiness
	if m.Full() {
		ready = m.readyAmong(m.urgent, 0)
	} else {
		ready = m.config.Network.Poll(false)
	}
	read := slices.ContainsFunc(ready, func(r transport.Readiness) bool { return r.Read })
	m.serve(ready)
	return read
}

func (m *Mesh) urgent(l *link) bool { return m.config.Urgent != nil && m.config.Urgent(l.peer) }

// Wait blocks until frames may have been delivered, or until Wake.
func (m *Mesh) Wait() {
	if m.backpressure.throttled {
		m.Wake()
	}
	m.reader.receivers++
	m.wait()
	m.reader.receivers--
}

func (m *Mesh) wait() {
	switch {
	case m.closed:
	case m.reader.reading:
		m.reader.changed.Wait()
	case m.reader.receivers == 0 && m.Full():
		m.reader.reading = true
		m.waitThrottled()
	default:
		m.reader.reading = true
		m.reader.sleep(m.config.Lock)
		ready := m.config.Network.Poll(true)
		m.reader.awake(m.config.Lock)
		m.serve(ready)
	}
}

// Linger has the next wait keep the rank's core awake for a moment.
func (m *Mesh) Linger() {
	if !m.reader.reading {
		m.config.Network.Linger()
	}
}

// Wake makes every Wait return, for a change that no frame caused.
func (m *Mesh) Wake() {
	if m.reader.asleep && !m.reader.woken {
		m.reader.woken = true
		m.config.Network.Wake()
	}
	if !m.reader.reading {
		m.reader.changed.Broadcast()
	}
}

// serve reads and writes the links that are ready, and ends this goroutine's
// turn as the reader.
func (m *Mesh) serve(ready []transport.Readiness) {
	for _, r := range ready {
		if r.Peer == transport.Woken {
			m.reader.woken = false
			continue
		}
		l := m.whole.links[r.Peer]
		if r.Read && l.state == up {
			m.read(l)
		}
		if r.Write {
			m.flush(l)
		}
	}
	m.reader.reading, m.backpressure.throttled = false, false
	if m.closed {
		m.config.Network.Close()
	} else if m.flusher.congested > 0 {
		m.flusher.arm()
	}
	m.reader.changed.Broadcast()
}

// readyAmong looks at the chosen links alone.
func (m *Mesh) readyAmong(chosen func(*link) bool, timeout time.Duration) []transport.Readiness {
	m.reader.chosen = m.reader.chosen[:0]
	for _, l := range m.used {
		if l.state == up && chosen(l) {
			m.reader.chosen = append(m.reader.chosen, transport.Interest{Link: l.conn, Write: l.congested})
		}
	}
	if timeout > 0 {
		m.reader.sleep(m.config.Lock)
		defer m.reader.awake(m.config.Lock)
	}
	return m.config.Network.PollAmong(m.reader.chosen, timeout)
}
