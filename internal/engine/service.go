package engine

import (
	"io"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/control"
)

// A Service carries opaque messages between a library and its service in the launcher. Its
// exported methods are called without the lock.
type Service struct {
	mu    *Mutex
	agent *Agent
	life  *Lifecycle

	// Attempts, if set before a map with one slot begins, gets each attempt at a task, which would otherwise
	// have a goroutine of its own. It needs room for one. It serves tasks that must run on one thread.
	Attempts chan func()

	listener atomic.Pointer[func([]byte)]
	local    io.Closer
}

// Ask sends a message, and does not wait for a reply. It ends the goroutine of a killed rank.
func (s *Service) Ask(message []byte) {
	func() {
		s.mu.Enter()
		defer s.mu.Unlock()
		_ = s.life.usable()
	}()
	s.agent.send(control.FromRank{Service: message})
}

// Listen has the replies passed to hear, in order, until the next Listen. hear runs on
// another goroutine, and must not block or call the rank.
func (s *Service) Listen(hear func(message []byte)) { s.listener.Store(&hear) }

func (s *Service) deliver(message []byte) {
	if hear := s.listener.Load(); hear != nil && *hear != nil {
		(*hear)(message)
	}
}

// Local returns what stands in for the service in a job without ftrun. Only the first call
// runs start. The service is closed when the rank's function ends, perhaps twice, and its
// error fails the job before the result is printed.
func (s *Service) Local(start func() io.Closer) io.Closer {
	s.mu.Enter()
	defer s.mu.Unlock()
	if s.local == nil {
		s.local = start()
	}
	return s.local
}

func (s *Service) closeLocal() error {
	if s.local == nil {
		return nil
	}
	return s.local.Close()
}
