package kernel

import (
	"fmt"
	"runtime"
	"syscall"

	"github.com/ftrun/ftrun/rank"
)

// Memory is what a benchmark needed up to the end of its timed part.
type Memory struct {
	// PeakBytes is the peak resident set of the largest surviving rank.
	PeakBytes uint64 `json:"peak_bytes"`
}

// peakMemory is a collective.
func peakMemory(w *rank.World) (Memory, error) {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return Memory{}, fmt.Errorf("reading the peak of memory: %w", err)
	}
	mine := uint64(usage.Maxrss)
	if runtime.GOOS != "darwin" {
		mine *= 1024
	}
	peak, err := rank.Allreduce(w, mine, func(a, b uint64) uint64 { return max(a, b) })
	return Memory{peak}, err
}
