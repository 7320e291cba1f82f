package head

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
)

// A statusWriter keeps the directory's status up to date, and never holds up the loop.
type statusWriter struct {
	next chan jobfiles.Status
	last jobfiles.Status
	// lastAt is when that was handed over.
	lastAt time.Duration
}

func newStatusWriter(ctx context.Context, job *jobfiles.Job) *statusWriter {
	w := &statusWriter{next: make(chan jobfiles.Status, 1)}
	go func() {
		for {
			select {
			case s := <-w.next:
				// Nothing depends on it, and the next is written anew.
				_ = job.WriteStatus(s)
			case <-ctx.Done():
				return
			}
		}
	}()
	return w
}

// showStatus writes news of the hosts at once, and the status line once a second.
func (h *Head) showStatus() {
	s := jobfiles.Status{Epoch: h.epoch, Launches: len(h.recorder.Launches)}
	for _, id := range slices.Sorted(maps.Keys(h.peers)) {
		p := h.peers[id]
		s.Hosts = append(s.Hosts, jobfiles.HostStatus{Name: p.Name, Slots: p.Slots, Role: h.series.Role(id), Group: p.Group})
	}
	if live := h.farm.live(); len(live) > 0 && live[0].Coordinator.Failure() == nil {
		s.Line = live[0].StatusLine()
	}
	w, now := h.status, h.loop.Now().Elapsed
	if s.Launches == w.last.Launches && slices.Equal(s.Hosts, w.last.Hosts) && (s.Line == w.last.Line || now-w.lastAt < time.Second) {
		return
	}
	select {
	case <-w.next:
	default:
	}
	w.next <- s
	w.last, w.lastAt = s, now
}
