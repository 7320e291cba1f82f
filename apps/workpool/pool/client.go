package pool

import (
	"io"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/inside"
	"github.com/ftrun/ftrun/internal/scheduler"
)

// A schedulerClient is a rank's end of the job's task scheduler.
type schedulerClient interface {
	// ask sends a request, and does not wait for a reply.
	ask(scheduler.Request)
	// listen has the replies passed to hear, in order, until stop is called. hear may run
	// on another goroutine, and must not block or call the rank.
	listen(hear func(scheduler.Reply)) (stop func())
}

// schedulerOf returns the launcher's scheduler, or starts one if there is no launcher.
func schedulerOf(r inside.Rank) schedulerClient {
	if !r.Alone() {
		return remoteScheduler{r}
	}
	return r.LocalService(newLocalScheduler).(*localScheduler)
}

type remoteScheduler struct{ rank inside.Rank }

func (s remoteScheduler) ask(r scheduler.Request) { s.rank.Ask(r.Encode()) }

func (s remoteScheduler) listen(hear func(scheduler.Reply)) (stop func()) {
	s.rank.Listen(func(message []byte) {
		reply, err := scheduler.DecodeReply(message)
		if err != nil {
			reply = scheduler.Reply{Over: true, Error: err.Error()}
		}
		hear(reply)
	})
	return func() { s.rank.Listen(nil) }
}

type localScheduler struct {
	*scheduler.Local
	listener atomic.Pointer[func(scheduler.Reply)]
}

func newLocalScheduler() io.Closer {
	s := new(localScheduler)
	s.Local = scheduler.NewAlone(func(r scheduler.Reply) {
		if hear := s.listener.Load(); hear != nil {
			(*hear)(r)
		}
	})
	return s
}

func (s *localScheduler) ask(r scheduler.Request) { s.Request(0, r) }

func (s *localScheduler) listen(hear func(scheduler.Reply)) (stop func()) {
	s.listener.Store(&hear)
	return func() { s.listener.Store(nil) }
}
