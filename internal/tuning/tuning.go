// Package tuning holds the sizes and delays that a simulation varies.
package tuning

import "time"

// Limits are the sizes at which the library changes its method. A simulation
// shrinks them, so that small jobs reach them.
type Limits struct {
	// BatchBytes fills a link's batch, and FlushDelay is how long one may wait.
	BatchBytes int
	FlushDelay time.Duration
	// HeldBytes of unhandled frames make a mesh full.
	HeldBytes int
	// Dials is how many may be under way at once.
	Dials int
	// PiggybackBytes is the most data that travels with votes and verdicts. More goes
	// in pieces of PieceBytes.
	PiggybackBytes, PieceBytes int
	// Patience is how long a busy rank may seem stuck because others have its core.
	Patience time.Duration
	// ServePause is the time between a busy rank's looks at its sockets while a crash
	// is unsettled. All ranks look, so it grows with those on a core.
	ServePause time.Duration
	// WavePause is the longest time between two waves of the tree detector. A wave wakes
	// every rank, so it too grows with those on a core.
	WavePause time.Duration
}

const (
	// A link's batch is written when it reaches its share of allBatchBytes.
	allBatchBytes, minBatchBytes, maxBatchBytes = 4 << 20, 4 << 10, 64 << 10
	// A batch waits for flushDelay, and for a turn of each other rank on its core,
	// during which it can neither fill nor be read.
	flushDelay, turnTime, maxFlushDelay = time.Millisecond, 4 * time.Millisecond, 100 * time.Millisecond
)

// LimitsFor returns the real limits in a job of size ranks.
func LimitsFor(size, ranksPerCore int) Limits {
	return Limits{
		BatchBytes:     min(max(allBatchBytes/size, minBatchBytes), maxBatchBytes),
		FlushDelay:     min(flushDelay+turnTime*time.Duration(ranksPerCore-1), maxFlushDelay),
		HeldBytes:      16 << 20,
		Dials:          16,
		PiggybackBytes: 32 << 10,
		PieceBytes:     512 << 10,
		Patience:       2 * turnTime * time.Duration(ranksPerCore),
		ServePause:     time.Millisecond * time.Duration(max(50, ranksPerCore)),
		WavePause:      time.Millisecond * time.Duration(max(20, ranksPerCore)),
	}
}
