package mesh

// A Context keeps the frames of one subset apart from all others. The mesh only carries and
// compares it. That of the whole mesh is zero.
type Context struct{ Team, Group, Epoch uint64 }

// Subset returns a mesh on the same links, whose rank i is ranks[i] of this one. Its frames
// carry the context. They are delivered like all others, with the whole mesh's rank as From.
// Methods that name no rank act on the whole mesh. A subset needs no closing.
func (m *Mesh) Subset(context Context, ranks []int) *Mesh {
	s := &Mesh{shared: m.shared, context: context, links: make([]*link, len(ranks)), ranks: make([]int, len(ranks))}
	for i, rank := range ranks {
		s.ranks[i] = m.WholeRank(rank)
	}
	return s
}

// With returns a mesh of the same ranks, whose frames carry another context.
func (m *Mesh) With(context Context) *Mesh {
	other := *m
	other.context = context
	return &other
}

// Context returns what the mesh's frames carry.
func (m *Mesh) Context() Context { return m.context }

// WholeRank returns the number that a rank has in the whole mesh. It needs no lock.
func (m *Mesh) WholeRank(rank int) int {
	if m.ranks == nil {
		return rank
	}
	return m.ranks[rank]
}

// link returns the link to a rank, and makes it if need be.
func (m *Mesh) link(rank int) *link {
	switch {
	case m.links[rank] != nil:
	case m.ranks != nil:
		m.links[rank] = m.whole.link(m.ranks[rank])
	default:
		l := &link{peer: rank}
		if m.closed {
			l.state = gone
		}
		m.links[rank], m.used = l, append(m.used, l)
	}
	return m.links[rank]
}

// usedLink returns nil for a rank that nothing has passed to or from.
func (m *Mesh) usedLink(rank int) *link { return m.whole.links[m.WholeRank(rank)] }
