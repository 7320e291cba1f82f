package simulator

import (
	"bytes"
	"cmp"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing/synctest"
	"time"
)

// A scheduler runs events in the order of their simulated times.
type scheduler struct {
	queue  eventQueue
	events int
	// now runs ahead of the synctest bubble's clock by at most maxLag, so that most
	// events need no sleep.
	now, clock time.Duration
	began      time.Time
	alarm      *time.Timer
	idleTurns  []*turn

	// mu guards what goroutines hand over when it is not their turn.
	mu       sync.Mutex
	arrivals []arrival
	posted   []func()
	sleeping bool
	wakeup   chan struct{}
}

const maxLag = 100 * time.Microsecond

// A turn is what a goroutine waits on. The signal true lets it run, and false asks it
// to record its goroutine number.
type turn struct {
	signal    chan bool
	owner     *process
	goroutine uint64
}

// An arrival is a goroutine that wants to enter the library.
type arrival struct {
	*process
	*turn
}

type event struct {
	at     time.Duration
	serial uint64
	// An event gives a turn, or else calls run. mayWake says that run may wake a goroutine.
	turn    *turn
	run     func()
	mayWake bool
	// in is the process that the event runs in, if that can be stopped.
	in *stopper
}

// A stopper holds back the events of a process between SIGSTOP and SIGCONT.
type stopper struct {
	stopped bool
	held    []event
	// lost is how long the process has been stopped in all, up to the time changed.
	lost, changed time.Duration
}

func (s *scheduler) setStopped(process *stopper, stopped bool) {
	if process.stopped {
		process.lost += s.now - process.changed
	}
	if process.stopped, process.changed = stopped, s.now; !stopped {
		for _, e := range process.held {
			s.queue.push(e)
		}
		process.held = nil
	}
}

func (s *scheduler) startClock() {
	s.began, s.alarm, s.wakeup = time.Now(), time.NewTimer(time.Hour), make(chan struct{}, 1)
	s.alarm.Stop()
}

// atPassive is at for an f that wakes no goroutine, so that none need be waited for.
func (s *scheduler) atPassive(t time.Duration, f func()) { s.queue.push(event{at: t, run: f}) }

func (s *scheduler) at(t time.Duration, f func()) { s.atIn(nil, t, f) }

func (s *scheduler) atIn(process *stopper, t time.Duration, f func()) {
	s.queue.push(event{at: t, run: f, mayWake: true, in: process})
}

func (s *scheduler) newTurn() *turn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := len(s.idleTurns); n > 0 {
		t := s.idleTurns[n-1]
		s.idleTurns = s.idleTurns[:n-1]
		return t
	}
	return &turn{signal: make(chan bool, 1)}
}

func (s *scheduler) await(t *turn) {
	for !<-t.signal {
		var line [40]byte
		t.goroutine, _ = strconv.ParseUint(string(bytes.Fields(line[:runtime.Stack(line[:], false)])[1]), 10, 64)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idleTurns = append(s.idleTurns, t)
}

// handOver lets any goroutine change what mu guards, and wakes the scheduler to see it.
func (s *scheduler) handOver(add func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if add(); s.sleeping {
		s.sleeping = false
		s.wakeup <- struct{}{}
	}
}

func (s *scheduler) post(f func()) { s.handOver(func() { s.posted = append(s.posted, f) }) }

// admit waits until all goroutines are blocked, and schedules the arrivals. The
// order in which they came is the runtime's, and must not count.
func (s *scheduler) admit() {
	synctest.Wait()
	s.admitBlocked()
}

func (s *scheduler) admitBlocked() {
	for _, f := range s.posted {
		f()
	}
	s.posted = nil
	if len(s.arrivals) > 1 {
		s.sortArrivals()
	}
	for _, a := range s.arrivals {
		a.resume(a.turn)
	}
	s.arrivals = s.arrivals[:0]
}

func (s *scheduler) sortArrivals() {
	slices.SortFunc(s.arrivals, func(a, b arrival) int { return a.rank - b.rank })
	for i, a := range s.arrivals {
		if (i > 0 && s.arrivals[i-1].rank == a.rank) || (i+1 < len(s.arrivals) && s.arrivals[i+1].rank == a.rank) {
			a.signal <- false
		}
	}
	synctest.Wait()
	slices.SortFunc(s.arrivals, func(a, b arrival) int { return cmp.Or(a.rank-b.rank, cmp.Compare(a.goroutine, b.goroutine)) })
}

// sleepUntil moves the bubble's clock on, but only as far as the next arrival.
func (s *scheduler) sleepUntil(at time.Duration) {
	s.setSleeping(true)
	s.alarm.Reset(at - s.clock)
	select {
	case <-s.alarm.C:
	case <-s.wakeup:
		s.alarm.Stop()
	}
	s.setSleeping(false)
	s.clock = time.Since(s.began)
	s.now = max(s.now, s.clock)
	s.admit()
}

func (s *scheduler) setSleeping(sleeping bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sleeping = sleeping; len(s.wakeup) > 0 {
		<-s.wakeup
	}
}

// runTurn lets a goroutine run until all are blocked again.
func (s *scheduler) runTurn(t *turn) {
	owner := t.owner
	t.signal <- true
	synctest.Wait()
	// The race detector sees no order between Wait and a goroutine that blocks in a
	// WaitGroup. The last locks that the goroutine held show it one.
	for _, lock := range [...]sync.Locker{&s.mu, owner.lock} {
		if lock != nil {
			lock.Lock()
			lock.Unlock() //nolint:staticcheck // only the order counts
		}
	}
}

// runUntil reports whether done came true within the limits.
func (s *scheduler) runUntil(deadline time.Duration, events int, done func() bool) bool {
	for ; !done(); s.events++ {
		next := deadline
		if len(s.queue.heap) > 0 {
			next = min(next, s.queue.heap[0].at)
		}
		switch {
		case s.events >= events:
			return false
		case next-s.clock > maxLag:
			s.sleepUntil(next)
			continue
		case next == deadline:
			return false
		}
		e := s.queue.pop()
		if s.now = max(s.now, e.at); e.in != nil && e.in.stopped {
			e.in.held = append(e.in.held, e)
		} else if e.turn != nil {
			s.runTurn(e.turn)
			s.admitBlocked()
		} else if e.run(); e.mayWake {
			s.admit()
		}
	}
	return true
}

// An eventQueue is a binary heap. container/heap would allocate for every event.
type eventQueue struct {
	heap   []event
	serial uint64
}

func (e *event) before(other *event) bool {
	return e.at < other.at || (e.at == other.at && e.serial < other.serial)
}

func (q *eventQueue) push(e event) {
	q.serial++
	e.serial, q.heap = q.serial, append(q.heap, e)
	i := len(q.heap) - 1
	for ; i > 0 && e.before(&q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = e
}

func (q *eventQueue) pop() event {
	n := len(q.heap) - 1
	first, last, i := q.heap[0], q.heap[n], 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && q.heap[child+1].before(&q.heap[child]) {
			child++
		}
		if !q.heap[child].before(&last) {
			break
		}
		q.heap[i], i = q.heap[child], child
	}
	q.heap[i] = last
	q.heap[n], q.heap = event{}, q.heap[:n]
	return first
}
