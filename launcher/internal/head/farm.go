package head

import (
	"slices"

	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/series"
)

// A farm is the launches that share a task scheduler. For any other program it has only one.
type farm struct {
	scheduler *scheduler.Scheduler
	launches  []*launch
}

func (f *farm) send(rank int, message []byte) {
	for _, one := range slices.Backward(f.launches) {
		if rank >= one.config.FirstRank {
			one.SendService(rank, message)
			return
		}
	}
}

// live returns the launches that have not ended, oldest first.
func (f *farm) live() []*launch {
	return slices.DeleteFunc(slices.Clone(f.launches), func(one *launch) bool { return one.ended })
}

func (f *farm) launch(id series.LaunchID) *launch {
	return f.launches[slices.IndexFunc(f.launches, func(one *launch) bool { return one.Start.Launch == id })]
}

// ranksOn returns the scheduler's numbers for the ranks of a host.
func (f *farm) ranksOn(host series.HostID) (ranks []int) {
	for _, one := range f.live() {
		for _, r := range one.Coordinator.Job.Ranks {
			if one.Shares[r.Host.Index].Host == host {
				ranks = append(ranks, one.config.FirstRank+r.Number)
			}
		}
	}
	return ranks
}
