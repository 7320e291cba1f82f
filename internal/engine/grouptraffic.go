package engine

import (
	"slices"

	"github.com/ftrun/ftrun/internal/engine/mailbox"
	"github.com/ftrun/ftrun/internal/mesh"
)

// groupTraffic gives the frames of a job's groups to their collectives. A frame may come before
// its step is open, and even before the rank has made its group.
type groupTraffic struct {
	box *mailbox.Box
	// opened is told of each step.
	opened func()

	// steps holds the open ones: that of the blocking call, and one for each request.
	steps []*groupAgreement
	// early holds the frames of other steps, by the ID of their group.
	early map[uint64][]*mesh.Frame
	// starting counts the requests that have yet to open their first step.
	starting int
}

// find returns the open step of a group, or nil.
func (t *groupTraffic) find(id uint64) *groupAgreement {
	for _, a := range t.steps {
		if a.group.ID() == id {
			return a
		}
	}
	return nil
}

func (t *groupTraffic) route(f *mesh.Frame) {
	if t.stale(f) {
		f.Release()
	} else if a := t.find(f.Group); a == nil || !a.accept(f) {
		if t.early == nil {
			t.early = map[uint64][]*mesh.Frame{}
		}
		t.early[f.Group] = append(t.early[f.Group], f)
	}
}

func (t *groupTraffic) stale(f *mesh.Frame) bool { return f.Epoch < t.box.Epoch() }

func (t *groupTraffic) open(a *groupAgreement) {
	t.steps = append(t.steps, a)
	id := a.group.ID()
	early := t.early[id]
	delete(t.early, id)
	for _, f := range early {
		t.route(f)
	}
	t.opened()
}

func (t *groupTraffic) close(a *groupAgreement) {
	t.steps = slices.DeleteFunc(t.steps, func(other *groupAgreement) bool { return other == a })
}

// discard releases the early frames that match.
func (t *groupTraffic) discard(match func(*mesh.Frame) bool) {
	for id, frames := range t.early {
		if t.early[id] = mailbox.Release(frames, match); len(t.early[id]) == 0 {
			delete(t.early, id)
		}
	}
}
