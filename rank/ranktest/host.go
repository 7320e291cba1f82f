package ranktest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank"
)

const (
	// maxRanks keeps the mesh, a descriptor for each ordered pair, within common limits.
	maxRanks  = 128
	heartbeat = 100 * time.Millisecond
	loopback  = "127.0.0.1"
	// exitGrace is how long a failed job waits for ranks that are in their own code.
	exitGrace = 5 * time.Second
)

// A host plays ftrun's part for the ranks of a test.
type host struct {
	guests []guest
	secret []byte
	// Each goroutine sends what it has to the host's loop, until over is closed.
	events  chan func() error
	over    chan struct{}
	running sync.WaitGroup
	// stage is the last that every live guest has reached.
	stage     stage
	scheduler *scheduler.Local
}

type stage int

const (
	started stage = iota
	listening
	joined
	returned
	exited
)

type guest struct {
	crashAt *Moment
	conn    net.Conn
	out     *wire.Writer[control.ToRank]
	stage   stage
	crashed bool
	port    uint16
	status  control.Status
	result  *control.Returned
}

func newHost(ranks int) *host {
	return &host{
		guests: make([]guest, ranks), secret: []byte(rand.Text()),
		events: make(chan func() error), over: make(chan struct{}),
	}
}

func (h *host) run(fn func(*rank.World) error, timeout time.Duration) (Result, error) {
	h.scheduler = scheduler.NewLocal(scheduler.LocalConfig{
		Ranks: len(h.guests), Stdout: os.Stdout, Stderr: os.Stderr, Disk: fsys.OS,
		Send: func(r int, message []byte) { _ = h.guests[r].out.Write(control.ToRank{Service: message}) },
	})
	defer h.stop()
	defer func() { _ = h.scheduler.Close() }()
	var absent []int
	for r := range h.guests {
		if g := &h.guests[r]; g.crashAt != nil && *g.crashAt == AtStart() {
			g.crashed, absent = true, append(absent, r)
			h.scheduler.Crashed(scheduler.Death{Rank: r, Cause: "crashed in a test", Blameless: true})
		} else {
			h.start(r, fn)
		}
	}
	if absent != nil {
		h.broadcast(control.ToRank{Crashed: absent})
	}
	deadline := time.After(timeout)
	for h.advance(); h.stage < exited; h.advance() {
		select {
		case event := <-h.events:
			if err := event(); err != nil {
				return h.result(), err
			}
		case <-deadline:
			return h.result(), fmt.Errorf("ranktest: no end after %v:\n%s", timeout, h.describe())
		}
	}
	result := h.result()
	if len(result.Crashed) == len(h.guests) {
		return result, errors.New("ranktest: no rank survived")
	}
	return result, h.scheduler.Close()
}

func (h *host) start(r int, fn func(*rank.World) error) {
	g := &h.guests[r]
	ours, theirs := net.Pipe()
	g.conn, g.out = ours, wire.NewWriter[control.ToRank](ours)
	welcome := &control.Welcome{
		Rank: r, Size: len(h.guests), Secret: h.secret, Detector: control.FaultTolerant, Listen: loopback, Heartbeat: heartbeat,
	}
	options, doomed := control.InProcess{Conn: control.NewConn(theirs)}, g.crashAt != nil
	if doomed {
		welcome.Points = []control.Point{g.crashAt.point}
		steps := 0
		options.Alive = func() bool { steps++; return steps != g.crashAt.step }
	}
	ended := make(chan error, 1)
	h.running.Go(func() {
		defer close(ended)
		ended <- rank.Run(control.WithInProcess(context.Background(), options), crashAtEnd(fn, doomed))
	})
	in := wire.NewReader[control.FromRank](ours)
	_, _ = in.Read() // Hello
	_ = g.out.Write(control.ToRank{Welcome: welcome})
	h.running.Go(func() {
		crashed := true
		for m, err := in.Read(); err == nil; m, err = in.Read() {
			crashed = crashed && m.Returned == nil && m.Abort == nil
			h.post(func() error { return h.handle(r, m) })
		}
		// A rank whose socket has closed sends nothing more.
		if crashed {
			h.post(func() error { return h.crash(r) })
		} else {
			err := <-ended
			h.post(func() error { return h.exit(r, err) })
		}
	})
}

func (h *host) post(event func() error) {
	select {
	case h.events <- event:
	case <-h.over:
	}
}

func (h *host) handle(r int, m control.FromRank) error {
	switch g := &h.guests[r]; {
	case m.Listening != 0:
		g.stage, g.port = listening, m.Listening
	case m.Joined:
		g.stage = joined
	case m.Status != nil:
		g.status = *m.Status
	case m.Service != nil:
		return h.scheduler.Receive(r, m.Service)
	case m.AtPoint != "":
		_ = g.conn.Close()
	case m.Returned != nil:
		g.stage, g.result = returned, m.Returned
	case m.LinkDown != nil && h.stage < joined:
		return fmt.Errorf("ranktest: rank %d cannot reach rank %d: %s", r, m.LinkDown.Peer, m.LinkDown.Cause)
	}
	return nil
}

func (h *host) crash(r int) error {
	h.guests[r].crashed = true
	h.scheduler.Crashed(scheduler.Death{Rank: r, Cause: "crashed in a test", Blameless: h.guests[r].crashAt != nil})
	h.broadcast(control.ToRank{Crashed: []int{r}})
	return nil
}

func (h *host) exit(r int, err error) error {
	if err != nil {
		return simulator.Blame(r, err)
	}
	h.guests[r].stage = exited
	return nil
}

// advance lets the guests go on once all that live have reached the next stage.
func (h *host) advance() {
	for h.stage < exited && !slices.ContainsFunc(h.guests, func(g guest) bool { return !g.crashed && g.stage <= h.stage }) {
		switch h.stage++; h.stage {
		case listening:
			directory := &control.Directory{Hosts: []control.Host{{Addresses: []string{loopback}}}}
			for _, g := range h.guests {
				directory.Add(0, g.port)
			}
			h.broadcast(control.ToRank{Directory: directory})
		case joined:
			h.broadcast(control.ToRank{Start: true})
		case returned:
			h.broadcast(control.ToRank{Exit: true})
		case started, exited:
		}
	}
}

func (h *host) broadcast(m control.ToRank) {
	for _, g := range h.guests {
		if !g.crashed {
			// A guest that has closed its end is about to report why.
			_ = g.out.Write(m)
		}
	}
}

func (h *host) result() (result Result) {
	for r, g := range slices.Backward(h.guests) {
		if g.crashed {
			result.Crashed = slices.Insert(result.Crashed, 0, r)
		} else if g.result != nil && g.result.HasResult {
			result.Text = g.result.Result
		}
	}
	return result
}

func (h *host) describe() string {
	var lines []string
	for r, g := range h.guests {
		lines = append(lines, simulator.Describe(r, g.crashed, g.stage >= returned, g.status))
	}
	return strings.Join(lines, "\n")
}

func (h *host) stop() {
	close(h.over)
	for _, g := range h.guests {
		if g.conn != nil {
			_ = g.conn.Close()
		}
	}
	stopped := make(chan struct{})
	go func() {
		h.running.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
	case <-time.After(exitGrace):
	}
}
