package checkpoint

import (
	"cmp"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/rank"
)

var caughtByProcess control.Caught

func caughtBy(w *rank.World) *control.Caught {
	return cmp.Or((*engine.Handle)(w).Engine().Signals, &caughtByProcess)
}

// These are replaced by tests, whose ranks share one process.
var (
	termReceived = func(w *rank.World) bool {
		return caughtBy(w).End.Load() || (*engine.Handle)(w).Engine().Agent.AskedToStop.Load()
	}
	warningsReceived = func(w *rank.World) uint64 { return caughtBy(w).Warnings.Load() }
)

// catchSignals notes requests to end, and warnings, until release is called.
func catchSignals(alone bool) (release func()) {
	ends := control.EndSignals
	if alone {
		// Without ftrun, nothing would kill a program that Ctrl-C is slow to stop.
		ends = []os.Signal{syscall.SIGTERM}
	}
	caught := slices.Concat(ends, control.WarningSignals)
	signals := make(chan os.Signal, len(caught))
	signal.Notify(signals, caught...)
	go func() {
		for received := range signals {
			if slices.Contains(ends, received) {
				caughtByProcess.End.Store(true)
			} else {
				caughtByProcess.Warnings.Add(1)
			}
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}

// Ranks hear of each other's signals only in a status allreduce. One after every step
// would slow short steps, so there is one about every statusPeriod. maxStatusInterval, in
// steps, bounds the delay when steps suddenly get longer.
const (
	statusPeriod      = 10 * time.Millisecond
	maxStatusInterval = 32
)

// A statusSchedule says which step has the next status allreduce, if no save comes first.
type statusSchedule struct {
	interval, last, next int
	resumed              time.Time
}

// adapt takes the time of the steps since the last allreduce, on which all ranks agree.
func (s *statusSchedule) adapt(step int, worked time.Duration) {
	fitting := statusPeriod * time.Duration(step-s.last) / max(worked, 1)
	s.interval = int(min(fitting, time.Duration(2*max(s.interval, 1)), maxStatusInterval))
}

func (s *statusSchedule) resume(step int) {
	s.last, s.next, s.resumed = step, step+max(s.interval, 1), time.Now()
}
