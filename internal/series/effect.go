package series

import "syscall"

// An Effect is something for the driver to do, in order. It is one of the types in this file.
type Effect interface{ effect() }

// Start starts the job's command on some hosts.
type Start struct {
	Launch LaunchID
	Shares []Share
	// Added says that the launch takes tasks of the farm that is running. Otherwise no rank of
	// the job is left, and the launch goes on from what is on disk.
	Added bool
	// Respawn says that it counts against the limit on replacing ranks.
	Respawn bool
	// Reason says why the job needs it.
	Reason Reason
}

// A Share is a host's part of a launch.
type Share struct {
	Host HostID
	// Slots holds a number for each rank, which no other live rank of the host has.
	Slots []int
}

// A Reason is why a launch began. The report has these words.
type Reason string

// The reasons.
const (
	First    Reason = "first"
	Takeover Reason = "takeover"
	Join     Reason = "join"
	Leave    Reason = "leave"
	HostLost Reason = "host lost"
	Respawn  Reason = "respawn"
)

// AskToSave has a launch save its work and stop.
type AskToSave struct{ Launch LaunchID }

// Drain has a host get no more tasks, and asks for [Drained].
type Drain struct{ Host HostID }

// Terminate has SIGTERM sent to a host's agents.
type Terminate struct{ Host HostID }

// Signal passes a user's request to end on to a launch.
type Signal struct {
	Launch LaunchID
	Signal syscall.Signal
}

// Cancel ends a launch whose outcome is of no interest.
type Cancel struct{ Launch LaunchID }

// Dismiss tells a member that the job has no use for it, and why.
type Dismiss struct {
	Host  HostID
	Cause string
}

// Log is a line for the user.
type Log struct{ Text string }

// Finish says that the job is over, and none of its launches is left.
type Finish struct {
	// Launch is the one whose outcome is the job's. If that is zero, Signal has stopped the job
	// between two launches.
	Launch LaunchID
	Signal syscall.Signal
}

// Resign says that no rank is left, and that another host is to go on with the job.
type Resign struct{}

func (Start) effect()     {}
func (AskToSave) effect() {}
func (Drain) effect()     {}
func (Terminate) effect() {}
func (Signal) effect()    {}
func (Cancel) effect()    {}
func (Dismiss) effect()   {}
func (Log) effect()       {}
func (Finish) effect()    {}
func (Resign) effect()    {}
