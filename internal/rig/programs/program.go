// Package programs makes random programs that use every call of packages rank and
// pool, runs them in the simulator, and has package oracle judge them.
//
// All ranks go through the same rounds. In a round each does its own actions, such
// as sends and receives, and then makes the round's call. A receive that reports a
// crash ends the round at once, since the others get that error from their call. A
// receive stands after its send in the list of actions, so no program deadlocks.
package programs

import (
	"fmt"
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// A Program is all that a seed decides before the run. What a handler or a task
// does follows from the seed too, as it runs.
type Program struct {
	seed uint64
	setting
	rounds []round
}

type setting struct {
	ranks, hosts        int
	detector            control.Detector
	byNode, eager, calm bool
	// crashes are at random moments. announcer adds one of rank 0, as it spreads the
	// end of a phase.
	crashes   int
	announcer bool
	// quitter returns in place of its round's call.
	quitter cue
	// The context of cancelled ends a while after the first rank has reached its round.
	// If deserted, the others sleep from there until its rank.Run has returned.
	cancelled   cue
	cancelDelay time.Duration
	deserted    bool
	// last stays at the end, and receives until all others have finished.
	last int
}

// A cue is a rank's round. Its rank is nobody if the program has no such thing.
type cue struct{ rank, round int }

const nobody = -1

type round struct {
	// sleepers is a mask of the ranks that begin the round asleep, and stay so until
	// all others have left the round before.
	sleepers uint64
	actions  []action
	call     call
	// stray makes strayCall instead.
	stray     int
	strayCall call
}

type verb string

const (
	// send sends count messages, and sendAside does so from a goroutine of its own.
	send      verb = "send"
	sendAside verb = "send aside"
	// These receive until they have the last message of a send.
	recv     verb = "Recv"
	recvInto verb = "RecvInto"
	tryRecv  verb = "TryRecv"
	probe    verb = "Probe"
	// These ask once for what nobody sends.
	vainRecv    verb = "RecvInto in vain"
	vainTryRecv verb = "TryRecv in vain"
	// sweep receives all that has been sent to the rank.
	sweep   verb = "sweep"
	nap     verb = "nap"
	flush   verb = "Flush"
	discard verb = "DiscardStale"
)

type action struct {
	rank int
	verb verb
	// id is that of a send's first message, or of the one that a receive is after.
	id uint64
	// The tag decides the type. length, in words, is a message's or a receive's room.
	peer, tag, length, count int
	anySource, anyTag        bool
	// pause is a nap, the gap between messages, or the life of a receive's context.
	pause time.Duration
}

type callKind string

const (
	barrier       callKind = "Barrier"
	broadcast     callKind = "Broadcast"
	reduce        callKind = "Reduce"
	allreduce     callKind = "Allreduce"
	allreduceEach callKind = "AllreduceEach"
	gather        callKind = "Gather"
	allgather     callKind = "Allgather"
	scatter       callKind = "Scatter"
	alltoall      callKind = "Alltoall"
	scan          callKind = "Scan"
	exscan        callKind = "Exscan"
	reduceScatter callKind = "ReduceScatter"
	phase         callKind = "phase"
	// The tasks of a ficklePool spawn others when they run again. In an oddPool one
	// rank has another seed. In a longPool the first seed lasts until all have begun.
	plainPool  callKind = "pool"
	ficklePool callKind = "fickle pool"
	oddPool    callKind = "odd pool"
	longPool   callKind = "long pool"
)

func (k callKind) isPool() bool { return strings.HasSuffix(string(k), string(plainPool)) }

type call struct {
	kind callKind
	// form chooses the type, and root a place among the survivors.
	form, root int
	// length is the most words in a value. count is a phase's messages or a pool's seeds.
	length, count int
}

func (p Program) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d: %+v\n", p.seed, p.setting)
	for i, r := range p.rounds {
		fmt.Fprintf(&b, "round %d, sleepers %b\n", i, r.sleepers)
		for _, a := range r.actions {
			fmt.Fprintf(&b, "  %+v\n", a)
		}
		if fmt.Fprintf(&b, "  all: %+v\n", r.call); r.stray != nobody {
			fmt.Fprintf(&b, "  but rank %d: %+v\n", r.stray, r.strayCall)
		}
	}
	return b.String()
}
