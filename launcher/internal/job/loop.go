package job

import (
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

// A loop is the one goroutine that owns a job's state. Others post functions to it.
type loop struct {
	posted chan func()
	began  time.Time
	clock  *watch.Clock
}

func (l *loop) now() coordinator.Time {
	return coordinator.Time{Elapsed: time.Since(l.began), Watched: l.clock.Now()}
}

// after runs do in the loop, once the delay has passed.
func (l *loop) after(delay time.Duration, do func()) {
	time.AfterFunc(delay, func() { l.posted <- do })
}

// when runs do in the loop, once the channels have closed.
func (l *loop) when(do func(), channels ...<-chan struct{}) {
	go func() {
		for _, channel := range channels {
			<-channel
		}
		l.posted <- do
	}()
}
