package engine

import (
	"time"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/protocol"
)

// A poller reads the sockets of a rank that is busy in its own code, while a crash
// is unsettled. The rank may have become the leader of a step that it has left
// and others have not.
type poller struct {
	mu    *Mutex
	mesh  *mesh.Mesh
	node  *protocol.Node
	clock clock.Clock
	pause time.Duration

	// timer is set while the poller runs.
	timer clock.Timer
	// reached holds, meanwhile, the latest step that each peer has shown.
	reached map[int]uint64
}

// maxPolls bounds how long one turn keeps the lock.
const maxPolls = 128

func (p *poller) start() {
	if p.timer == nil {
		p.timer, p.reached = p.clock.AfterFunc(p.pause, p.poll), map[int]uint64{}
	}
}

func (p *poller) stop() {
	if p.timer != nil {
		p.timer.Stop()
		p.timer, p.reached = nil, nil
	}
}

func (p *poller) poll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for polls := 0; polls < maxPolls && p.node.Unsettled() && p.mesh.PollBackground(); {
		polls++
	}
	if p.timer != nil && p.node.Unsettled() {
		p.timer.Reset(p.pause)
	} else {
		p.stop()
	}
}

// saw notes that a peer has come as far as a step.
func (p *poller) saw(peer int, step uint64) {
	if p.timer != nil {
		p.reached[peer] = max(p.reached[peer], step)
	}
}

// urgent reports whether a vote that others wait for may lie behind a peer's
// messages, so that even a full mailbox must take them. A peer that is in this
// rank's own step and floods it can wait.
func (p *poller) urgent(peer int) bool {
	return p.node.Unsettled() && (p.node.Leading() || p.reached[peer] < p.node.Step())
}
