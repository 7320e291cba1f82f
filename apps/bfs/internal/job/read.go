package job

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/rank"
)

// An edgeSummary describes a set of edges, in a way that does not depend on their order.
type edgeSummary struct {
	Edges, Checksum uint64
	// LowestTail is the lowest vertex with an arc to another.
	LowestLabel, LowestTail uint64
}

var noEdges = edgeSummary{LowestLabel: math.MaxUint64, LowestTail: math.MaxUint64}

func (c edgeSummary) plus(d edgeSummary) edgeSummary {
	return edgeSummary{c.Edges + d.Edges, c.Checksum + d.Checksum, min(c.LowestLabel, d.LowestLabel), min(c.LowestTail, d.LowestTail)}
}

func summaryOf(batch graph.Batch, undirected bool) edgeSummary {
	c := noEdges
	c.Edges = uint64(len(batch.Edges))
	for _, label := range batch.Lone {
		c.LowestLabel = min(c.LowestLabel, label)
	}
	for i, weight := range batch.Weights {
		c.Checksum += graph.Mix(math.Float64bits(weight) + batch.Edges[i].Hash())
	}
	for _, e := range batch.Edges {
		c.Checksum += e.Hash()
		lower := min(e.From, e.To)
		c.LowestLabel = min(c.LowestLabel, lower)
		if !undirected {
			lower = e.From
		}
		if lower < c.LowestTail && e.From != e.To {
			c.LowestTail = lower
		}
	}
	return c
}

// A reading is what one rank found in its share of the input.
type reading struct {
	tally   graph.Tally
	summary edgeSummary
}

// readShare emits this rank's share of the input as arcs: an undirected edge
// gives one each way. The survivors read the input once between them. It stops
// early if the phase that carries the arcs is doomed, since that is done again.
func (j *job) readShare(stage Stage, doomed func() bool, emit func(arcs graph.Batch) error) (r reading, err error) {
	alive := j.w.Alive()
	r.summary = noEdges
	j.Progress(stage, 0)
	var arcs graph.Batch
	r.tally, err = j.Input.Read(slices.Index(alive, j.w.Rank()), len(alive), func(batch graph.Batch, done float64) error {
		if j.Reading != nil {
			j.Reading(stage, done)
		}
		r.summary = r.summary.plus(summaryOf(batch, j.Undirected))
		arcs = graph.Batch{Edges: append(arcs.Edges[:0], batch.Edges...), Weights: append(arcs.Weights[:0], batch.Weights...), Lone: batch.Lone}
		if j.Undirected {
			for _, e := range batch.Edges {
				arcs.Edges = append(arcs.Edges, graph.Edge{From: e.To, To: e.From})
			}
			arcs.Weights = append(arcs.Weights, batch.Weights...)
		}
		err := emit(arcs)
		j.Progress(stage, r.summary.Edges)
		if err == nil && doomed() {
			return errDoomed
		}
		return err
	})
	if errors.Is(err, errDoomed) {
		return r, nil
	}
	return r, err
}

var errDoomed = errors.New("the phase is going to fail")

// checkReadings gives every rank the same verdict on the input, so that its
// first fault is the one reported. A later reading must match the first.
func (j *job) checkReadings(own reading) error {
	readings, err := rank.Allgather(j.w, own)
	if err != nil {
		return err
	}
	whole, listed := noEdges, uint64(0)
	var tallies []graph.Tally
	for _, r := range j.w.Alive() {
		whole, tallies = whole.plus(readings[r].summary), append(tallies, readings[r].tally)
		listed += readings[r].tally.Edges
	}
	if j.summary != nil && *j.summary != whole {
		return fmt.Errorf("%s: changed, or could not be read again, while the job was running", j.info.Name)
	}
	j.summary, j.edges = &whole, listed
	j.notes, err = j.Input.Check(tallies)
	return err
}
