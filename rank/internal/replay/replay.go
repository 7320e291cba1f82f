// Package replay lets package keyed tell package checkpoint how far its program has come.
//
// A checkpoint.Run inside another is known by the outer step in which it is called. The steps of
// a keyed program end by the clock, so that number may differ when the call is made again.
package replay

// A Position is the same each time that a program comes to one point.
type Position int

// A Log is a checkpoint's shared variable, whose position then stands in for the step.
type Log interface{ Position() Position }
