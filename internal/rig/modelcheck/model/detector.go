package model

import (
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
)

// A Detector is one of those that ship.
type Detector uint8

// The detectors.
const (
	FaultTolerant Detector = iota
	FailureSensitive
	Tree
	Detectors
)

func (d Detector) String() string { return [...]string{"ft", "fs", "tree"}[d] }

func (d Detector) constructor() protocol.NewDetector {
	return [...]protocol.NewDetector{protocol.FaultTolerant, protocol.FailureSensitive, protocol.Tree}[d]
}

// Bound returns how many tokens the detector may send after termination.
func (d Detector) Bound() check.Bound {
	if d == Tree {
		return check.TreeBound
	}
	return check.RingBound
}

// Hosts holds the host of each rank. Nil means that all share one.
type Hosts []int

func (h Hosts) of() func(rank int) int {
	if h == nil {
		return nil
	}
	return func(rank int) int { return h[rank] }
}
