package engine

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/process"
)

// An Agent is the rank's end of the control connection to the ftrun process that started
// it. It needs no lock.
type Agent struct {
	// Welcome is what ftrun has told the rank about itself and its job.
	Welcome *control.Welcome
	// OwnsProcess is false for an in-process rank, which shares its signals with others.
	OwnsProcess bool
	// AskedToStop is set once ftrun wants the work saved, to go on from it in another launch.
	AskedToStop atomic.Bool

	conn control.Conn
	// directory is set once listed has a value.
	directory                *control.Directory
	listed, started, resumed chan struct{}
	// gone is closed when the connection ends, and leaving is set if that is expected.
	gone    chan struct{}
	leaving atomic.Bool
	// leaseLeft, in nanoseconds, counts down from the first lease on.
	leased    sync.Once
	leaseLeft atomic.Int64
}

// connectAgent greets ftrun over conn or, if that is nil, over the process's own connection.
func connectAgent(conn control.Conn) (*Agent, error) {
	a := &Agent{
		conn: conn, OwnsProcess: conn == nil,
		listed: make(chan struct{}, 1), started: make(chan struct{}, 1), resumed: make(chan struct{}, 1), gone: make(chan struct{}),
	}
	if a.OwnsProcess {
		socket, err := process.Connect()
		if err != nil {
			return nil, err
		}
		if socket == nil {
			a.Welcome = &control.Welcome{Size: 1, LocalSize: 1}
			return a, nil
		}
		a.conn = control.NewConn(socket)
	}
	m, err := a.conn.Greet(control.Hello{Version: control.Version, PID: os.Getpid(), Foreign: process.Foreign})
	if a.Welcome = m.Welcome; err == nil && !valid(a.Welcome) {
		err = errors.New("ftrun sent a malformed welcome")
	}
	if err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

func valid(w *control.Welcome) bool {
	return w != nil && w.Size <= control.MaxRanks && w.Rank >= 0 && w.Rank < w.Size && w.Heartbeat > 0
}

// Alone is true in a job that was started without ftrun.
func (a *Agent) Alone() bool { return a.conn == nil }

// Lease is at least how long the job's ranks may outlive their launcher, or zero if Alone.
func (a *Agent) Lease() time.Duration { return a.Welcome.LinkTimeout }

func (a *Agent) severalHosts() bool { return !a.Alone() && len(a.directory.Hosts) > 1 }

func (a *Agent) hostOf(rank int) (host int) {
	if !a.Alone() {
		host, _ = a.directory.Find(rank)
	}
	return host
}

// Report sends an event with the present time, whether or not the job is traced.
func (a *Agent) Report(e control.Event) {
	e.UnixNanos = time.Now().UnixNano()
	a.send(control.FromRank{Event: &e})
}

func (a *Agent) send(m control.FromRank) {
	if !a.Alone() {
		a.conn.Send(m)
	}
}

func (a *Agent) close() {
	// The launcher takes a closed socket for the end of the process.
	if a.leaving.Store(true); !a.OwnsProcess {
		a.conn.Close()
	}
}

// pauseAt waits at a point where a signal is injected, and reports whether the rank may go on.
func (a *Agent) pauseAt(point control.Point) bool {
	a.send(control.FromRank{AtPoint: point})
	select {
	case <-a.resumed:
		return true
	case <-a.gone:
		return false
	}
}

// serve reads the connection from now on, and passes the messages that concern other parts
// to forward. If the connection ends too soon, so does the process, or else lost is called.
func (a *Agent) serve(forward func(control.ToRank), lost func()) {
	a.conn.Serve(func(m control.ToRank) {
		switch {
		case m.Directory != nil && a.directory == nil:
			a.directory = m.Directory
			notify(a.listed)
		case m.Start:
			notify(a.started)
		case m.SaveAndStop:
			a.AskedToStop.Store(true)
		case m.Resume:
			notify(a.resumed)
		case m.Lease != 0:
			a.leaseLeft.Store(int64(m.Lease))
			a.leased.Do(func() { go a.everyHeartbeat(a.countLease) })
		default:
			forward(m)
		}
	}, func(err error) {
		switch close(a.gone); {
		case a.leaving.Load():
		case a.OwnsProcess:
			fmt.Fprintf(os.Stderr, "rank %d: lost ftrun: %v\n", a.Welcome.Rank, err)
			os.Exit(1)
		default:
			lost()
		}
	})
}

func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// everyHeartbeat calls f at the interval of heartbeats, until the connection ends.
func (a *Agent) everyHeartbeat(f func()) {
	ticker := time.NewTicker(a.Welcome.Heartbeat)
	defer ticker.Stop()
	for {
		select {
		case <-a.gone:
			return
		case <-ticker.C:
			f()
		}
	}
}

// countLease ends the process when its lease runs out. It has a goroutine apart from the
// heartbeats', whose writes block once a frozen agent's socket is full.
func (a *Agent) countLease() {
	// A ticker drops the ticks of a stall, so a job that is stopped keeps its lease.
	if interval := int64(a.Welcome.Heartbeat); !a.leaving.Load() && a.leaseLeft.Add(-interval) <= -interval {
		process.Kill()
	}
}
