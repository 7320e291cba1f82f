package rank

import (
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/desk"
	"github.com/ftrun/ftrun/internal/inside"
	"github.com/ftrun/ftrun/internal/slate"
)

func init() { inside.Register(func(w *World) inside.Rank { return insider{w} }) }

// A clerk passes on the desk's replies.
type clerk struct {
	local    *desk.Local
	listener atomic.Pointer[func(desk.Reply)]
}

func (c *clerk) hear(r desk.Reply) {
	if hear := c.listener.Load(); hear != nil && *hear != nil {
		(*hear)(r)
	}
}

type insider struct{ w *World }

func (i insider) Ask(r desk.Request) {
	i.w.locked(func() { _ = i.w.usable() })
	if local := i.w.clerk.local; local != nil {
		local.Request(0, r)
	} else {
		i.w.agent.send(control.FromRank{Desk: &r})
	}
}

func (i insider) Listen(hear func(desk.Reply)) { i.w.clerk.listener.Store(&hear) }
func (i insider) Ended() <-chan struct{}       { return i.w.ended }
func (i insider) Slate() slate.Place           { return i.w.slate }
func (i insider) Report(e control.Event)       { i.w.sendEvent(e) }
func (i insider) OwnsProcess() bool            { return i.w.agent == nil || i.w.agent.ownsProcess }

func (i insider) HostOf(rank int) (host int) {
	if i.w.directory != nil {
		host, _ = i.w.directory.Find(rank)
	}
	return host
}
