package checkpoint

import (
	"context"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
)

func replace[T any](t testing.TB, variable *T, value T) {
	old := *variable
	*variable = value
	t.Cleanup(func() { *variable = old })
}

// SetTerm makes the ranks that received picks act as if they had got SIGTERM.
func SetTerm(t testing.TB, received func(*rank.World) bool) { replace(t, &termReceived, received) }

// SetWarnings makes each rank act as if it had got that many warning signals.
func SetWarnings(t testing.TB, received func(*rank.World) uint64) {
	replace(t, &warningsReceived, received)
}

// BeforeWrite runs f on each rank's writer, which fails if f does.
func BeforeWrite(t testing.TB, f func(ctx context.Context, rank, step int) error) {
	replace(t, &beforeWrite, func(ctx context.Context, m *manager, s disk.Save) error { return f(ctx, m.w.Rank(), s.Step) })
}

// DelayWrites slows the saves in one directory. A write that is cancelled meanwhile fails.
func DelayWrites(t testing.TB, dir string, delay time.Duration) {
	replace(t, &beforeWrite, func(ctx context.Context, m *manager, _ disk.Save) error {
		if m.dir == dir {
			select {
			case <-time.After(delay):
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	})
}

// OnEvent shows f each event that a rank sends to the launcher, on the rank's own
// goroutine.
func OnEvent(t testing.TB, f func(*rank.World, control.Event)) {
	replace(t, &sendEvent, func(m *manager, e control.Event) { f(m.w, e) })
}

// SetDisk gives each rank the file system that pick returns.
func SetDisk(t testing.TB, pick func(*rank.World) fsys.FS) {
	replace(t, &diskOf, func(m *manager) fsys.FS { return pick(m.w) })
}
