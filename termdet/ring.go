package termdet

import "fmt"

// ring is what both of Safra's variants know of a node.
type ring struct {
	member
	black int
	seq   uint64
	// held is the token that waits for this node to go passive, if holding.
	held    Token
	holding bool
}

func newRing(i, n int) ring { return ring{member: newMember("ring", i, n), black: i} }

func (r *ring) HoldsToken() bool { return r.holding }

// check refuses a token that nobody in the ring could send to this node.
func (r *ring) check(t Token, counters int) error {
	if t.Kind != RingToken || len(t.Count) != counters || t.Black < 0 || t.Black >= r.n {
		return fmt.Errorf("termdet: token does not belong to this ring of %d nodes", r.n)
	}
	return r.checkCrashed(t)
}

// furthest returns whichever of j and k the token reaches later, starting at i.
func (r *ring) furthest(j, k int) int {
	i := r.i
	if (i <= j && j <= k) || (k < i && i <= j) || (j <= k && k < i) {
		return k
	}
	return j
}

// wake activates the node for a message from j, and blackens the ring up to j
// if the token may count this receipt before it counts the send.
func (r *ring) wake(j int, seq uint64) {
	if seq == r.seq+1 || (j > r.i && seq == r.seq) {
		r.black = r.furthest(r.black, j)
	}
	r.passive = false
}

// release takes the held token once wait(passive) is over.
func (r *ring) release() (t Token, ok bool) {
	if !r.holding || !r.passive || r.announced {
		return Token{}, false
	}
	t, r.held, r.holding = r.held, Token{}, false
	return t, true
}
