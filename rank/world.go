package rank

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/ftrun/ftrun/comm"
	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/desk"
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/slate"
	"github.com/ftrun/ftrun/termdet"
)

// A World is one rank's view of its job.
type World struct {
	rank, size int
	// agent is nil in a job that was started without ftrun.
	agent     *agent
	clerk     *clerk
	directory *control.Directory
	slate     slate.Place
	ended     <-chan struct{}
	end       func()

	// mu guards all that follows, and the mesh. It is not held while a handler or
	// a combining function runs.
	mu   sync.Mutex
	mesh *comm.Mesh
	node *protocol.Node
	// alive and lost are what the program has been told.
	alive, lost set.Set
	peers       []peer
	// decided is set while the outcome of a step waits to be taken.
	decided bool
	// call is the blocking call under way, if it has a name.
	call call
	// phase and collective are the open ones, if any.
	phase      *phase
	collective *collective
	// early holds frames of steps that have not begun here.
	early []*comm.Frame
	mailbox
	payloads
	// broken fails every later call.
	broken             error
	finished, released bool
	serving            bool
	// fuse counts the steps until a rank inside a test is killed.
	fuse int

	agreement  *codec.Codec[agree.Message]
	tokenBytes []byte
	// spareCount is the memory of the last token sent, for the next that arrives.
	// A fresh page on every hop would cost more than the hop's own work.
	spareCount []int64
	result     *string
	observer
}

type peer struct {
	// lost is set once the program has been told.
	lost bool
	// watched says that we asked to hear when the peer finishes, and watching that
	// it asked us.
	watched, watching, finished bool
	letters                     letterList
}

func newWorld(welcome *control.Welcome, a *agent) (*World, error) {
	newDetector := termdet.NewFaultTolerant
	if welcome.Detector == control.FailureSensitive {
		newDetector = termdet.NewFailureSensitive
	}
	w := &World{
		rank: welcome.Rank, size: welcome.Size, agent: a,
		node:     protocol.New(welcome.Rank, welcome.Size, newDetector),
		alive:    set.Set{}.Complement(welcome.Size),
		peers:    make([]peer, welcome.Size),
		observer: newObserver(welcome),
	}
	life, end := context.WithCancel(context.Background())
	w.ended, w.end, w.slate, w.clerk = life.Done(), end, welcome.Slate, &clerk{}
	if a == nil {
		w.clerk.local = desk.NewLocal(1, func(_ int, r desk.Reply) { w.clerk.hear(r) }, os.Stdout, os.Stderr)
	}
	var err error
	if w.agreement, err = codec.New[agree.Message](); err != nil {
		return nil, err
	}
	w.mesh, err = comm.New(comm.Config{
		Rank: w.rank, Size: w.size, Secret: welcome.Secret, Lock: &w.mu,
		Deliver: w.route, Broken: w.linkBroken,
		Timeout: welcome.LinkTimeout, LocalSize: welcome.LocalSize,
	})
	return w, err
}

// Rank returns this rank's number, from 0 to Size-1.
func (w *World) Rank() int { return w.rank }

// Size returns how many ranks the job began with. Crashes do not change it.
func (w *World) Size() int { return w.size }

// Alive returns, in order, the ranks that no CrashError has named. All ranks get
// the same list at the same point of the program.
func (w *World) Alive() []int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.alive)
}

// Lost returns, in order, the ranks that any CrashError so far has named. It is
// never nil.
func (w *World) Lost() []int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return append([]int{}, w.lost...)
}

// KnownDead reports whether this rank has heard of a rank's crash, which may be
// before any CrashError names it. Other ranks may not know yet, so use it to
// save work, and Alive to divide it.
func (w *World) KnownDead(rank int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.node.Dead().Has(rank)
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
	w.mu.Lock()
	defer w.mu.Unlock()
	w.result = &text
}

// Flush sends the messages that wait in batches. It is never needed for
// correctness: a batch leaves when it is full, when the rank waits, or after a
// millisecond, which is more where ranks share cores.
func (w *World) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.mesh.Flush()
}

var (
	errReturned = fmt.Errorf("%w: the World was used after its function returned", ErrFinished)
	errKilled   = errors.New("rank was killed")
)

// usable returns the error that has broken the world, if any. It ends the
// goroutine of a killed rank, so its callers must unlock by defer.
func (w *World) usable() error {
	if w.fuse > 0 {
		if w.fuse--; w.fuse == 0 {
			w.kill()
		}
	}
	if w.broken == errKilled { //nolint:errorlint // never wrapped, and this is a hot path
		runtime.Goexit()
	}
	if w.broken == nil && w.finished {
		return errReturned
	}
	return w.broken
}

// fail breaks the world: the other ranks cannot go on with this one, so the job
// must abort.
func (w *World) fail(err error) error {
	if w.broken == nil {
		w.broken = err
		w.end()
		w.mesh.Wake()
	}
	return w.broken
}

// A call describes what the rank is waiting in.
type call struct {
	name string
	// from and tag are set for a receive.
	receive   bool
	from, tag int
}

func (c call) String() string {
	if c.receive {
		return fmt.Sprintf("%s(from %s, tag %s)", c.name, orAny(c.from), orAny(c.tag))
	}
	return callName(c.name)
}

func orAny(n int) string {
	if n < 0 {
		return "any"
	}
	return fmt.Sprint(n)
}

// enter begins a blocking call, which leave ends.
func (w *World) enter(c call) error {
	if err := w.usable(); err != nil {
		return err
	}
	if w.call.name != "" {
		return fmt.Errorf("%w: %v was called during %v", ErrBusy, c, w.call)
	}
	w.call = c
	return nil
}

func (w *World) leave() {
	w.call = call{}
	w.setWaiting(false)
}

// await blocks until done, which it calls once more after anything that happens.
func (w *World) await(done func() bool) error {
	defer w.setWaiting(false)
	for flushed := false; ; flushed = !flushed {
		if err := w.usable(); err != nil {
			return err
		}
		switch {
		case done():
			return nil
		case !flushed:
			w.mesh.Flush()
			w.sendAtOnce = true
		default:
			w.setWaiting(true)
			w.mesh.Wait()
		}
	}
}

// wakeOn makes waits return when ctx ends, until stop is called.
func (w *World) wakeOn(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.mesh.Wake()
	})
}

// unlocked runs the program's own code.
func (w *World) unlocked(f func()) {
	w.mu.Unlock()
	defer w.mu.Lock()
	f()
}

// takeOutcome tells the program how the decided step ended.
func (w *World) takeOutcome() error {
	outcome, _ := w.node.Outcome()
	w.decided = false
	switch {
	case len(outcome.Lost) > 0:
		// Later batches must carry the new number of losses.
		w.mesh.Flush()
		w.alive, w.lost = w.alive.Minus(outcome.Lost), w.lost.Union(outcome.Lost)
		for _, rank := range outcome.Lost {
			w.peers[rank].lost = true
			w.discardLetters(rank)
		}
		return &CrashError{Lost: slices.Clone(outcome.Lost)}
	case outcome.Mismatch != nil:
		return mismatchError(outcome.Mismatch)
	default:
		return nil
	}
}

// checkPeer refuses a rank that cannot play the role.
func (w *World) checkPeer(role string, rank int) error {
	if rank < 0 || rank >= w.size {
		return fmt.Errorf("%w: %s %d is not a rank from 0 to %d", ErrArgument, role, rank, w.size-1)
	}
	if w.peers[rank].lost {
		return fmt.Errorf("%w: %s %d has crashed", ErrLost, role, rank)
	}
	return nil
}
