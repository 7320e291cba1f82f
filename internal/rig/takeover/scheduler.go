package takeover

import (
	"io"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/rig/simdisk"
	"github.com/ftrun/ftrun/internal/scheduler"
)

// work blocks only on earlier work, and on the commits that were issued before it.
type work struct {
	commits int
	run     func() error
	done    func(error)
}

func (h *head) inBackground(run func() error, done func(error)) {
	h.work = append(h.work, work{h.recorder.issued, run, done})
	h.after(0, h.runWork)
}

// runWork runs as much as will not block.
func (h *head) runWork() {
	for len(h.work) > 0 && h.work[0].commits <= h.recorder.answered {
		next := h.work[0]
		h.work = h.work[1:]
		err := next.run()
		h.later(0, func() { next.done(err) })
	}
}

// newScheduler gives it a mount whose locks outlast its host, as on NFS.
func (h *head) newScheduler(hosts []scheduler.Host) *scheduler.Scheduler {
	return scheduler.New(scheduler.Config{
		Hosts: hosts, Ledger: h.recorder, TakenOver: h.epoch > 1, Leased: func() bool { return h.uptime() < h.until },
		Outputs: func(string) []scheduler.Output { return nil },
		Disk:    h.disk.Mount(0, simdisk.Faults{}, func() bool { return true }),
	}, schedulerEffects{h, h.farm})
}

type schedulerEffects struct {
	head *head
	farm *launches
}

func (e schedulerEffects) Send(rank int, message []byte) {
	for _, one := range slices.Backward(e.farm.all) {
		if rank >= one.firstRank {
			if r := one.coordinator.Job.Ranks[rank-one.firstRank]; !r.Gone && r.Host.Running() {
				one.links[r.Host.Index].order(coordinator.Order{Rank: &coordinator.Addressed{Rank: r.Number, Message: control.ToRank{Service: message}}})
			}
			return
		}
	}
}

func (e schedulerEffects) Warn(text string) {
	e.head.log("%s: the scheduler says: %s", e.head.name, text)
}

func (e schedulerEffects) Print(stderr bool, block io.WriterTo) <-chan error {
	if stderr {
		return e.head.recorder.commit(nil, block, false)
	}
	return e.head.recorder.commit(block, nil, false)
}

func (e schedulerEffects) Go(work func() error, done func(error)) { e.head.inBackground(work, done) }

func (e schedulerEffects) After(delay time.Duration, f func()) { e.head.later(delay, f) }
