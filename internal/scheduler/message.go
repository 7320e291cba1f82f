package scheduler

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/ftrun/ftrun/internal/lineage"
	"github.com/ftrun/ftrun/internal/printable"
	"github.com/ftrun/ftrun/internal/taskrecord"
	"github.com/ftrun/ftrun/internal/wire"
)

// A Request is a rank's message to the scheduler. Those of one rank arrive in order,
// and all of them before the rank's Death.
type Request struct {
	// Note is for the user, on the launcher's standard error.
	Note string
	// Topic, if set, lets only the job's first Note with that Topic through.
	Topic string
	// Open enters a map. It begins when every live one of Plan.Ranks has entered.
	Open *Plan
	// Chunk is part of what a running task has produced, and is answered by Stored.
	Chunk *Chunk
	End   *End
	// Begin is sent before the task runs, so a crash is never laid on a task that
	// only waited. It counts after End.
	Begin *Label
	// Return gives back tasks that have not begun.
	Return []int
	// Fetch asks for the Page that starts at this task, once the sender's map is over.
	Fetch *int
	// Keys answers Reply.KeysFrom, with at least one key.
	Keys []Key
}

// A Reply is the scheduler's message to one rank.
type Reply struct {
	// Tasks are to run in this order, each when a slot is free.
	Tasks  []int
	Stored *Chunk
	// Limit replaces the time limit that Plan.Medians sets, for running tasks too.
	Limit time.Duration
	// KeysFrom asks for the keys of the tasks from this one on.
	KeysFrom *int
	// Halt stops the rank's tasks, which are still to be reported.
	Halt bool
	// Over ends the map, which failed as a whole if Error is set.
	Over  bool
	Error string
	Page  *Page
	// Suspect is a task of pool.Run in which a rank has died. It goes to the ranks of all
	// teams, which is harmless: a rank only ever names a task that it runs itself.
	Suspect *taskrecord.Key
}

// Encode returns the message for [Scheduler.Receive].
func (r Request) Encode() []byte { return encode(&r) }

// DecodeReply reads a message that a scheduler has sent.
func DecodeReply(message []byte) (r Reply, err error) {
	if err := wire.Unmarshal(message, &r); err != nil {
		return Reply{}, fmt.Errorf("malformed reply from the task scheduler: %w", err)
	}
	return r, nil
}

// encode writes a message as a wire.Writer would, since it travels inside one's value.
func encode[T Request | Reply](message *T) []byte {
	var buffer bytes.Buffer
	encoder := msgpack.GetEncoder()
	defer msgpack.PutEncoder(encoder)
	encoder.Reset(&buffer)
	encoder.SetOmitEmpty(true)
	encoder.UseCompactInts(true)
	// Both types hold only plain data, and a buffer takes all that it is given.
	_ = encoder.Encode(message)
	return buffer.Bytes()
}

// A Plan describes a map. All its ranks send the same one, but for Slots and Function.
type Plan struct {
	// Ranks lists the members of the team that runs the map, by their numbers in the whole
	// job. Some may be dead. Nil means that the map is the whole job's. Maps that are under
	// way at once have no live rank in common.
	Ranks []int
	// Team is its name, for the user.
	Team    string
	Lineage lineage.Lineage
	Tasks   int
	// Inputs is a digest of the inputs, and Type one of the layout of a result.
	Inputs, Type string
	// Params is whatever else the results depend on.
	Params string
	// Slots is how many tasks the rank runs at once.
	Slots int
	// A task has failed after this many Tries that failed, or this many Crashes.
	Tries, Crashes int
	// Medians, if not zero, limits a task to this multiple of the median success.
	Medians   float64
	KeepOrder bool
	Log       string
	Restart   bool
	// ByName lets a log of other inputs count, for the tasks that have the same Key.
	ByName bool
	// DryRun only reads the log.
	DryRun        bool
	AvoidBadHosts bool
	Halt          Halt
	// Elastic says that the map is all that the program does.
	Elastic bool
	// Recoveries, which grows with each report of a crash, and Function, which is where
	// the tasks' code is, tell a map that is called again from another with the same log.
	Recoveries uint64
	Function   string
}

// A Stream is one of the things that a task produces.
type Stream int

// The streams. Value is the encoding of the result.
const (
	Stdout Stream = iota
	Stderr
	Value
	Streams
)

const (
	// ChunkBytes bounds the data of a Chunk, and each of an End's Tails.
	ChunkBytes = 256 << 10
	// MaxValueBytes bounds a result, so that a Page fits in a message.
	MaxValueBytes = 16 << 20
	// MaxTextBytes bounds a Label's text, and a failure's.
	MaxTextBytes = 256 << 10
)

// A Chunk is the next part of a stream.
type Chunk struct {
	Task   int
	Stream Stream
	Data   []byte
	// Keep asks that the attempt's output be printed if the job ends before the task does.
	Keep bool
}

// End says that a task has run.
type End struct {
	Task int
	Took time.Duration
	// Tails holds what is left of each stream.
	Tails   [Streams][]byte
	Failure *Failure
}

// A Label names a task to the user.
type Label struct {
	Task int
	// Line is zero unless the input came from a file.
	Line int
	Text string
	// Key is set with Plan.ByName.
	Key Key
}

func (l Label) String() string {
	const longest = 200
	text := l.Text
	if len(text) > longest {
		text = strings.ToValidUTF8(text[:longest], "") + "..."
	}
	text = printable.Line(text)
	if l.Line != 0 {
		return fmt.Sprintf("line %d (%s)", l.Line, text)
	}
	return fmt.Sprintf("task %d (%s)", l.Task, text)
}

// A Kind is how a task ended, as the log spells it.
type Kind string

// The kinds.
const (
	OK       Kind = "ok"
	Failed   Kind = "failed"
	TimedOut Kind = "timeout"
	Crashed  Kind = "crashed"
	Halted   Kind = "halted"
)

// A Failure is why a task has no result.
type Failure struct {
	Kind Kind
	// Status is an exit status, and never zero.
	Status int
	Text   string
}

// An Outcome is a task's result, or its last failure.
type Outcome struct {
	Value   []byte
	Failure *Failure
}

// A Page holds the outcomes of consecutive tasks, at least one unless none is left.
type Page struct{ Outcomes []Outcome }
