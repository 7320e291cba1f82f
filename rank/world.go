package rank

import (
	"context"
	"strings"
	"sync"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/tcp"
	"github.com/ftrun/ftrun/internal/tuning"
)

// A World is one rank's view of its job.
type World struct {
	rank, size int
	agent      *agent
	clock      clock.Clock
	limits     tuning.Limits
	// broken is life.broken, bound once so that waits allocate nothing.
	broken func() bool
	// guest is zero but for a rank inside a test.
	guest control.InProcess

	// mu guards all that follows. It is not held while a handler or a combining
	// function runs.
	mu         sync.Mutex
	mesh       *mesh.Mesh
	life       life
	roster     roster
	steps      steps
	mail       mail
	payloads   payloads
	observer   observer
	collective collective
	// call is the blocking call under way, if it has a name.
	call call
	// recovery is the innermost call under way that recovers by itself, if any.
	recovery *recovery
	result   *string
}

func newWorld(ctx context.Context, welcome *control.Welcome, a *agent) (w *World, err error) {
	w = &World{
		rank: welcome.Rank, size: welcome.Size, agent: a, guest: control.InProcessFrom(ctx),
		roster: newRoster(welcome.Size), observer: newObserver(welcome, a),
	}
	network := w.guest.Network
	if w.clock, w.limits = w.guest.Clock, w.guest.Limits; network == nil {
		sockets, err := tcp.New(tcp.Config{
			Rank: w.rank, Size: w.size, Secret: welcome.Secret, Timeout: welcome.LinkTimeout,
			LocalSize: welcome.LocalSize, LocalCores: welcome.LocalCores, Ports: welcome.Ports, Eager: welcome.Eager,
		})
		if err != nil {
			return nil, err
		}
		network, w.clock, w.limits = sockets, clock.Real{}, sockets.Limits()
	}
	w.mesh = mesh.New(mesh.Config{
		Rank: w.rank, Size: w.size, Lock: &w.mu, Network: network, Clock: w.clock, Limits: w.limits,
		Timeout: welcome.LinkTimeout, Deliver: w.route, Broken: w.linkBroken, Urgent: w.steps.urgent,
	})
	w.life = newLife(ctx)
	w.steps = newSteps(welcome, w.mesh, &w.observer, w.clock, w.limits.ServePause, &w.mu)
	w.observer.kill, w.broken = w.kill, w.life.broken
	return w, nil
}

// lock is how a goroutine comes from the program's code into the library's.
// The hottest paths spell it out, since only its two halves can be inlined.
func (w *World) lock() {
	w.pause()
	w.mu.Lock()
}

func (w *World) pause() {
	if w.guest.Clock != nil {
		w.guest.Clock.Pause()
	}
}

// unlocked runs the program's own code.
func (w *World) unlocked(f func()) {
	w.mu.Unlock()
	defer w.lock()
	f()
}

// locked is for a timer of the clock.
func (w *World) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

// usable is life.check, at a step where a test may kill the rank.
func (w *World) usable() error {
	if w.guest.Alive != nil && !w.life.killed && !w.guest.Alive() {
		w.kill()
	}
	return w.life.check()
}

// fail breaks the world: the other ranks cannot go on with this one, so the job
// must abort. It returns the first such error.
func (w *World) fail(err error) error {
	w.life.end(err)
	w.mesh.Wake()
	return context.Cause(w.life.ctx)
}

// Rank returns this rank's number, from 0 to Size-1.
func (w *World) Rank() int { return w.rank }

// Size returns how many ranks the job began with. Crashes do not change it.
func (w *World) Size() int { return w.size }

// Alive returns, in order, the ranks that no CrashError has named. All ranks get
// the same list at the same point of the program.
func (w *World) Alive() []int {
	w.lock()
	defer w.mu.Unlock()
	return w.roster.lost.Complement(w.size)
}

// Lost returns, in order, the ranks that any CrashError so far has named. It is
// never nil.
func (w *World) Lost() []int {
	w.lock()
	defer w.mu.Unlock()
	return append([]int{}, w.roster.lost...)
}

// KnownDead reports whether this rank has heard of a rank's crash, which may be
// before any CrashError names it. Other ranks may not know yet, so use it to
// save work, and Alive to divide it.
func (w *World) KnownDead(rank int) bool {
	w.lock()
	defer w.mu.Unlock()
	// A killed rank hears nothing more, and would wait for ever in a loop around this.
	if w.life.killed {
		_ = w.life.check()
	}
	return w.steps.node.Dead().Has(rank)
}

// SetResult hands over text for standard output. If the job ends well, the last
// text of the first survivor that set one is printed, exactly once. Set it on the
// ranks that know the answer: on all, if it is to survive any crash. A missing last
// newline is added. Setting a result vouches for it, so a crash that no blocking
// call has reported then does not fail the job.
func (w *World) SetResult(text string) {
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	w.lock()
	defer w.mu.Unlock()
	w.result = &text
}

// Flush sends the messages that wait in batches. It is never needed for
// correctness: a batch leaves when it is full, when the rank waits, or after a
// millisecond, which is more where ranks share cores.
func (w *World) Flush() {
	w.lock()
	defer w.mu.Unlock()
	w.mesh.Flush()
}

// Progress sets this rank's share of a figure that ftrun's status line adds up,
// such as 1200 "tasks". It is cheap, but takes a lock.
func (w *World) Progress(done int64, unit string) {
	w.lock()
	defer w.mu.Unlock()
	w.observer.counters.Progress, w.observer.counters.ProgressUnit = done, unit
}
