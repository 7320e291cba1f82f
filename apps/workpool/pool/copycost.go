package pool

import (
	"fmt"
	"reflect"
	"runtime"
	"sync"
	"time"
	"weak"

	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/rank"
)

const (
	// Only a task of largeTaskBytes or more is worth a Shared, and a look at the clock.
	largeTaskBytes = 2 << 10
	// timedAfterLarge is how many small tasks in a row end the timing.
	timedAfterLarge = 64
	// Less copying than this is not worth a warning, and may be a rank that lost its core.
	leastCopyTime  = 40 * time.Millisecond
	leastCopyBytes = 4 << 20
	// A pool that is still running is judged after this long, since its start may be untypical.
	leastRunningTime = 2 * time.Second
)

// A copyCost is what copying large tasks has cost a rank. In a simulation copying
// takes no time, so nothing there depends on it.
type copyCost struct {
	// longest is left out of copying, so that one stall counts for nothing.
	copying, longest time.Duration
	copies, bytes    int64
	// busy is the time in batches that have ended, and in copies outside them. Waiting for
	// other ranks does not count, or copying would never dominate where ranks share cores.
	busy   time.Duration
	warned bool
}

func (c *copyCost) add(bytes int, took time.Duration) {
	c.copying += min(took, c.longest)
	c.longest = max(took, c.longest)
	c.copies++
	c.bytes += int64(bytes)
}

func (c *copyCost) dominates(running time.Duration) bool {
	return c.copying >= leastCopyTime && c.bytes >= leastCopyBytes && 2*c.copying > c.busy+running
}

// copyCosts holds a copyCost for each weak.Pointer[rank.World] that has had large
// tasks, so that many short pools add up.
var copyCosts sync.Map

// A copyMeter times the copies of one pool's tasks on one rank, and warns the user if
// they take most of the time.
type copyMeter struct {
	w     *rank.World
	task  reflect.Type
	began time.Time

	mu   sync.Mutex
	cost copyCost
	// batchStart is when the present batch began, or zero between two.
	batchStart time.Time
}

func newCopyMeter[T any](w *rank.World) *copyMeter {
	m := &copyMeter{w: w, task: reflect.TypeFor[T](), began: time.Now()}
	if before, ok := copyCosts.Load(weak.Make(w)); ok {
		m.cost = before.(copyCost)
	}
	return m
}

func (m *copyMeter) beginBatch(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.batchStart = now
}

func (m *copyMeter) endBatch(took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.cost.busy, m.batchStart = m.cost.busy+took, time.Time{}
}

func (m *copyMeter) add(bytes int, began time.Time) {
	now := time.Now()
	m.mu.Lock()
	var running time.Duration
	if m.cost.add(bytes, now.Sub(began)); m.batchStart.IsZero() {
		m.cost.busy += now.Sub(began)
	} else {
		running = now.Sub(m.batchStart)
	}
	m.mu.Unlock()
	if now.Sub(m.began) >= leastRunningTime {
		m.judge(running)
	}
}

// finish follows the pool's last copy.
func (m *copyMeter) finish() {
	if m.cost.copying == 0 {
		return
	}
	m.judge(0)
	key := weak.Make(m.w)
	if _, known := copyCosts.Swap(key, m.cost); !known {
		runtime.AddCleanup(m.w, func(key weak.Pointer[rank.World]) { copyCosts.Delete(key) }, key)
	}
}

// judge takes how long the present batch has been running.
func (m *copyMeter) judge(running time.Duration) {
	m.mu.Lock()
	cost := m.cost
	due := !cost.warned && cost.dominates(running)
	m.cost.warned = cost.warned || due
	m.mu.Unlock()
	if due {
		schedulerOf(engineOf(m.w)).ask(scheduler.Request{Topic: "copying", Note: fmt.Sprintf(
			"pool: copying tasks took %d%% of the time that rank %d worked in the pool, since spawn copies all that a %v refers to, about %d KiB; "+
				"put data that tasks only read in a pool.Shared, which is not copied (see pool.Share)",
			min(100*cost.copying/(cost.busy+running), 100), m.w.Rank(), m.task, cost.bytes/cost.copies>>10)})
	}
}

// A copyTimer reads the clock for one copier, but only while its tasks are large.
type copyTimer struct {
	// meter is nil for values that are not tasks.
	meter *copyMeter
	// left counts down the small tasks since the last large one.
	left  int
	began time.Time
}

func (t *copyTimer) start() {
	if t.left > 0 {
		t.began = time.Now()
	}
}

func (t *copyTimer) stop(bytes int) {
	if bytes >= largeTaskBytes {
		t.stopLarge(bytes)
	} else if t.left > 0 {
		t.left--
	}
}

func (t *copyTimer) stopLarge(bytes int) {
	if t.meter == nil {
		return
	}
	if t.left > 0 {
		t.meter.add(bytes, t.began)
	}
	t.left = timedAfterLarge
}
