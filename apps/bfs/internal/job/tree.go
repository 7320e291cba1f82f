package job

import (
	"cmp"
	"math"
	"slices"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

// detached is the number of steps of a vertex that has no parent.
const detached = math.MaxUint32

// treeSlotBytes is what a parent and a count of steps take.
const treeSlotBytes = 12

// A tree gives each vertex the parent that is the fewest steps from a nearer
// vertex or the source, and of those the lowest. That depends on the graph alone,
// and cannot close a cycle of arcs that weigh nothing.
type tree struct {
	// parents and steps are indexed by slot.
	parents []uint64
	steps   []uint32
	flats   []flat
}

// A flat is an arc along which the distance stays the same.
type flat struct {
	tail partition.Slot
	head uint64
}

// A proposal offers a vertex a parent.
type proposal struct {
	child, parent uint64
	steps         uint32
}

func newTree(slots int) tree {
	return tree{parents: make([]uint64, slots), steps: slices.Repeat([]uint32{detached}, slots)}
}

// propose reports whether the vertex now has fewer steps.
func (t *tree) propose(child partition.Slot, parent uint64, steps uint32) bool {
	fewer := steps < t.steps[child]
	if fewer || steps == t.steps[child] && parent < t.parents[child] {
		t.parents[child], t.steps[child] = parent, steps
	}
	return fewer
}

// crossFlats finds parents for the vertices that only flat arcs account for.
func (t *tree) crossFlats(j *job) error {
	byTail := func(f flat, tail partition.Slot) int { return cmp.Compare(f.tail, tail) }
	slices.SortFunc(t.flats, func(a, b flat) int { return byTail(a, b.tail) })
	phase := rank.NewPhase[proposal](j.w)
	cross := func(f flat) {
		owner, _ := j.owners.Of(f.head)
		_ = phase.Send(owner, proposal{f.head, j.part.Label(f.tail), t.steps[f.tail] + 1}) // A refusal also fails the phase.
	}
	for _, f := range t.flats {
		if t.steps[f.tail] != detached {
			cross(f)
		}
	}
	return phase.Run(func(_ int, p proposal) error {
		if slot, _ := j.part.Find(p.child); t.propose(slot, p.parent, p.steps) {
			for i, _ := slices.BinarySearchFunc(t.flats, slot, byTail); i < len(t.flats) && t.flats[i].tail == slot; i++ {
				cross(t.flats[i])
			}
		}
		return nil
	})
}
