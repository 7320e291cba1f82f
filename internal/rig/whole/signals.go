package whole

import "slices"

// A signal is caught by one rank, or by all, when some rank has reached a point for the nth time.
type signal struct {
	point point
	nth   int
	// warning makes it SIGUSR1 in place of SIGTERM, and order the coordinator's order to save and stop.
	warning, order, toAll bool
}

// addSignal aims one at the work of a program that stores. Only a job that may fail gets SIGTERM.
func (j *job) addSignal(reached [points]int, mayFail bool) {
	s := signal{point: atBorder, warning: !mayFail || j.chance(0.2), toAll: j.chance(0.5)}
	if reached[atWork] > 0 && j.chance(0.8) {
		s.point = atWork
	}
	s.nth, s.order = 1+j.IntN(reached[s.point]), !s.warning && j.chance(0.4)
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
				to.signalled.Warnings.Add(1)
			case s.order:
				r.orderDue = !r.orderedToStop
			default:
				to.signalled.End.Store(true)
			}
		}
	}
}

// saveAndStop says yes once, after a rank has reached the point of such an order.
func (j *job) saveAndStop() (due bool) {
	due, j.orderDue, j.orderedToStop = j.orderDue, false, j.orderedToStop || j.orderDue
	return due
}

func (j *job) askedToStop() bool {
	return j.orderedToStop || slices.ContainsFunc(j.ranks, func(r *observedRank) bool { return r.signalled.End.Load() })
}
