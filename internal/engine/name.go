package engine

import (
	"fmt"
	"strings"

	"github.com/ftrun/ftrun/internal/mesh"
)

// A name tells people which group or team is meant. The nil name is that of the job itself.
type name struct {
	// kind is "group" or "team".
	kind         string
	colour, size int
	mesh         *mesh.Mesh
}

// String lists the members too, by the numbers that the launcher shows, since a grid has a row
// and a column of each colour.
func (n *name) String() string {
	const mostRuns = 12
	var runs []string
	next := 0
	for next < n.size && len(runs) < mostRuns {
		first := n.mesh.WholeRank(next)
		last := first
		for next++; next < n.size && n.mesh.WholeRank(next) == last+1; next++ {
			last++
		}
		run := fmt.Sprint(first)
		if last > first {
			run = fmt.Sprint(first, "-", last)
		}
		runs = append(runs, run)
	}
	members := "ranks " + strings.Join(runs, ",")
	switch {
	case n.size == 1:
		members = "rank " + runs[0]
	case next < n.size:
		members += fmt.Sprintf(" and %d more", n.size-next)
	}
	return fmt.Sprintf("%s %d (%s)", n.kind, n.colour, members)
}

// rank names a member.
func (n *name) rank(rank int) string {
	if n == nil {
		return fmt.Sprint("rank ", rank)
	}
	return fmt.Sprintf("rank %d of %s %d (rank %d of the job)", rank, n.kind, n.colour, n.mesh.WholeRank(rank))
}

// RankName names a member, for an error. It needs no lock.
func (g *Group) RankName(member int) string { return g.name.rank(member) }

// in follows something that happened there.
func (n *name) in() string {
	if n == nil {
		return ""
	}
	return " in " + n.String()
}
