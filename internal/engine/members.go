package engine

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/engine/mailbox"
	"github.com/ftrun/ftrun/internal/set"
)

// Members is what the program has been told of the other ranks.
type Members struct {
	// Lost holds the ranks whose crashes have been reported to it.
	Lost  set.Set
	peers []peer
}

type peer struct {
	lost, finished bool
	// watched says that we asked to hear when the peer finishes, and watching that
	// it asked us.
	watched, watching bool
}

func (m *Members) lose(ranks set.Set) {
	m.Lost = m.Lost.Union(ranks)
	for _, rank := range ranks {
		m.peers[rank].lost = true
	}
}

func (m *Members) survivors() int { return len(m.peers) - len(m.Lost) }

// check refuses a rank that cannot play the role.
func (m *Members) check(role string, rank int) error {
	if rank < 0 || rank >= len(m.peers) {
		return fmt.Errorf("%w: %s %d is not a rank from 0 to %d", ErrArgument, role, rank, len(m.peers)-1)
	}
	if m.peers[rank].lost {
		return fmt.Errorf("%w: %s %d has crashed", ErrLost, role, rank)
	}
	return nil
}

// sender returns a rank that may still send to self what from matches.
func (m *Members) sender(self, from int) (rank int, found bool) {
	sends := func(rank int) bool { return !m.peers[rank].finished && !m.peers[rank].lost }
	if from != mailbox.Any {
		return from, sends(from)
	}
	for i := 1; i < len(m.peers); i++ {
		if rank = (self + i) % len(m.peers); sends(rank) {
			return rank, true
		}
	}
	return 0, false
}
