package protocol

import (
	"github.com/ftrun/ftrun/internal/topology"
	"github.com/ftrun/ftrun/termdet"
)

// NewDetector makes the detector of one phase, for the rank at a place.
type NewDetector func(place int, layout *topology.Layout) termdet.Detector

// FaultTolerant is the NewDetector of the ring that survives crashes.
func FaultTolerant(place int, layout *topology.Layout) termdet.Detector {
	return termdet.NewFaultTolerant(place, layout.Size())
}

// FailureSensitive is the NewDetector of the ring that does not.
func FailureSensitive(place int, layout *topology.Layout) termdet.Detector {
	return termdet.NewFailureSensitive(place, layout.Size())
}

// Tree is the NewDetector whose waves follow the agreement's tree.
func Tree(place int, layout *topology.Layout) termdet.Detector {
	return termdet.NewTree(place, layout.Size(), layout)
}
