package control

import "time"

// EventKind says what an Event records.
type EventKind uint8

// The kinds of event. A rank is active from Start until its first EventPassive.
const (
	// EventActive and EventPassive start a span that the other one ends. A rank
	// is passive while it waits in any call; Name says which.
	EventActive EventKind = iota + 1
	EventPassive
	// EventPhaseBegin and EventPhaseEnd enclose phase number Phase.
	EventPhaseBegin
	EventPhaseEnd
	// EventTokenSent and EventBackupSent carry the receiver in Peer, and
	// EventTokenReceived the sender. Phase and Round tie the two ends of a hop.
	EventTokenSent
	EventBackupSent
	EventTokenReceived
	EventAnnounce
	// EventSpansCut says that the rank has used most of its allowance: only
	// phases, backup tokens and announcements follow.
	EventSpansCut
	// EventCut is the last event of a rank that has used all of it.
	EventCut
	// EventSaveBegin and EventRestoreBegin start a span that an EventCheckpoint
	// ends. These three are sent whether or not the job is traced.
	EventSaveBegin
	EventRestoreBegin
	EventCheckpoint
)

// An Event is one entry of a rank's timeline. It is sent as it happens, so that
// it outlives a crash.
type Event struct {
	Kind EventKind
	// UnixNanos is read from the clock of the rank's host.
	UnixNanos int64
	Name      string
	// Phase counts from 1.
	Phase uint64
	Peer  int
	// Round is the sequence number that the token carries.
	Round uint64
	// Checkpoint is set for EventCheckpoint.
	Checkpoint *Checkpoint
}

// A Checkpoint is something that happened to the saved state of a job, or of a team. All
// its survivors send the same ones in the same order, but for CheckpointAbandoned. A rank
// that is about to crash may send some more, which the survivors never get to.
type Checkpoint struct {
	Kind CheckpointKind
	// Team is empty for the whole job. Otherwise it is a name for people, such as "team 2
	// (ranks 4-5)", which all members give alike, and no team with other members has.
	Team string
	// Lost is how many ranks of that job or team the sender knew to be lost.
	Lost int
	Step int
	From Source
	// HasDir, in a restore, says that the job or team saves on disk, and will on SIGTERM.
	HasDir bool
	// Duration is how long a save or a restore took on this rank.
	Duration time.Duration
	// Text, if any, is for the user.
	Text string
}

// CheckpointKind says what a Checkpoint records.
type CheckpointKind uint8

// The kinds of Checkpoint. The first three end a span.
const (
	CheckpointSaved CheckpointKind = iota + 1
	CheckpointRestored
	// CheckpointAbandoned is a save or a restore that a crash or an error cut short.
	CheckpointAbandoned
	// CheckpointWritten says that all of a save is on disk.
	CheckpointWritten
	CheckpointProblem
	// CheckpointStopped says that the job has saved and is ending unfinished.
	CheckpointStopped
	// CheckpointReturned says that a team's outermost Run with a directory has succeeded.
	CheckpointReturned
)

// A Source is where a restore found the state.
type Source string

// The sources, as the report and the trace name them.
const (
	FromMemory Source = "memory"
	FromDisk   Source = "disk"
	FromStart  Source = "start"
)
