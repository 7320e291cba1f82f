package agent

import "github.com/ftrun/ftrun/internal/slate"

// slates holds the slate of each of the host's ranks.
type slates struct{}

// place gives a rank its slate.
func (*slates) place(int) slate.Place { return slate.Place{} }

// read returns what a rank that has ended left on its slate.
func (*slates) read(int) []byte { return nil }
