package mesh

import (
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/transport"
)

// waiting lets one goroutine at a time read the sockets for all that wait.
type waiting struct {
	// reading is set while a goroutine reads, and asleep while it has released the
	// lock. The others wait for changed.
	reading, asleep bool
	changed         clock.Cond
	// woken is set while a Wake is on its way to the reader.
	woken bool
	// receivers counts the goroutines in Wait.
	receivers int
	chosen    []transport.Interest
}

// Poll delivers the frames that have arrived, without waiting.
func (m *Mesh) Poll() {
	if !m.reading && !m.closed {
		m.reading = true
		m.serve(m.config.Network.Poll(false))
	}
}

// PollBackground is Poll for a rank that asks for no message: a full mesh reads only
// its urgent links. It reports whether anything was read.
func (m *Mesh) PollBackground() bool {
	if m.reading || m.closed {
		return false
	}
	m.reading = true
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

// Wait blocks until frames may have been delivered, or until Wake. Call it in a
// loop that checks a condition, and Flush first if that depends on an answer.
func (m *Mesh) Wait() {
	if m.throttled {
		m.Wake()
	}
	m.receivers++
	m.wait()
	m.receivers--
}

func (m *Mesh) wait() {
	switch {
	case m.closed:
	case m.reading:
		m.changed.Wait()
	case m.receivers == 0 && m.Full():
		m.reading = true
		m.waitThrottled()
	default:
		m.reading = true
		m.sleep()
		ready := m.config.Network.Poll(true)
		m.awake()
		m.serve(ready)
	}
}

// Wake makes every Wait return, for a change that no frame caused.
func (m *Mesh) Wake() {
	if m.asleep && !m.woken {
		m.woken = true
		m.config.Network.Wake()
	}
	if !m.reading {
		m.changed.Broadcast()
	}
}

// sleep releases the lock for a call that blocks on the sockets.
func (m *Mesh) sleep() {
	m.asleep = true
	m.config.Lock.Unlock()
}

func (m *Mesh) awake() {
	m.config.Lock.Lock()
	m.asleep = false
}

// serve reads and writes the sockets that are ready, and ends this goroutine's
// turn as the reader.
func (m *Mesh) serve(ready []transport.Readiness) {
	for _, r := range ready {
		if r.Peer == transport.Woken {
			m.woken = false
			continue
		}
		l := m.links[r.Peer]
		if r.Read && l.state == up {
			m.read(l)
		}
		if r.Write {
			m.flush(l)
		}
	}
	m.reading, m.throttled = false, false
	if m.closed {
		m.config.Network.Close()
	} else if m.congested > 0 {
		m.armFlush()
	}
	m.changed.Broadcast()
}

// readyAmong looks at the chosen links alone.
func (m *Mesh) readyAmong(chosen func(*link) bool, timeout time.Duration) []transport.Readiness {
	m.chosen = m.chosen[:0]
	for _, l := range m.used {
		if l.state == up && chosen(l) {
			m.chosen = append(m.chosen, transport.Interest{Link: l.conn, Write: l.congested})
		}
	}
	if timeout > 0 {
		m.sleep()
		defer m.awake()
	}
	return m.config.Network.PollAmong(m.chosen, timeout)
}
