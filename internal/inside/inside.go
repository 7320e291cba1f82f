// Package inside gives this module's own libraries what package rank does not
// export.
package inside

import (
	"errors"
	"io"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
)

// A Rank is the inside of a *rank.World. Its methods are safe from any goroutine.
type Rank interface {
	// Ask sends a message to the launcher's service, and does not wait for a reply.
	Ask(message []byte)
	// Listen has the service's replies passed to hear, in order, until the next Listen.
	// hear runs on another goroutine, and must not block or call the rank.
	Listen(hear func(message []byte))
	// LocalService returns what stands in for that service in a job that is Alone. Only the
	// first call runs start. The service is closed when the rank's function ends, perhaps
	// twice, and its error fails the job before the result is printed.
	LocalService(start func() io.Closer) io.Closer
	// Ended is closed when the rank can do nothing more: it is broken, its context
	// has ended, or it has been killed inside a test.
	Ended() <-chan struct{}
	// HostOf numbers the host of a rank.
	HostOf(rank int) int
	// Patience is how long this rank may seem stuck because others have its core.
	Patience() time.Duration
	// Lease is at least how long the ranks of this job may outlive their launcher.
	// It is zero without ftrun.
	Lease() time.Duration
	// AwaitTurn comes before a goroutine that the clock has woken touches what others
	// share. In a simulation, the seed then orders those that woke at one moment.
	AwaitTurn()
	// Disk is the file system on which the rank stores its work.
	Disk() fsys.FS
	// Segment says where the memory is that the rank shares with its agent.
	Segment() control.Segment
	// Report sends an event to the launcher, whether or not the job is traced. It
	// sets the time.
	Report(control.Event)
	// OwnsProcess is false for a rank inside a test, which shares its signals.
	OwnsProcess() bool
	// Alone is true in a job that was started without ftrun.
	Alone() bool
	// Recover runs a call that recovers from crashes by itself, and is a blocking call. It
	// calls attempt once every survivor has come in, and again after each crash that attempt
	// returns. An attempt that succeeds must end in a collective, so that none is left inside.
	// A crash that finds some survivor elsewhere is returned instead. One that is absorbed
	// inside the attempt of another Recover is reported by that attempt's next blocking call.
	// Once a call has returned a crash to an attempt, its later blocking calls fail at once.
	Recover(name string, attempt func() error) error
	// Recoveries counts the reports of crashes, each of which may make the program go back.
	// It is the same on all survivors that enter one call.
	Recoveries() uint64
	// GoBack follows a collective in an attempt of Recover that will run the program's code
	// again. It drops the tagged messages that were sent between Recover's start and that
	// collective, those on their way included.
	GoBack()
	// CheckCrash returns the *rank.CrashError of a crash that the rank has heard of,
	// once the survivors agree on it. Without one it returns nil at once.
	CheckCrash(name string) error
	// Agreements counts the votes and verdicts that the rank has sent and received.
	Agreements() uint64
}

// ErrPassOn is returned by an attempt of Recover inside another, after a collective, to have
// Recover return the crashes that it has absorbed.
var ErrPassOn = errors.New("a crash is passed on to the outer call")

// Hook is set by package rank, which imports this one. W is *rank.World.
type Hook[W any] func(W) Rank

var hook any

// Register is for package rank.
func Register[W any](h Hook[W]) { hook = h }

// Of returns the inside of a *rank.World.
func Of[W any](world W) Rank { return hook.(Hook[W])(world) }
