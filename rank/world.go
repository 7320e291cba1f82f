package rank

import (
	"context"
	"strings"

	"github.com/ftrun/ftrun/internal/engine"
)

// Main joins the job, runs fn as this process's rank, and exits. Started without
// ftrun, the program is a job of one rank.
//
// An error or a panic in fn is a bug and not a crash: it aborts the whole job, and
// is printed once. The exit status is 1 for an error, unless that has a method
// ExitCode() int as those from WithExitCode do, and 2 for a panic. To end fn's
// goroutine with runtime.Goexit counts as a panic.
func Main(fn func(*World) error) {
	engine.Main(crashErrors, func(h *engine.Handle) error { return fn((*World)(h)) })
}

// Run is Main for a program that has more to do afterwards: it returns once every
// rank has finished, or with the error that aborts the job. If ctx ends, blocking
// calls fail with its cause, and so do sends that wait. Under ftrun, Run can be called once.
func Run(ctx context.Context, fn func(*World) error) error {
	_, err := engine.Run(ctx, crashErrors, func(h *engine.Handle) error { return fn((*World)(h)) }, func(bool, error) {})
	return err
}

// A World is one rank's view of its job, of a team from [Teams], or of a group from [World.Split].
// Ranks have their own numbers in each.
type World engine.Handle

func (w *World) handle() *engine.Handle {
	if w == nil {
		panic("rank: a nil World is used; Split gives nil to a rank that passes NoColour")
	}
	return (*engine.Handle)(w)
}

func (w *World) engine() *engine.Engine { return w.handle().Engine() }

func (w *World) group() *engine.Group { return w.handle().Group() }

// lock returns the engine with its lock held.
func (w *World) lock() *engine.Engine {
	e := w.engine()
	e.Mu.AwaitTurn()
	e.Mu.Lock()
	return e
}

// Rank returns this rank's number, from 0 to Size-1.
func (w *World) Rank() int { return w.group().Rank }

// Size returns how many ranks the World began with. Crashes do not change it.
func (w *World) Size() int { return w.group().Size }

// Alive returns, in order, the ranks that no CrashError has named. All ranks get
// the same list at the same point of the program.
func (w *World) Alive() []int {
	e := w.lock()
	defer e.Mu.Unlock()
	return w.group().Lost().Complement(w.Size())
}

// Lost returns, in order, the ranks that any CrashError so far has named. It is
// never nil.
func (w *World) Lost() []int {
	e := w.lock()
	defer e.Mu.Unlock()
	return append([]int{}, w.group().Lost()...)
}

// KnownDead reports whether this rank has heard of a rank's crash, which may be
// before any CrashError names it. Other ranks may not know yet, so use it to
// save work, and Alive to divide it.
func (w *World) KnownDead(rank int) bool {
	e := w.lock()
	defer e.Mu.Unlock()
	return w.group().KnownDead(rank)
}

// SetResult hands over text for standard output. If the job ends well, the last
// text of the first survivor that set one is printed, exactly once. Set it on the
// ranks that know the answer: on all, if it is to survive any crash. A missing last
// newline is added. Setting a result vouches for it, so a crash that no blocking
// call has reported then does not fail the job. A rank has one result, whichever
// of its Worlds sets it.
func (w *World) SetResult(text string) {
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	e := w.lock()
	defer e.Mu.Unlock()
	e.Result = &text
}

// Flush sends the messages that wait in batches. It is never needed for
// correctness: a batch leaves when it is full, when the rank waits, or after a
// millisecond, which is more where ranks share cores.
func (w *World) Flush() {
	e := w.lock()
	defer e.Mu.Unlock()
	e.Mesh().Flush()
}

// Progress sets this rank's share of a figure that ftrun's status line adds up,
// such as 1200 "tasks". It is cheap, but takes a lock.
func (w *World) Progress(done int64, unit string) {
	e := w.lock()
	defer e.Mu.Unlock()
	e.Observer.Counters.Progress, e.Observer.Counters.ProgressUnit = done, unit
}
