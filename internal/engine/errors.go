package engine

import "errors"

// Package rank exports and documents these.
var (
	ErrArgument   = errors.New("bad argument")
	ErrLost       = errors.New("rank was lost")
	ErrTooLarge   = errors.New("message too large")
	ErrMismatch   = errors.New("ranks are in different calls")
	ErrFinished   = errors.New("rank has finished")
	ErrPhaseEnded = errors.New("phase has ended")
	ErrStale      = errors.New("used after a crash")
	ErrBusy       = errors.New("rank is busy")
)

// CrashErrors makes and recognises a *rank.CrashError, which this package cannot name.
type CrashErrors struct {
	New func(lost []int, cutShort bool) error
	Is  func(error) bool
}
