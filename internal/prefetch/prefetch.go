//go:build amd64 || arm64

// Package prefetch asks the processor to load memory into its cache, and does not wait for it. Go has no
// call for that, and a plain load holds up the instructions after it.
package prefetch

// All takes any addresses, valid or not.
//
//go:noescape
func All(addresses []uintptr)
