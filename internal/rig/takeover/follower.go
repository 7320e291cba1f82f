package takeover

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/internal/jobdir"
)

// A follower is a user who watches the job's output, up to its end.
type follower struct {
	*process
	journal        jobdir.Follower
	stdout, stderr strings.Builder
	respawns       int
	end            *jobdir.End
}

func (w *world) follow(h *host) *follower {
	f := &follower{process: h.newProcess(), journal: jobdir.Follower{Dir: &h.mount}}
	f.read()
	return f
}

func (f *follower) read() {
	var more bool
	var err error
	f.block(func() { more, err = f.journal.Read(f.take) }, func() {
		switch {
		case err != nil && !errors.Is(err, syscall.EIO):
			f.fail("the follower on %s cannot go on: %v", f.name, err)
		case f.end != nil:
		case more:
			f.read()
		default:
			f.after(f.upTo(f.lease), f.read)
		}
	})
}

func (f *follower) take(r jobdir.Record) {
	switch {
	case f.end != nil:
	case r.End != nil:
		f.end = r.End
		f.oracle.endSeen()
	case r.Launch != nil && r.Launch.Respawn:
		f.respawns++
	case r.Output != nil && r.Output.Stderr:
		f.stderr.Write(r.Output.Data)
	case r.Output != nil:
		f.stdout.Write(r.Output.Data)
	}
}

func (f *follower) story() string {
	return fmt.Sprintf("%q, %q and %+v", &f.stdout, &f.stderr, f.end)
}
