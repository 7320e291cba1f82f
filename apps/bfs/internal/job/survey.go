package job

import (
	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

// assign gives every vertex a living owner.
func (j *job) assign() error {
	if j.owners == nil {
		bounds, err := j.survey()
		if err != nil {
			return err
		}
		j.owners = partition.NewOwners(j.w.Size(), bounds)
	}
	j.owners.Adopt(j.w.Alive())
	return nil
}

// survey reads the input once for a sample, and returns the ranges of labels to
// partition it by, if there are good ones.
func (j *job) survey() ([]uint64, error) {
	if j.info.Shuffled || len(j.w.Alive()) == 1 {
		return nil, nil
	}
	sample := partition.NewSample(j.w.Size())
	own, err := j.readShare(Surveying, func() bool { return false }, func(arcs graph.Batch) error {
		sample.Add(arcs.Edges)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := j.checkReadings(own); err != nil {
		return nil, err
	}
	root := j.w.Alive()[0]
	if sample, err = rank.Reduce(j.w, root, sample, partition.Sample.Merge); err != nil {
		return nil, err
	}
	var bounds []uint64
	if j.w.Rank() == root {
		bounds = sample.Bounds(j.w.Size())
	}
	return rank.Broadcast(j.w, root, bounds)
}
