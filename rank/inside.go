package rank

import (
	"cmp"
	"io"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/inside"
)

func init() { inside.Register(func(w *World) inside.Rank { return insider{w} }) }

// An insider is the inside.Rank of a World.
type insider struct{ w *World }

// pass ends the goroutine of a killed rank, and gives any other its turn.
func (i insider) pass() {
	i.w.lock()
	defer i.w.mu.Unlock()
	_ = i.w.usable()
}

func (i insider) Ask(message []byte) {
	i.pass()
	i.w.agent.send(control.FromRank{Service: message})
}

func (i insider) LocalService(start func() io.Closer) io.Closer { return i.w.agent.local.get(start) }

func (i insider) Report(e control.Event) {
	i.w.clock.Pause()
	i.w.observer.report(e)
}

func (i insider) Agreements() uint64 {
	i.w.lock()
	defer i.w.mu.Unlock()
	return i.w.observer.agreements
}

func (i insider) Listen(hear func([]byte)) { i.w.agent.listener.Store(&hear) }
func (i insider) Ended() <-chan struct{}   { return i.w.life.ctx.Done() }
func (i insider) Disk() fsys.FS            { return cmp.Or(i.w.guest.Disk, fsys.OS) }
func (i insider) Segment() control.Segment { return i.w.agent.welcome.Segment }
func (i insider) OwnsProcess() bool        { return i.w.agent.ownsProcess }
func (i insider) Patience() time.Duration  { return i.w.limits.Patience }
func (i insider) Lease() time.Duration     { return i.w.agent.welcome.LinkTimeout }
func (i insider) AwaitTurn()               { i.w.clock.Pause() }
func (i insider) Alone() bool              { return i.w.agent.alone() }

func (i insider) HostOf(rank int) (host int) {
	if !i.Alone() {
		host, _ = i.w.agent.directory.Find(rank)
	}
	return host
}

func (i insider) Recover(name string, attempt func() error) error {
	return i.w.recovering(name, attempt)
}

func (i insider) CheckCrash(name string) error { return i.w.checkCrash(name) }
func (i insider) Recoveries() uint64           { return i.w.epoch() }
func (i insider) GoBack()                      { i.w.goBack() }
