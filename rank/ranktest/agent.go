package ranktest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/testlauncher"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank"
)

const (
	// maxRanks keeps the mesh, a descriptor for each ordered pair, within common limits.
	maxRanks  = 128
	heartbeat = 100 * time.Millisecond
	// exitGrace is how long a failed job waits for ranks that are in their own code.
	exitGrace = 5 * time.Second
)

// An agent runs the ranks of a Job as goroutines, for the real coordinator.
type agent struct {
	launcher *testlauncher.Launcher
	ranks    []inProcessRank
	secret   []byte
	// Each goroutine posts what it has to the agent's loop, until over is closed.
	posted  chan func()
	over    chan struct{}
	running sync.WaitGroup

	// These belong to the loop. ended counts the ranks whose end has been reported.
	statuses []control.Status
	ended    int
}

type inProcessRank struct {
	conn net.Conn
	out  *wire.Writer[control.ToRank]
	err  error
}

func runJob(fn func(*rank.World) error, crashAt []*Moment, detector control.Detector, timeout time.Duration) (Result, error) {
	began, size := time.Now(), len(crashAt)
	a := &agent{
		ranks: make([]inProcessRank, size), statuses: make([]control.Status, size), secret: []byte(rand.Text()),
		posted: make(chan func()), over: make(chan struct{}),
	}
	a.launcher = testlauncher.New(testlauncher.Config{
		Job: coordinator.Config{Hosts: []coordinator.HostConfig{{Name: "localhost"}}, HostOf: make([]int, size), Detector: detector},
		Tasks: scheduler.LocalConfig{
			Stdout: os.Stdout, Stderr: os.Stderr, Disk: fsys.OS,
			Send: func(r int, message []byte) { a.ranks[r].tell(control.ToRank{Service: message}) },
		},
		Now: func() coordinator.Time {
			return coordinator.Time{Elapsed: time.Since(began), Watched: time.Since(began)}
		},
		Send: func(_ int, order coordinator.Order) { a.obey(order) },
	})
	defer a.stop()
	a.launcher.Deliver(coordinator.Started{})
	a.report(coordinator.Report{Linked: true})
	var absent []coordinator.Ended
	for r, at := range crashAt {
		a.report(coordinator.Report{Spawned: &coordinator.Process{Rank: r}})
		if at != nil && *at == AtStart() {
			absent = append(absent, crashOf(r, at))
		} else {
			a.start(r, at, fn)
		}
	}
	// Only ranks that have started can hear of these.
	for _, end := range absent {
		a.reportEnd(end)
	}
	err := a.serve(began, timeout)
	text, crashed := a.launcher.Close()
	return Result{Text: text, Crashed: crashed}, err
}

func (a *agent) serve(began time.Time, timeout time.Duration) error {
	for alarm := time.NewTimer(timeout); !a.launcher.Concluded; {
		alarm.Reset(min(a.launcher.Wake, timeout) - time.Since(began))
		select {
		case do := <-a.posted:
			do()
		case <-alarm.C:
			if time.Since(began) >= timeout {
				return fmt.Errorf("ranktest: no end after %v:\n%s", timeout, a.launcher.Describe(a.statuses))
			}
			a.launcher.Deliver(nil)
		}
	}
	err := a.launcher.Err(func(r int) error { return a.ranks[r].err })
	if f := a.launcher.Failure(); f != nil && (f.Rank == nil || errors.Is(err, testlauncher.ErrNoSurvivor)) {
		return fmt.Errorf("ranktest: %w", err)
	}
	return err
}

// crashOf reports a planned crash as one from --kill, for which no task is blamed.
func crashOf(r int, planned *Moment) coordinator.Ended {
	end := coordinator.Ended{Rank: r, Signal: syscall.SIGKILL}
	if planned != nil {
		end.Injected = end.Signal
	}
	return end
}

func (a *agent) start(r int, crashAt *Moment, fn func(*rank.World) error) {
	ours, theirs := net.Pipe()
	welcome := &control.Welcome{
		Rank: r, Size: len(a.ranks), Secret: a.secret, Detector: a.launcher.Job.Detector, Listen: testlauncher.Loopback, Heartbeat: heartbeat,
	}
	options := control.InProcess{Conn: control.NewConn(theirs)}
	if crashAt != nil {
		welcome.Points = []control.Point{crashAt.point}
		steps := 0
		options.Alive = func() bool { steps++; return steps != crashAt.step }
	}
	returned := make(chan error, 1)
	a.running.Go(func() {
		defer close(returned)
		returned <- rank.Run(control.WithInProcess(context.Background(), options), crashAtEnd(fn, crashAt != nil))
	})
	in := wire.NewReader[control.FromRank](ours)
	hello, _ := in.Read()
	a.ranks[r] = inProcessRank{conn: ours, out: wire.NewWriter[control.ToRank](ours)}
	a.ranks[r].tell(control.ToRank{Welcome: welcome})
	a.running.Go(func() {
		end := crashOf(r, crashAt)
		for m, err := hello, error(nil); err == nil; m, err = in.Read() {
			if m.Returned != nil || m.Abort != nil {
				end = coordinator.Ended{Rank: r}
			}
			a.post(func() { a.hear(r, m) })
		}
		var err error
		if end.Signal == 0 {
			err = <-returned
		}
		a.post(func() {
			if a.ranks[r].err = err; err != nil {
				end.Status = 1
			}
			a.reportEnd(end)
		})
	})
}

func (a *agent) post(do func()) {
	select {
	case a.posted <- do:
	case <-a.over:
	}
}

func (a *agent) report(m coordinator.Report) { a.launcher.Deliver(coordinator.Heard{Report: m}) }

func (a *agent) reportEnd(e coordinator.Ended) {
	a.report(coordinator.Report{Ended: &e})
	if a.ended++; a.ended == len(a.ranks) {
		a.report(coordinator.Report{Done: true})
	}
}

func (a *agent) hear(r int, m control.FromRank) {
	switch {
	case m.AtPoint != "":
		a.ranks[r].kill()
	case m.Status != nil:
		a.statuses[r] = *m.Status
	}
	a.report(coordinator.Report{Rank: &coordinator.Relayed{Rank: r, Message: m}})
}

func (a *agent) obey(order coordinator.Order) {
	for r := range a.ranks {
		switch {
		case order.Ranks != nil:
			a.ranks[r].tell(*order.Ranks)
		case order.Stop != 0 || slices.Contains(order.Fence, r):
			a.ranks[r].kill()
		}
	}
}

// tell can fail only for a rank that has closed its end, and is about to report why.
func (r *inProcessRank) tell(m control.ToRank) {
	if r.out != nil {
		_ = r.out.Write(m)
	}
}

func (r *inProcessRank) kill() {
	if r.conn != nil {
		_ = r.conn.Close()
	}
}

func (a *agent) stop() {
	close(a.over)
	a.obey(coordinator.Order{Stop: syscall.SIGKILL})
	stopped := make(chan struct{})
	go func() {
		a.running.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
	case <-time.After(exitGrace):
	}
}
