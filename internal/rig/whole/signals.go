package whole

import (
	"slices"
	_ "unsafe" // for go:linkname

	"github.com/ftrun/ftrun/rank"
)

// Simulated ranks share one process and so get no signals. These are how package checkpoint asks
// about them, and what its own tests replace too.
var (
	//go:linkname termReceived github.com/ftrun/ftrun/rank/checkpoint.termReceived
	termReceived func(*rank.World) bool
	//go:linkname warningsReceived github.com/ftrun/ftrun/rank/checkpoint.warningsReceived
	warningsReceived func(*rank.World) uint64
)

// A signal is caught by one rank, or by all, when some rank has reached a point for the nth time.
type signal struct {
	point point
	nth   int
	// warning makes it SIGUSR1 in place of SIGTERM.
	warning, toAll bool
}

// addSignal aims one at the work of a program that stores. Only a job that may fail gets SIGTERM.
func (j *job) addSignal(reached [points]int, mayFail bool) {
	s := signal{point: atBorder, warning: !mayFail || j.chance(0.2), toAll: j.chance(0.5)}
	if reached[atWork] > 0 && j.chance(0.8) {
		s.point = atWork
	}
	s.nth = 1 + j.IntN(reached[s.point])
	j.signals = append(j.signals, s)
}

// deliverSignals follows a rank's arrival at a point. All ranks pass each border, but share the work.
func (r *observedRank) deliverSignals(p point) {
	passed := r.passed[p]
	if p == atWork {
		passed = r.worked
	}
	for _, s := range r.signals {
		for _, to := range r.ranks {
			switch {
			case s.point != p || s.nth != passed || to != r && !s.toAll:
			case s.warning:
				to.warnings++
			default:
				to.terminated = true
			}
		}
	}
}

// routeSignals shows each rank the signals that it has caught, until undo is called.
func (j *job) routeSignals() (undo func()) {
	of := func(w *rank.World) *observedRank {
		return j.ranks[slices.IndexFunc(j.ranks, func(r *observedRank) bool { return r.w == w })]
	}
	term, warnings := termReceived, warningsReceived
	termReceived = func(w *rank.World) bool { return of(w).terminated }
	warningsReceived = func(w *rank.World) uint64 { return of(w).warnings }
	return func() { termReceived, warningsReceived = term, warnings }
}

func (j *job) gotSigterm() bool {
	return slices.ContainsFunc(j.ranks, func(r *observedRank) bool { return r.terminated })
}
