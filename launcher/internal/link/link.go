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
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// Version changes whenever a launcher and an agent could misread each other, or
// would speak differently to a rank.
const Version = 1000*control.Version + 3

const (
	// ChunkBytes bounds the data of one Output or Input.
	ChunkBytes = 64 << 10
	// WindowBytes is the credit that each of the three standard streams starts with.
	WindowBytes = WindowChunks * ChunkBytes
	// WindowChunks also bounds the Inputs that await their credit, however short they are.
	WindowChunks = 8
)

// StatusSwept is what the agent's command exits with when the agent ended before
// Done, and every process under it is gone for certain.
const StatusSwept = 75

// ToAgent is a message to an agent. One field is set.
type ToAgent struct {
	coordinator.Order
	Survey *Survey
	Setup  *Setup
	// Kill holds timed orders that are due.
	Kill     []kill.Order
	Input    []byte
	InputEnd bool
	Credit   *Credit
}

// FromAgent is a message to the launcher. One field is set.
type FromAgent struct {
	coordinator.Report
	// Version is the first message, in every version.
	Version int
	Machine *remote.Machine
	// PID is the agent's own, and comes with Machine.
	PID     int
	Refusal *Refusal
	// Fired holds the IDs of kill orders that were carried out.
	Fired       []int
	Output      *Output
	InputCredit int
	Suspended   bool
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
	// JobEnv and then Env hold NAME=VALUE pairs to add to the agent's own environment. The
	// first has those of a scheduler's job, and the second those of -x.
	JobEnv, Env []string
	// Path is searched for the program before the agent's own PATH.
	Path string
	// Dir is where ranks run, and LaunchDir where ftrun was started.
	Dir, LaunchDir string
	Ranks          []int
	// Slots, if set, gives each of those its place among the host's SlotCount ranks, of which
	// other launches may have some. Otherwise they are all, in order.
	Slots     []int
	SlotCount int
	// JobDir is the job's directory, if it has one.
	JobDir string
	// Welcome lacks only Rank and Points.
	Welcome     control.Welcome
	HangTimeout time.Duration
	// Lease is zero for an agent whose input ends for certain with the launcher.
	Lease time.Duration
	// Kills holds the orders that have a point.
	Kills   []kill.Order
	Share   Share
	Options RankOptions `msgpack:"Habits"`
}

// RankOptions are the choices for the ranks' streams, signals and hangs.
type RankOptions struct {
	// NoInput gives rank 0 the null device, like the others.
	NoInput bool
	// NoEviction spares the ranks that hang.
	NoEviction bool
	// IgnoreInterrupt starts the ranks with SIGINT ignored. If every process gets that
	// signal, they live to get SIGTERM and the grace.
	IgnoreInterrupt bool
	// Rows and Columns are the size of the terminal that shows the ranks' standard
	// output, or zero if none does.
	Rows, Columns uint16
}

// A Refusal says why the agent cannot run its ranks.
type Refusal struct {
	// Status is what ftrun should exit with.
	Status int
	Cause  string
}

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

// A Share says how a host's CPUs and GPUs are divided among its ranks.
type Share struct {
	// Bind keeps each rank on its own CPUs.
	Bind bool
	// SplitCores tells each rank the number of its CPUs in OMP_NUM_THREADS.
	SplitCores bool
	GPUs       GPUShare
}

// A GPUShare says which of a host's GPUs a rank sees.
type GPUShare int

const (
	// AllGPUs leaves the ranks' environment alone.
	AllGPUs GPUShare = iota
	// SchedulersGPUs divides those that the scheduler has listed, however few.
	SchedulersGPUs
	// OwnGPUs gives each rank some of its own, or refuses the job.
	OwnGPUs
)
