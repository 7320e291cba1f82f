package coordinator

import (
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// An Order is the coordinator's message to an agent. One field is set.
type Order struct {
	// Renew echoes a Ping.
	Renew *Ping
	// Ranks goes to every rank that has had its Welcome.
	Ranks *control.ToRank
	// Rank goes to one of them.
	Rank *Addressed
	// Library says that some rank of the job uses the library.
	Library bool
	// Fence names ranks to kill.
	Fence []int
	// Forward is a warning for every rank's program, unless that has it from the same sender.
	Forward syscall.Signal
	// Stop ends the job with SIGTERM or SIGKILL, and starts no more ranks.
	Stop syscall.Signal
	// Echo comes with Stop. It says that the launcher passes on a signal, which the
	// ranks may be getting from the same sender.
	Echo bool
	// Sweep ends the wait for what the ranks left running.
	Sweep bool
	// Suspend stops the ranks, and with them the need for a lease, until Continue.
	Suspend, Continue bool
}

// A Report is an agent's message to the coordinator. One field is set.
type Report struct {
	Ping    *Ping
	Spawned *Process
	// Linked and Unlinked say whether the command line names a program that holds
	// the library. One of them is sent if no rank says Hello soon.
	Linked, Unlinked bool
	// MPI names a program of the ranks that seems to be built on MPI.
	MPI   string
	Rank  *Relayed
	Ended *Ended
	// Signalled is the first of [control.EndSignals] that the agent got. Its ranks run on
	// until Stop brings SIGKILL, or the lease ends.
	Signalled syscall.Signal
	// Killed names what the ranks left running, and the agent had to kill.
	Killed []string
	// Done says that nothing of the job is left on the host.
	Done bool
}

// A Ping asks for a lease, which runs from when the Ping was sent, however long
// the answer takes. Both times are the agent's own.
type Ping struct {
	// Watched leaves out the agent's stalls, and Uptime does not.
	Watched, Uptime time.Duration
}

// A Process is a rank's first one, which leads its process group.
type Process struct{ Rank, PID int }

// Relayed is a rank's message. Of its heartbeats, only the latest before each
// Renew is relayed.
type Relayed struct {
	Rank    int
	Message control.FromRank
	// Uptime is when the agent received a Status.
	Uptime time.Duration
}

// Addressed is a message for one rank.
type Addressed struct {
	Rank    int
	Message control.ToRank
}

// Ended says that a rank can never act again. It follows all of the rank's
// Relayed messages, but maybe not all of its output.
type Ended struct {
	Rank int
	// Signal is what the rank died of. If that is zero, it exited with Status.
	Signal syscall.Signal
	Status int
	// Wrapped says that Status may be a wrapper's and not the program's.
	Wrapped bool
	// Injected is the last signal from --kill that ends a Go program, if any.
	Injected syscall.Signal
	// Held says that a signal from --kill kept the rank stopped.
	Held bool
	// Evicted says why the agent killed the rank, if it did so for a hang.
	Evicted Eviction
	// Killed names the rank's own processes, which the agent killed after it.
	Killed []string
	// TaskRecord is the rank's last current-task record.
	TaskRecord []byte `msgpack:"Slate"`
}

// An Eviction is a kind of hang.
type Eviction uint8

// The kinds of hang.
const (
	Silent Eviction = iota + 1
	Stopped
)
