package series

import (
	"syscall"

	"github.com/ftrun/ftrun/internal/coordinator"
)

// A HostID stands for one connection of a member. A member that connects again is a new host.
type HostID int

// A LaunchID numbers the launches of a job, from 1.
type LaunchID int

// An Event is something that the driver has seen. It is one of the types in this file.
type Event interface{ event() }

// Offered says that a member has connected, and offers its slots.
type Offered struct {
	Host  HostID
	Name  string
	Slots int
	// Founder is its place among the hosts of the job's first launch, from 1, or else zero.
	Founder int
	// Own says that the coordinator runs in this member.
	Own bool
}

// Disconnected says that a member's connection has ended. Each launch finds out for itself
// when the ranks there are dead.
type Disconnected struct{ Host HostID }

// Leaving says that a host is to leave the job in good order.
type Leaving struct{ Host HostID }

// Drained answers [Drain]: the host runs no task any more.
type Drained struct{ Host HostID }

// Running says that a launch has started well, and what it can do with more hosts. It is
// repeated whenever that changes.
type Running struct {
	Launch LaunchID
	Kind   Kind
}

// A Kind is what a running program can do with more hosts.
type Kind int

// The kinds.
const (
	// Fixed can do nothing with them.
	Fixed Kind = iota
	// Saving keeps its state on disk, and can go on from there at another size.
	Saving
	// Elastic is a farm, whose tasks further launches can take.
	Elastic
)

// Crashed says that the rank in one of a host's slots has crashed.
type Crashed struct {
	Host HostID
	Slot int
}

// Ended says that a launch's coordinator has concluded.
type Ended struct {
	Launch LaunchID
	// Failed says that it has a failure, and Loss what crash was the cause, if one was.
	Failed bool
	Loss   coordinator.Loss
	// Cancelled says that the failure is the one that [Cancel] gave it.
	Cancelled bool
	// Saved says that its ranks stopped early, with their work on disk.
	Saved bool
	// Suspects holds the hosts of which one kept it from starting, for this Cause.
	Suspects []HostID
	Cause    string
	// Abandoned says that it did not wait for some host, whose ranks may still run.
	Abandoned bool
}

// Stopped is a user's request to end the job.
type Stopped struct{ Signal syscall.Signal }

// Broken says that the coordinator cannot go on, and must leave the job to another host at once.
type Broken struct{}

func (Offered) event()      {}
func (Disconnected) event() {}
func (Leaving) event()      {}
func (Drained) event()      {}
func (Running) event()      {}
func (Crashed) event()      {}
func (Ended) event()        {}
func (Stopped) event()      {}
func (Broken) event()       {}
