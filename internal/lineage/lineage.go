// Package lineage tells a team from those that run beside it. Stored work carries the lineage of
// the team that made it, so that another does not take it for its own, even if the first is lost.
package lineage

// A Lineage has a Level for each call of Teams that a rank is inside, the outermost first.
type Lineage []Level

// A Level is one team of one call.
type Level struct {
	// Call is random, and so differs from all others, in any job.
	Call   uint64
	Colour int
}

// Rivals reports whether one call of Teams has put the two into different teams, and their colours there.
func (l Lineage) Rivals(other Lineage) (own, others int, rivals bool) {
	for i := 0; i < min(len(l), len(other)) && l[i].Call == other[i].Call; i++ {
		if l[i].Colour != other[i].Colour {
			return l[i].Colour, other[i].Colour, true
		}
	}
	return 0, 0, false
}
