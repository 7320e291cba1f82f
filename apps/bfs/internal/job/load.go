package job

import (
	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/rank"
)

// load brings each rank the arcs of the vertices that it has not loaded: all of
// them at first, and after a crash those that it adopted. It keeps all that it
// brought or, if a rank is lost meanwhile, none.
func (j *job) load() error {
	stage := Loading
	if j.loaded {
		stage = Reloading
	}
	own, err := j.exchangeArcs(stage)
	if err == nil {
		err = j.checkReadings(own)
	}
	if err == nil {
		err = j.reserve(j.part.CommitBytes())
	}
	if rank.IsCrash(err) {
		j.part.Discard()
	}
	if err != nil {
		return err
	}
	j.part.Commit()
	j.owners.MarkLoaded()
	j.loaded = true
	return nil
}

// batchArcs is how many arcs travel together. Staging them at once also lets
// their cache misses overlap.
const batchArcs = 512

func (j *job) exchangeArcs(stage Stage) (reading, error) {
	phase, batches := rank.NewPhase[graph.Batch](j.w), make([]graph.Batch, j.w.Size())
	keep := func(_ int, arcs graph.Batch) error {
		j.part.Stage(arcs)
		return j.watchGrowth()
	}
	send := func(owner int) error {
		defer batches[owner].Clear()
		switch {
		case batches[owner].Len() == 0:
			return nil
		case owner == j.w.Rank():
			return keep(owner, batches[owner])
		}
		return phase.Send(owner, batches[owner])
	}
	own, err := j.readShare(stage, phase.Doomed, func(arcs graph.Batch) error {
		for _, label := range arcs.Lone {
			if owner, loaded := j.owners.Of(label); !loaded {
				batches[owner].Lone = append(batches[owner].Lone, label)
			}
		}
		for i, arc := range arcs.Edges {
			owner, loaded := j.owners.Of(arc.From)
			if loaded {
				continue
			}
			if batches[owner].Add(arc, arcs.Weight(i), j.info.Weighted); len(batches[owner].Edges) == batchArcs {
				if err := send(owner); err != nil {
					return err
				}
			}
		}
		return phase.Poll(keep)
	})
	for owner := 0; owner < len(batches) && err == nil; owner++ {
		err = send(owner)
	}
	if err != nil {
		return own, err
	}
	return own, phase.Run(keep)
}
