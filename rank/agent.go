package rank

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/process"
)

// An agent is the rank's end of the line to the ftrun process that started it.
type agent struct {
	// line is nil in a job that was started without ftrun, which may have a local service.
	line  control.Conn
	local localService
	// ownsProcess is false for a rank inside a test.
	ownsProcess bool
	welcome     *control.Welcome
	// directory is set once listed is closed.
	directory       *control.Directory
	listed, started chan struct{}
	resume          chan struct{}
	// gone is closed when the line ends, and leaving set if that is expected.
	gone    chan struct{}
	leaving atomic.Bool
	// leaseLeft, in nanoseconds, counts from the first lease on.
	leased    sync.Once
	leaseLeft atomic.Int64
	listener  atomic.Pointer[func([]byte)]
}

// A localService stands in for the launcher's service, from its first use on.
type localService struct {
	mu      sync.Mutex
	service io.Closer
}

func (l *localService) get(start func() io.Closer) io.Closer {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.service == nil {
		l.service = start()
	}
	return l.service
}

func (l *localService) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.service == nil {
		return nil
	}
	return l.service.Close()
}

func findAgent(ctx context.Context) (*agent, error) {
	a := &agent{
		line:   control.InProcessFrom(ctx).Conn,
		listed: make(chan struct{}, 1), started: make(chan struct{}, 1), resume: make(chan struct{}, 1), gone: make(chan struct{}),
	}
	if a.ownsProcess = a.line == nil; a.ownsProcess {
		conn, err := process.Connect()
		if err != nil {
			return nil, err
		}
		if conn == nil {
			a.welcome = &control.Welcome{Size: 1, LocalSize: 1}
			return a, nil
		}
		a.line = control.NewConn(conn)
	}
	m, err := a.line.Greet(control.Hello{Version: control.Version, PID: os.Getpid()})
	if a.welcome = m.Welcome; err == nil && !sound(a.welcome) {
		err = errors.New("ftrun sent a malformed welcome")
	}
	if err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

func sound(w *control.Welcome) bool {
	return w != nil && w.Size <= control.MaxRanks && w.Rank >= 0 && w.Rank < w.Size && w.Heartbeat > 0
}

func (a *agent) alone() bool { return a.line == nil }

func (a *agent) send(m control.FromRank) {
	if !a.alone() {
		a.line.Send(m)
	}
}

func (a *agent) close() {
	// The launcher takes a closed socket for the end of the process.
	if a.leaving.Store(true); !a.ownsProcess {
		a.line.Close()
	} else if a.alone() {
		// A map that was cut short must not keep its log from the process's next job.
		_ = a.local.close()
	}
}

// standAt waits at a point, and reports whether the rank may go on.
func (a *agent) standAt(point control.Point) bool {
	a.send(control.FromRank{AtPoint: point})
	select {
	case <-a.resume:
		return true
	case <-a.gone:
		return false
	}
}

// serve obeys the agent from now on, and ends the rank if the line ends too soon.
func (a *agent) serve(w *World) {
	// Nothing here waits for the world's lock, whose holder may stand at a point.
	aside := func(f func()) { w.clock.AfterFunc(0, func() { w.locked(f) }) }
	a.line.Serve(func(m control.ToRank) { a.obey(w, m, aside) }, func(err error) {
		switch close(a.gone); {
		case a.leaving.Load():
		case a.ownsProcess:
			fmt.Fprintf(os.Stderr, "rank %d: lost ftrun: %v\n", w.rank, err)
			os.Exit(1)
		default:
			aside(w.kill)
		}
	})
	// A simulation asks for a status when it needs one.
	if w.guest.Clock == nil {
		go a.beat(w)
	}
}

func (a *agent) obey(w *World, m control.ToRank, aside func(func())) {
	switch {
	case m.Directory != nil && a.directory == nil:
		a.directory = m.Directory
		offer(a.listed)
	case m.Start:
		offer(a.started)
	case m.Resume:
		offer(a.resume)
	case m.Service != nil:
		if hear := a.listener.Load(); hear != nil && *hear != nil {
			(*hear)(m.Service)
		}
	case m.Crashed != nil:
		crashed := m.Crashed
		aside(func() { w.crashed(crashed) })
	case m.Query != 0:
		query := m.Query
		aside(func() {
			// A token may lie unread while the rank is in its own code.
			w.mesh.PollBackground()
			status := w.status()
			status.Answers = query
			a.send(control.FromRank{Status: &status})
		})
	case m.Lease != 0:
		a.leaseLeft.Store(int64(m.Lease))
		a.leased.Do(func() { go a.countLease() })
	case m.Exit:
		a.leaving.Store(true)
		aside(w.release)
	}
}

func offer(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// beat sends heartbeats. One must go out even while the lock is held for long,
// and then repeats the last status.
func (a *agent) beat(w *World) {
	const attempts = 100
	interval := a.welcome.Heartbeat
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	status := control.Status{Active: true}
	for {
		select {
		case <-a.gone:
			return
		case <-ticker.C:
		}
		for range attempts {
			if w.mu.TryLock() {
				status = w.status()
				w.mu.Unlock()
				break
			}
			runtime.Gosched()
		}
		a.send(control.FromRank{Status: &status})
	}
}

// countLease ends the process when its lease runs out. It is apart from beat, whose
// writes block once a frozen agent's socket is full.
func (a *agent) countLease() {
	interval := a.welcome.Heartbeat
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-a.gone:
			return
		case <-ticker.C:
		}
		// A ticker drops the ticks of a stall, so a job that is stopped keeps its lease.
		if !a.leaving.Load() && a.leaseLeft.Add(-int64(interval)) <= -int64(interval) {
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
		}
	}
}
