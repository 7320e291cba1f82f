// Package termdet detects the termination of a distributed computation. It has
// three detectors:
//
//   - [NewFailureSensitive] is Safra's token ring, which cannot survive a crash.
//   - [NewFaultTolerant] is the same ring, made to survive any crashes.
//   - [NewTree] survives them too, and counts in waves along a tree. Where the
//     rings take N hops, it takes O(log N).
//
// All are pure state machines: events go in, effects come out, and there is no
// socket, clock, lock or goroutine, so they work on any transport. Channels must
// deliver each message between live nodes, and may reorder. A transport that
// retries must drop duplicates, which could cause an early announcement.
//
// The rings follow Algorithms 1-10 of Fokkink, Karlos and Tatman, "A
// Fault-Tolerant Version of Safra's Termination Detection Algorithm", and use
// their names. The tree starts afresh on each crash, as Mittal, Freiling,
// Venkatesan and Penso proposed in 2008.
package termdet

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/set"
)

// A Detector is one node's part in one run of the algorithm. The node starts
// active. A Detector is not safe for concurrent use, and panics on a node number
// outside its ring or tree.
//
// Only this package implements Detector, so a later release may add methods.
type Detector interface {
	// Send records a basic message from this active node to another, and returns the
	// sequence number that must travel with it, in all its 64 bits. If ok is false the
	// receiver is known to have crashed, from Crash or from a token, and the message
	// must not be sent. A message to oneself needs no record if the node stays active
	// until it has handled it. Send panics on a passive node, since termination may
	// have been announced.
	Send(to int) (seq uint64, ok bool)

	// Receive records a basic message. If deliver is true the node is now active.
	// Otherwise the sender is known to have crashed, and the message must be
	// dropped.
	Receive(from int, seq uint64) (deliver bool)

	// Passive says that the node has handled all that it received and sent all
	// that it buffered. It stays passive until Receive delivers a message.
	Passive() Effect

	// Token hands over a token, which the detector keeps and may change. It fails
	// on a token that no detector of this ring or tree could have sent.
	Token(t Token) (Effect, error)

	// Crash reports that another node has crashed. A report must never be wrong,
	// and every crash must be reported in the end. It never wakes a passive node.
	// The failure-sensitive variant ignores it, and may then never announce.
	// Crash panics if node is this node.
	Crash(node int) Effect

	// HoldsToken reports whether the token, or a tree's wave, waits here for the
	// node to go passive. A wave may wait for many nodes at once.
	HoldsToken() bool

	sealed()
}

// Action is what an Effect asks the caller to do.
type Action uint8

const (
	// None asks for nothing.
	None Action = iota
	// Forward asks to send Effect.Token to Effect.To.
	Forward
	// Backup asks the same, for a token that stands in for one that a crash may
	// have destroyed.
	Backup
	// Announce says that the computation has terminated. Telling the other nodes
	// is the caller's job. Since the announcer may crash meanwhile, a node that is
	// told must keep its detector running, or pass the news on to all others. The
	// announcer's detector has no further effects.
	Announce
	// Report asks to send Effect.Token up the tree, to Effect.To. It makes any
	// earlier Report of this node unnecessary, so one that is unsent may be dropped.
	Report
	// Open says that the root of a tree begins another wave, and asks to send
	// Effect.Token to each of Effect.Children. The caller should pause first, or
	// the waves will follow each other for as long as there is work. A pause of a
	// sixteenth of the computation's age delays its end by at most that share.
	// Events may be handled meanwhile. A later Open makes this one unnecessary,
	// but it does no harm to send both.
	Open
	// Relay asks the same of a node below the root, without a pause.
	Relay
)

// An Effect is the outcome of one event.
type Effect struct {
	Action Action
	// To is set for Forward, Backup and Report, and Token for Open and Relay too.
	// The token is the caller's: it shares no memory with the detector.
	To    int
	Token Token
	// Crashed lists, for Announce, the crashes that this node knows of, in order.
	Crashed []int
	// Children is set for Open and Relay, in the order of the Shape. They may all be
	// handed the same Token, since a tree neither keeps nor changes one.
	Children []int
}

// member is what every detector knows of node i among n.
type member struct {
	// form is "ring" or "tree", for messages.
	form      string
	i, n      int
	passive   bool
	announced bool
}

func newMember(form string, i, n int) member {
	m := member{form: form, i: i, n: n}
	m.mustHold(i)
	return m
}

func (m *member) mustHold(j int) {
	if j < 0 || j >= m.n {
		panic(fmt.Sprintf("termdet: node %d is not in a %s of %d", j, m.form, m.n))
	}
}

func (m *member) checkSend(j int) {
	m.mustHold(j)
	if m.passive {
		panic(fmt.Sprintf("termdet: node %d sends while it is passive", m.i))
	}
}

func (m *member) checkCrash(j int) {
	m.mustHold(j)
	if j == m.i {
		panic(fmt.Sprintf("termdet: node %d is told of its own crash", j))
	}
}

// checkCrashed refuses a token whose crashes no other node could tell this one.
func (m *member) checkCrashed(t Token) error {
	switch crashed := set.Set(t.Crashed); {
	case !crashed.Within(m.n):
		return fmt.Errorf("termdet: token does not belong to this %s of %d nodes", m.form, m.n)
	case crashed.Has(m.i):
		return fmt.Errorf("termdet: token reports the crash of node %d, which received it", m.i)
	}
	return nil
}

func (*member) sealed() {}
