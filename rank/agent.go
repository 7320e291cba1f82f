package rank

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/process"
	"github.com/ftrun/ftrun/internal/wire"
)

// An agent is the rank's end of the socket to the ftrun process that started it.
type agent struct {
	conn net.Conn
	in   *wire.Reader[control.ToRank]
	out  *wire.Writer[control.FromRank]
	// ownsProcess is false for a rank inside a test.
	ownsProcess bool
	directory   chan *control.Directory
	start       chan struct{}
	resume      chan struct{}
	// gone is closed when the socket is, and leaving set if that is expected.
	gone    chan struct{}
	leaving atomic.Bool
	// leaseLeft, in nanoseconds, counts once leased is set.
	leased    atomic.Bool
	leaseLeft atomic.Int64
}

// findAgent returns nil for a program that was started without ftrun.
func findAgent(ctx context.Context) (*agent, error) {
	conn := control.GuestFrom(ctx).Conn
	ownsProcess := conn == nil
	if ownsProcess {
		var err error
		if conn, err = process.Connect(); conn == nil {
			return nil, err
		}
	}
	return &agent{
		conn: conn, ownsProcess: ownsProcess,
		in: wire.NewReader[control.ToRank](conn), out: wire.NewWriter[control.FromRank](conn),
		directory: make(chan *control.Directory, 1),
		start:     make(chan struct{}, 1), resume: make(chan struct{}, 1), gone: make(chan struct{}),
	}, nil
}

// send ignores failure, which means that the socket has closed: listen acts on that.
func (a *agent) send(m control.FromRank) {
	if a != nil {
		_ = a.out.Write(m)
	}
}

func (a *agent) close() {
	if a == nil {
		return
	}
	// The launcher takes a closed socket for the end of the process.
	if a.leaving.Store(true); !a.ownsProcess {
		_ = a.conn.Close()
	}
}

func (a *agent) greet() (*control.Welcome, error) {
	a.send(control.FromRank{Hello: &control.Hello{Version: control.Version, PID: os.Getpid()}})
	m, err := a.in.Read()
	if err != nil {
		return nil, fmt.Errorf("no welcome from ftrun: %w", err)
	}
	welcome := m.Welcome
	if welcome == nil || welcome.Size > control.MaxRanks || welcome.Rank < 0 || welcome.Rank >= welcome.Size || welcome.Heartbeat <= 0 {
		return nil, errors.New("ftrun sent a malformed welcome")
	}
	return welcome, nil
}

// listen serves the socket, and ends the rank if that closes too soon.
func (a *agent) listen(w *World) {
	err := a.obey(w)
	switch close(a.gone); {
	case a.leaving.Load():
	case a.ownsProcess:
		fmt.Fprintf(os.Stderr, "rank %d: lost ftrun: %v\n", w.rank, err)
		os.Exit(1)
	default:
		w.locked(w.kill)
	}
}

// obey never waits for the world's lock, whose holder may be waiting for Resume.
func (a *agent) obey(w *World) error {
	for {
		m, err := a.in.Read()
		switch {
		case err != nil:
			return err
		case m.Directory != nil:
			offer(a.directory, m.Directory)
		case m.Start:
			offer(a.start, struct{}{})
		case m.Resume:
			offer(a.resume, struct{}{})
		case m.Desk != nil:
			w.clerk.hear(*m.Desk)
		case m.Crashed != nil:
			go w.crashed(m.Crashed)
		case m.Query != 0:
			go w.locked(func() {
				// A token may lie unread while the rank is in its own code.
				w.pollAside()
				status := w.status()
				status.Answers = m.Query
				a.send(control.FromRank{Status: &status})
			})
		case m.Lease != 0:
			a.leaseLeft.Store(int64(m.Lease))
			a.leased.Store(true)
		case m.Exit:
			a.leaving.Store(true)
			go w.locked(w.release)
		}
	}
}

func offer[T any](c chan T, v T) {
	select {
	case c <- v:
	default:
	}
}

// beat sends heartbeats. One must go out even while the lock is held for long,
// and then repeats the last status.
func (a *agent) beat(w *World, interval time.Duration) {
	const attempts = 100
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	status := control.Status{Active: true}
	for {
		select {
		case <-a.gone:
			return
		case <-ticker.C:
		}
		// A ticker drops the ticks of a stall, so a job that is stopped keeps its lease.
		if a.leased.Load() && !a.leaving.Load() && a.leaseLeft.Add(-int64(interval)) <= -int64(interval) {
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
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
