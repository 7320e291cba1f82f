// Package link is the protocol between the launcher and an agent: [ToAgent] and
// [FromAgent] values on the agent's standard input and output, whether those are
// pipes or run through ssh or srun.
//
//	launcher              agent
//	                  <-  greeting, then Version
//	Survey            ->
//	                  <-  Machine
//	Setup             ->              once every agent has sent its Machine
//	                  <-  Ping        from now on, at intervals
//	Renew             ->              the first one starts the ranks
//	                  <-  Spawned, Rank, Output, Ended ...
//	                  <-  Done        once nothing of the job is left on the host
//	end of input      ->
//
// Neither side ever waits to send or stops reading. Only Output and Input can
// grow without bound, and they are sent against credit, so a slow reader of the
// job's output delays neither a lease nor a crash report.
package link

import (
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// Version changes whenever a launcher and an agent could misread each other, or
// would speak differently to a rank.
const Version = 1000*control.Version + 1

const (
	// ChunkBytes bounds the data of one Output or Input.
	ChunkBytes = 64 << 10
	// WindowBytes is the credit that each of the three standard streams starts with.
	WindowBytes = 8 * ChunkBytes
)

// StatusSwept is what the agent's command exits with when the agent ended before
// Done, and every process under it is gone for certain.
const StatusSwept = 75

// ToAgent is a message to an agent. One field is set.
type ToAgent struct {
	Survey *Survey
	Setup  *Setup
	// Renew echoes a Ping.
	Renew *Ping
	// Ranks goes to every rank that has had its Welcome.
	Ranks *control.ToRank
	// Rank goes to one of them.
	Rank *Addressed
	// Library says that some rank of the job uses the library.
	Library bool
	// Kill holds timed orders that are due.
	Kill []kill.Order
	// Fence names ranks to kill.
	Fence []int
	// Forward is a signal for every rank's program.
	Forward syscall.Signal
	// Stop ends the job with SIGTERM or SIGKILL, and starts no more ranks.
	Stop syscall.Signal
	// Echo comes with Stop. It says that the launcher passes on a SIGTERM, which the
	// ranks may be getting from the same sender.
	Echo bool
	// Sweep ends the wait for what the ranks left running.
	Sweep bool
	// Suspend stops the ranks, and with them the need for a lease, until Continue.
	Suspend, Continue bool
	Input             []byte
	InputEnd          bool
	Credit            *Credit
}

// FromAgent is a message to the launcher. One field is set.
type FromAgent struct {
	// Version is the first message, in every version.
	Version int
	Machine *remote.Machine
	// PID is the agent's own, and comes with Machine.
	PID     int
	Refusal *Refusal
	Ping    *Ping
	Spawned *Spawned
	// Linked and Unlinked say whether the command line names a program that holds
	// the library. One of them is sent if no rank says Hello soon.
	Linked, Unlinked bool
	Rank             *Relayed
	// Fired holds the IDs of kill orders that were carried out.
	Fired       []int
	Ended       *Ended
	Output      *Output
	InputCredit int
	Suspended   bool
	// Terminated says that the agent got SIGTERM. Its ranks run on until Stop
	// brings SIGKILL, or the lease ends.
	Terminated bool
	// Killed names what the ranks left running, and the agent had to kill.
	Killed []string
	Done   bool
}

// Survey asks for the agent's Machine.
type Survey struct {
	// Net is the value of --net.
	Net string
}

// Setup describes the host's share of the job.
type Setup struct {
	// Args starts with the program as the user named it.
	Args []string
	// Env holds NAME=VALUE pairs to add to the agent's own environment.
	Env []string
	// Path is searched for the program before the agent's own PATH.
	Path string
	// Dir is where ranks run, and LaunchDir where ftrun was started.
	Dir, LaunchDir string
	Ranks          []int
	// Welcome lacks only Rank and Points.
	Welcome     control.Welcome
	HangTimeout time.Duration
	// Lease is zero for an agent whose input ends for certain with the launcher.
	Lease time.Duration
	// Kills holds the orders that have a point.
	Kills  []kill.Order
	Share  Share
	Habits Habits
}

// Habits are the user's choices of how ranks are attended.
type Habits struct {
	// NoInput gives rank 0 the null device, like the others.
	NoInput bool
	// NoEviction spares the ranks that hang.
	NoEviction bool
	// Rows and Columns are the size of the terminal that shows the ranks' standard
	// output, or zero if none does.
	Rows, Columns uint16
}

// A Ping asks for a lease, which runs from when the Ping was sent, however long
// the answer takes. Both times are the agent's own.
type Ping struct {
	// Watched leaves out the agent's stalls, and Uptime does not.
	Watched, Uptime time.Duration
}

// A Refusal says why the agent cannot run its ranks.
type Refusal struct {
	// Status is what ftrun should exit with.
	Status int
	Cause  string
}

// Spawned reports a rank's first process, which leads its process group.
type Spawned struct{ Rank, PID int }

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
// Relayed messages, but maybe not all of its Output.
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

// A Stream is one of a rank's two outputs.
type Stream uint8

// The streams.
const (
	Stdout Stream = iota
	Stderr
	Streams = 2
)

// Output is a piece of what a rank wrote. Without Data, it is the stream's end.
type Output struct {
	Rank   int
	Stream Stream
	Data   []byte
}

// Credit lets the agent send Bytes more of a stream.
type Credit struct {
	Stream Stream
	Bytes  int
}
