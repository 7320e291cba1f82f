package rank

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/set"
)

// A roster is what the program has been told of the other ranks. Survivors have
// places, from 0 in the order of their ranks.
type roster struct {
	size  int
	lost  set.Set
	peers []peer
}

type peer struct {
	lost, finished bool
	// watched says that we asked to hear when the peer finishes, and watching that
	// it asked us.
	watched, watching bool
}

func newRoster(size int) roster { return roster{size: size, peers: make([]peer, size)} }

func (r *roster) lose(ranks set.Set) {
	r.lost = r.lost.Union(ranks)
	for _, rank := range ranks {
		r.peers[rank].lost = true
	}
}

func (r *roster) survivors() int { return r.size - len(r.lost) }

// at returns the survivor at a place, and placeOf the reverse.
func (r *roster) at(place int) int { return r.lost.Outside(place) }

func (r *roster) placeOf(rank int) int { return r.lost.PlaceOutside(rank) }

// check refuses a rank that cannot play the role.
func (r *roster) check(role string, rank int) error {
	if rank < 0 || rank >= r.size {
		return fmt.Errorf("%w: %s %d is not a rank from 0 to %d", ErrArgument, role, rank, r.size-1)
	}
	if r.peers[rank].lost {
		return fmt.Errorf("%w: %s %d has crashed", ErrLost, role, rank)
	}
	return nil
}

// sender returns a rank that may still send to self what from matches.
func (r *roster) sender(self, from int) (rank int, found bool) {
	sends := func(rank int) bool { return !r.peers[rank].finished && !r.peers[rank].lost }
	if from != AnySource {
		return from, sends(from)
	}
	for i := 1; i < r.size; i++ {
		if rank = (self + i) % r.size; sends(rank) {
			return rank, true
		}
	}
	return 0, false
}
