package engine

import (
	"sync"

	"github.com/ftrun/ftrun/internal/clock"
)

// A Mutex is the rank's one lock. It is not held while a handler or a combining function
// runs.
type Mutex struct {
	sync.Mutex
	// simulation is nil unless the rank runs under a simulated clock.
	simulation clock.Clock
}

// Enter locks in a goroutine that comes from the program's code. The hottest paths spell
// it out, since only its two halves can be inlined.
func (m *Mutex) Enter() {
	m.AwaitTurn()
	m.Lock()
}

// AwaitTurn is called without the lock, before a goroutine that has just woken touches what
// others share. In a simulation, the seed then orders those that woke at one moment.
func (m *Mutex) AwaitTurn() {
	if m.simulation != nil {
		m.simulation.Pause()
	}
}

// Unlocked releases the lock while f runs the program's own code.
func (m *Mutex) Unlocked(f func()) {
	m.Unlock()
	defer m.Enter()
	f()
}
