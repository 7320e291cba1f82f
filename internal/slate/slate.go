// Package slate is a little memory that a rank shares with its agent. The agent
// outlives the rank, and so can tell what a dead one was doing.
package slate

// A Place says where a rank finds its slate. The zero Place means that it has none.
type Place struct{}
