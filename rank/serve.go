package rank

import (
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/protocol"
)

// A server reads the sockets of a rank that is busy in its own code, while a crash
// is unsettled. The rank may have become the coordinator of a step that it has left
// and others have not.
type server struct {
	node   *protocol.Node
	mesh   *mesh.Mesh
	timers clock.Clock
	pause  time.Duration
	lock   sync.Locker
	// timer is set while the server runs.
	timer clock.Timer
	// reached holds, meanwhile, the latest step that each peer has shown.
	reached map[int]uint64
}

// servePolls bounds how long one turn keeps the lock.
const servePolls = 128

func (s *server) start() {
	if s.timer == nil {
		s.timer, s.reached = s.timers.AfterFunc(s.pause, s.serve), map[int]uint64{}
	}
}

func (s *server) stop() {
	if s.timer != nil {
		s.timer.Stop()
		s.timer, s.reached = nil, nil
	}
}

func (s *server) serve() {
	s.lock.Lock()
	defer s.lock.Unlock()
	for polls := 0; polls < servePolls && s.node.Unsettled() && s.mesh.PollBackground(); {
		polls++
	}
	if s.timer != nil && s.node.Unsettled() {
		s.timer.Reset(s.pause)
	} else {
		s.stop()
	}
}

// saw notes that a peer has come as far as a step.
func (s *server) saw(peer int, step uint64) {
	if s.timer != nil {
		s.reached[peer] = max(s.reached[peer], step)
	}
}

// urgent reports whether a vote that others wait for may lie behind a peer's
// messages, so that even a full mailbox must take them. A peer that is in this
// rank's own step and floods it can wait.
func (s *server) urgent(peer int) bool {
	return s.node.Unsettled() && (s.node.Coordinating() || s.reached[peer] < s.node.Step())
}
