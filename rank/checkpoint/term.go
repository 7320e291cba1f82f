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

// Ranks hear of each other's SIGTERM only when they meet. To meet after every step
// would slow short steps, so they meet about every meetEvery. maxStride bounds the
// delay when steps suddenly get longer.
const (
	meetEvery = 10 * time.Millisecond
	maxStride = 32
)

// A pace says at which step the ranks next meet, if no save comes first.
type pace struct {
	stride, last, next int
	resumed            time.Time
}

// learn takes the time of the steps since the last meeting, on which all agree.
func (p *pace) learn(step int, worked time.Duration) {
	fitting := meetEvery * time.Duration(step-p.last) / max(worked, 1)
	p.stride = int(min(fitting, time.Duration(2*max(p.stride, 1)), maxStride))
}

func (p *pace) resume(step int) { p.last, p.next, p.resumed = step, step+max(p.stride, 1), time.Now() }
