package control

import (
	"os"
	"sync/atomic"
	"syscall"
)

// The signals by which users and batch schedulers address a job. SIGURG cannot be a
// warning, since the Go runtime sends it to itself all the time.
var (
	// EndSignals ask the job to end.
	EndSignals = []os.Signal{syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP}
	// WarningSignals are for the ranks' programs, and end nothing. A scheduler sends one
	// some time before it suspends or kills the job.
	WarningSignals = []os.Signal{syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGXCPU}
)

// Caught records the signals that a rank has got.
type Caught struct {
	// End stays set, so that a signal which comes too late for one call stops the next.
	End      atomic.Bool
	Warnings atomic.Uint64
}
