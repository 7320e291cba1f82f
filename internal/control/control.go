// Package control is the protocol between a rank and the agent that started it:
// [FromRank] and [ToRank] values on a wire stream, over an inherited socket.
//
// A job that goes well runs through these messages, in order:
//
//	rank                    agent
//	Hello       ->
//	            <-  Welcome
//	Listening   ->
//	            <-  Directory   once every rank listens or is dead
//	Joined      ->
//	            <-  Start       once every rank has joined or is dead
//	Returned    ->
//	            <-  Exit        once every rank has returned or is dead
//
// Any other message may come at any time after Welcome. A rank whose socket
// closes before Exit ends at once.
//
// Fields travel under their names, and a program may be older or newer than its
// launcher. A field that is renamed therefore keeps its wire name in a tag.
package control

import (
	"strconv"
	"time"

	"github.com/vmihailenco/msgpack/v5"
)

// Version changes whenever a rank and a launcher could misread each other.
const Version = 4

// OldestVersion is the oldest library that a launcher still serves. Version 3 added
// requests, such as a map's dry run, which an older launcher would silently ignore. For
// version 4, see TreeVersion.
const OldestVersion = 2

// EnvDescriptor names the variable that holds the number of the rank's socket.
const EnvDescriptor = "FTRUN_CONTROL_FD"

// Descriptor is that number. It is out of the way of a wrapper script's
// redirections, and of the descriptors that a shell gives to <(command).
const Descriptor = 64

// EnvStderr names the variable that holds the inode of the rank's standard error,
// by which a program can tell that a wrapper has redirected it.
const EnvStderr = "FTRUN_CONTROL_STDERR"

// EnvJobDir names the variable that holds the path of the job's directory, if it has one.
const EnvJobDir = "FTRUN_JOB_DIR"

// Rendezvous returns the abstract address at which an agent on Linux serves programs
// whose wrapper has closed the descriptors that they should inherit. A program sends
// one byte, its request. The agent echoes that, or closes the connection.
func Rendezvous(agentPID int) string { return "@ftrun-agent-" + strconv.Itoa(agentPID) }

// The requests.
const (
	// RequestJoin makes the connection the rank's socket.
	RequestJoin byte = 'j'
	// RequestCrashOutput gives it a copy of what the Go runtime prints as it dies.
	RequestCrashOutput byte = 'w'
)

// Limits that the launcher and the library share.
const (
	MaxRanks       = 16384
	MaxResultBytes = 16 << 20
	SecretBytes    = 32
)

// FromRank is a message to the agent. Exactly one field is set.
type FromRank struct {
	Hello *Hello
	// Listening is the TCP port on which the rank accepts its peers.
	Listening uint16
	// Joined says that the rank has made its first links, to ranks not reported dead.
	Joined bool
	// Status is the heartbeat, and the answer to a Query.
	Status *Status
	// AtPoint says that the rank stands at one of its Welcome.Points, each at
	// most once. It stays there until it dies or gets Resume.
	AtPoint  Point
	LinkDown *LinkDown
	Event    *Event
	// Service is a request to the job's task scheduler.
	Service  Opaque `msgpack:"Desk"`
	Returned *Returned
	Abort    *Abort
}

// ToRank is a message to a rank. Exactly one field is set.
type ToRank struct {
	Welcome   *Welcome
	Directory *Directory
	Start     bool
	// Crashed names ranks that can never act again.
	Crashed []int
	// Query asks for a Status with this Answers, at once.
	Query uint64
	// Lease is how much longer the rank may run without another. It ends a rank on
	// a remote host whose agent has stopped, before the launcher declares it dead.
	Lease time.Duration
	// Service is a reply from the job's task scheduler.
	Service Opaque `msgpack:"Desk"`
	// SaveAndStop asks for what SIGTERM does to a rank that saves on disk. Any other rank
	// goes on.
	SaveAndStop bool
	Resume      bool
	Exit        bool
}

// Opaque holds one msgpack value, which only a service and its client decode.
type Opaque = msgpack.RawMessage

// Hello shows that the program uses the library.
type Hello struct {
	Version int
	// PID differs from the agent's child when a wrapper started the program.
	PID int
	// Foreign says that the program is in another language than Go. It has no runtime that turns
	// a fault into an exit status, so its death by such a signal is a bug and not a crash.
	Foreign bool
}

// Detector names a termination detector, as --detector does.
type Detector string

// The detectors.
const (
	FaultTolerant    Detector = "ft"
	FailureSensitive Detector = "fs"
	Tree             Detector = "tree"
)

// Detectors lists them all.
var Detectors = []Detector{FaultTolerant, FailureSensitive, Tree}

// TreeVersion is the oldest library that has the Tree detector, and whose ring and tree
// follow the hosts.
const TreeVersion = 4

// Point names a place in the protocol where a signal can be injected.
type Point string

// The points that only the rank can recognise.
const (
	PointToken    Point = "token"
	PointAnnounce Point = "announce"
)

// Welcome tells a rank who it is.
type Welcome struct {
	Rank, Size int
	// LocalSize is how many ranks share this machine's cores, or zero for an
	// in-process rank.
	LocalSize int
	// LocalCores is how many cores those ranks have between them. Zero means as
	// many as this rank may use.
	LocalCores int
	Secret     []byte
	Detector   Detector
	// Listen is the IP address to listen on. Empty means every interface.
	Listen string
	// Ports bounds the port to listen on. Zeros mean any.
	Ports [2]uint16
	// Eager has every link made at the start, and not at its first use.
	Eager bool
	// Encrypt has the links to other hosts use TLS.
	Encrypt bool
	// Job is unique to a job that has a directory. Launch differs between those of its launches
	// that cannot run at the same time.
	Job, Launch string
	// Heartbeat is the time between two Status messages.
	Heartbeat time.Duration
	// LinkTimeout is how long a link to another machine may leave packets
	// unanswered before the rank reports LinkDown, and how long it may take to
	// reach a peer at the start.
	LinkTimeout time.Duration
	Points      []Point
	// TraceEvents is how many events the rank may send. Zero turns tracing off.
	TraceEvents int
	Segment     Segment `msgpack:"Slate"`
}

// Segment says where a rank finds the memory that it shares with its agent. The zero
// Segment means that it has none.
type Segment struct {
	// Path is a link to the agent's file, and Target is how that link must read. In
	// another PID namespace the same path leads to someone else's.
	Path, Target string
	Offset       int64
}

// Status is what a rank is doing. Counters run from the start of the job.
type Status struct {
	// Answers is the Query that this replies to, or zero in a heartbeat.
	Answers uint64
	// Active is false while the rank waits in a call with nothing to do.
	Active bool
	// Call describes the library call or phase that the rank is in, for people,
	// such as "Recv(from 3, tag 7)". It is empty in the program's own code.
	Call       string
	HoldsToken bool
	// Phases counts the phases that the rank has begun.
	Phases uint64
	// Team names the team that the rank is in, if any. OtherPhases is how many of Phases
	// were not that team's, or not the whole job's.
	Team        string
	OtherPhases uint64
	// Sent and Received count the program's messages, not frames.
	Sent, Received uint64
	// TokenHops counts the tokens sent, BackupTokens included.
	TokenHops, BackupTokens, TokenBytes uint64
	// Progress is this rank's share of a figure that the program chose, such as
	// 1200 "tasks".
	Progress     int64
	ProgressUnit string
}

// LinkDown reports a peer that the rank cannot reach and that has not been
// reported dead. Before Joined it means that the link was never made. The rank
// waits: the launcher must fence one end, or end the job.
type LinkDown struct {
	Peer  int
	Cause string
}

// Returned says that the program's function returned nil.
type Returned struct {
	// Result is what the program wants printed once, if HasResult.
	Result    string
	HasResult bool
	// Lost names the crashes that the program was told of.
	Lost   []int
	Status Status
	// PeakBytes is the most memory the rank held, or zero if unknown.
	PeakBytes uint64
}

// Abort says that the program failed. The rank prints nothing itself, and exits
// with Status after sending this.
type Abort struct {
	Status int
	Cause  string
	// Stack is set for a panic.
	Stack string
	// ByCrash says that the error is the report of a crash.
	ByCrash bool
}
