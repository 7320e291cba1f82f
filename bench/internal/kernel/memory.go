package kernel

import (
	"fmt"
	"os"
	"runtime"
	"strings"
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
	mine, err := ownPeak()
	if err != nil {
		return Memory{}, fmt.Errorf("reading the peak of memory: %w", err)
	}
	peak, err := rank.Allreduce(w, mine, func(a, b uint64) uint64 { return max(a, b) })
	return Memory{peak}, err
}

func ownPeak() (bytes uint64, err error) {
	if runtime.GOOS != "linux" {
		var usage syscall.Rusage
		err = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
		return uint64(usage.Maxrss), err
	}
	// On Linux, getrusage would include the parent's memory from before exec.
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes uint64
	_, err = fmt.Sscan(rest, &kibibytes)
	return kibibytes << 10, err
}
