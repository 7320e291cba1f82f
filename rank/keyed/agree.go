package keyed

import (
	"cmp"
	"fmt"

	"github.com/ftrun/ftrun/rank"
)

// A vote is what the ranks tell each other as a stage begins, and as a Once ends.
type vote struct {
	rank int
	// does says where the rank is, and course is a hash of all that it has declared and called before.
	does   string
	course uint64
	// mismatch names two ranks that differ in those.
	mismatch string
	// data is that of the first survivor.
	data []byte
	// due says that some rank sees a save due, which EndStep may be slow to notice after quick stages.
	due bool
}

func (a vote) combine(b vote) vote {
	switch a.mismatch, a.due = cmp.Or(a.mismatch, b.mismatch), a.due || b.due; {
	case a.mismatch != "":
	case a.does != b.does:
		a.mismatch = fmt.Sprintf("rank %d %s, and rank %d %s", a.rank, a.does, b.rank, b.does)
	case a.course != b.course:
		a.mismatch = fmt.Sprintf("ranks %d and %d have declared different maps or handlers when each %s", a.rank, b.rank, a.does)
	}
	return a
}

// first reports whether this rank is the first survivor.
func (p *Program) first() bool { return p.w.Rank() == p.w.Alive()[0] }

// agree is a collective that fails the program unless all ranks are at the same point of it. Otherwise
// each would take its share of another stage, and the answer would be wrong.
func (p *Program) agree(does string, data []byte) vote {
	if p.failure != nil {
		return vote{}
	}
	all, err := rank.Allreduce(p.w, vote{rank: p.w.Rank(), does: does, course: p.course, data: data, due: p.state.Due()}, vote.combine)
	if p.Fail(err); all.mismatch != "" {
		p.failf(rank.ErrMismatch, "%s; all ranks must make the same declarations and stages, with the same arguments", withoutFingerprints(all.mismatch))
	}
	return all
}
