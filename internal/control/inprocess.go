package control

import (
	"context"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/transport"
	"github.com/ftrun/ftrun/internal/tuning"
)

// InProcess describes a rank that shares its process with others, inside a test. When
// it is killed it ends only its own goroutines, each at its next call of the library.
type InProcess struct {
	// Conn stands in for the inherited socket. Its end kills the rank.
	Conn Conn
	// Network is nil for real sockets. Otherwise Clock and Limits are set too.
	Network transport.Network
	Clock   clock.Clock
	Limits  tuning.Limits
	// Disk is nil for the real file system.
	Disk fsys.FS
	// Signals, if not nil, stands in for those that the process has caught.
	Signals *Caught
	// Alive, if not nil, is asked at each of the rank's steps inside the library.
	// The first no kills it.
	Alive func() bool
}

type inProcessKey struct{}

// WithInProcess makes the rank that runs under ctx an in-process rank.
func WithInProcess(ctx context.Context, rank InProcess) context.Context {
	return context.WithValue(ctx, inProcessKey{}, rank)
}

// InProcessFrom returns what WithInProcess stored, or a zero InProcess.
func InProcessFrom(ctx context.Context) InProcess {
	rank, _ := ctx.Value(inProcessKey{}).(InProcess)
	return rank
}
