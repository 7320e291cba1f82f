package checkpoint

import (
	"context"
	"testing"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/inside"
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

// BeforeWrite runs f on each rank's writer, which fails if f does.
func BeforeWrite(t testing.TB, f func(ctx context.Context, rank, step int) error) {
	replace(t, &beforeWrite, func(ctx context.Context, k *keeper, s disk.Save) error { return f(ctx, k.w.Rank(), s.Step) })
}

// Overhear shows f each event that a rank sends to the launcher, on the rank's own
// goroutine.
func Overhear(t testing.TB, f func(*rank.World, control.Event)) {
	replace(t, &insideOf, func(w *rank.World) inside.Rank { return overheard{inside.Of(w), w, f} })
}

type overheard struct {
	inside.Rank
	w    *rank.World
	hear func(*rank.World, control.Event)
}

func (o overheard) Report(e control.Event) { o.hear(o.w, e) }
