package coordinator

import (
	"math"
	"syscall"
	"time"
)

// A Time is a moment on the launcher's two clocks.
type Time struct {
	// Elapsed counts from the launcher's start.
	Elapsed time.Duration
	// Watched leaves out the time in which the launcher was itself stopped or starved,
	// for which no host is to be blamed. It never runs faster than Elapsed.
	Watched time.Duration
}

// Never is the time of a deadline that is not set.
const Never = time.Duration(math.MaxInt64)

// An Event is something that the driver has seen. It is one of the types in this
// file, or a [Failure] of the driver's own.
type Event interface{ event() }

// Started says that every host's agent has been told to start its ranks.
type Started struct{}

// Heard brings a message from a host's agent.
type Heard struct {
	Host int
	Report
}

// Disconnected says that no more will be heard from a host's agent.
type Disconnected struct {
	Host int
	// Cause completes "its host was lost (...)".
	Cause string
	// Swept says that the driver has proof that all the host's ranks are gone.
	Swept bool
}

// Signalled brings a signal to the launcher.
type Signalled struct{ Signal syscall.Signal }

// SavesOnTerm says whether the ranks will answer SIGTERM with a checkpoint on disk.
type SavesOnTerm bool

// TermGrace answers [AskTermGrace].
type TermGrace time.Duration

// LeaseUntil gives the elapsed time at which the coordinator's own lease ends.
type LeaseUntil time.Duration

// SaveAndStop has ranks that save on disk do so at their next step, and then end, so that
// another launch can go on from there. No grace runs, since they may take any time.
type SaveAndStop struct{}

func (LeaseUntil) event()   {}
func (SaveAndStop) event()  {}
func (Started) event()      {}
func (Heard) event()        {}
func (Disconnected) event() {}
func (Signalled) event()    {}
func (SavesOnTerm) event()  {}
func (TermGrace) event()    {}
func (Failure) event()      {}
