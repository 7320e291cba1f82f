package checkpoint

import (
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// terminated stays set, so that a signal which comes too late for one Run stops
// the next.
var terminated atomic.Bool

// termReceived is replaced by tests, whose ranks share one process.
var termReceived = func(*rank.World) bool { return terminated.Load() }

// catchTerm notes SIGTERM until release is called.
func catchTerm() (release func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM)
	go func() {
		for range signals {
			terminated.Store(true)
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}

// Ranks hear of each other's SIGTERM only in a status allreduce. One after every step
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
