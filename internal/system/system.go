// Package system holds only the type of the deprecated field comm.Config.Extras. The
// type's import path and name are part of a released API.
package system

// Extras is ignored.
type Extras[Label any] struct{}
