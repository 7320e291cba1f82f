package search

// pace curbs a search that keeps running ahead of itself. Where ranks share
// cores, the frontier of a deep search can go round a rank that waits for one, and
// the correction then trails it to the end of the graph.
type pace struct {
	// accepted counts the visits that shortened a distance, and corrected those
	// among them that replaced one.
	accepted, corrected uint64
	// farthest is the number of a level.
	farthest float64
}

func (p *pace) count(corrected bool) {
	if p.accepted++; corrected {
		p.corrected++
	}
}

// beforeExpanding offers the core to other ranks if this one is about to extend
// the frontier while over an eighth of its visits are corrections. It waits for
// nothing: with a core to itself, the rank goes straight on.
func (p *pace) beforeExpanding(level float64) {
	if level > p.farthest {
		if p.farthest = level; 8*p.corrected > p.accepted {
			yield()
		}
	}
}
