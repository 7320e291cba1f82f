package job

import (
	"time"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/apps/bfs/internal/search"
	"github.com/ftrun/ftrun/rank"
)

// totals is the part of the result that ranks add up.
type totals struct {
	vertices, reached, traversed, scanned, sent uint64
	depth                                       search.Distance
	loadTime, searchTime                        time.Duration
}

func (a totals) plus(b totals) totals {
	return totals{
		vertices: a.vertices + b.vertices, reached: a.reached + b.reached, traversed: a.traversed + b.traversed,
		scanned: a.scanned + b.scanned, sent: a.sent + b.sent, depth: max(a.depth, b.depth),
		loadTime: max(a.loadTime, b.loadTime), searchTime: max(a.searchTime, b.searchTime),
	}
}

func (j *job) summarise() (Result, error) {
	// A rank that began to count would take the processor from one whose clock is
	// still running.
	if err := j.w.Barrier(); err != nil {
		return Result{}, err
	}
	t := totals{scanned: j.search.Scanned, sent: j.search.Sent, loadTime: j.loadTime, searchTime: j.searchTime}
	for slot := range partition.Slot(j.part.Len()) {
		if !j.owns(slot) {
			continue
		}
		t.vertices++
		if distance := j.search.Distance(slot); distance != search.Unreached {
			t.reached++
			t.traversed += uint64(len(j.part.Neighbours(slot)))
			t.depth = max(t.depth, distance)
		}
	}
	j.reached = t.reached
	t, err := rank.Allreduce(j.w, t, totals.plus)
	if err != nil {
		return Result{}, err
	}
	if t.reached == 0 {
		return Result{}, j.unknownSource()
	}
	if j.Undirected { // Each edge is kept as two arcs.
		t.traversed, t.scanned = t.traversed/2, t.scanned/2
	}
	notes := append([]string{}, j.notes...)
	if t.depth > 1<<53 {
		notes = append(notes, j.info.Name+": distances above 2^53 are rounded")
	}
	return Result{
		Vertices: max(t.vertices, j.info.Declared), Edges: j.edges, Directed: !j.Undirected, Weighted: j.info.Weighted,
		Source: j.source(), Reached: t.reached, Depth: t.depth,
		Seconds: t.searchTime.Seconds(), LoadSeconds: t.loadTime.Seconds(),
		TraversedEdges: t.traversed, TEPS: float64(t.traversed) / max(t.searchTime, time.Nanosecond).Seconds(),
		ScannedEdges: t.scanned, Messages: t.sent,
		Ranks: j.w.Size(), Crashed: append([]int{}, j.w.Lost()...),
		Format: j.info.Format, Columns: append([]int{}, j.info.Columns...), Notes: notes,
	}, nil
}
