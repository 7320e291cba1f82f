package pool

import (
	"io"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/rank"
)

func engineOf(w *rank.World) *engine.Engine { return (*engine.Handle)(w).Engine() }

// A schedulerClient is a rank's end of the job's task scheduler.
type schedulerClient interface {
	// ask sends a request, and does not wait for a reply.
	ask(scheduler.Request)
	// listen has the replies passed to hear, in order, until stop is called. hear may run
	// on another goroutine, and must not block or call the rank.
	listen(hear func(scheduler.Reply)) (stop func())
}

// schedulerOf returns the launcher's scheduler, or starts one if there is no launcher.
func schedulerOf(r *engine.Engine) schedulerClient {
	if !r.Agent.Alone() {
		return remoteScheduler{r}
	}
	return r.Service.Local(newLocalScheduler).(*localScheduler)
}

type remoteScheduler struct{ rank *engine.Engine }

func (s remoteScheduler) ask(r scheduler.Request) { s.rank.Service.Ask(r.Encode()) }

func (s remoteScheduler) listen(hear func(scheduler.Reply)) (stop func()) {
	s.rank.Service.Listen(func(message []byte) {
		reply, err := scheduler.DecodeReply(message)
		if err != nil {
			reply = scheduler.Reply{Over: true, Error: err.Error()}
		}
		hear(reply)
	})
	return func() { s.rank.Service.Listen(nil) }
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
