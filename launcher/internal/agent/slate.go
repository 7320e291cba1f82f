package agent

import "github.com/ftrun/ftrun/internal/slate"

// slates holds the slate of each of the host's ranks.
type slates struct{ shelf slate.Shelf }

// place gives a rank its slate.
func (s *slates) place(rank int) slate.Place { return s.shelf.Place(rank) }

// read returns what a rank that has ended left on its slate.
func (s *slates) read(rank int) []byte { return s.shelf.Read(rank) }
