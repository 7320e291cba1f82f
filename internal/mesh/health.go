package mesh

import "fmt"

// healthChecks is how many checks in a row must find a link silent. Counting
// checks and not time leaves out this process's own stalls.
const healthChecks = 10

// checkHealth looks for links to other machines that were cut silently. It asks the
// kernel whether packets go unanswered, so a slow reader is never blamed.
func (m *Mesh) checkHealth() {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	if m.closed {
		return
	}
	interval := m.config.Timeout / healthChecks
	for _, l := range m.used {
		if !l.remote || l.state != up || !l.conn.Unanswered(interval) {
			l.silentChecks = 0
		} else if l.silentChecks++; l.silentChecks >= healthChecks {
			m.fail(l, fmt.Errorf("no answer for %v", m.config.Timeout))
		}
	}
	m.healthTimer.Reset(interval)
}
