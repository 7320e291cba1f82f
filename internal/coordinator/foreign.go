package coordinator

import (
	"fmt"
	"slices"
	"syscall"
)

// A program in C or Python dies of the signals that it brings on itself, where Go's runtime would turn
// them into an error or an exit status. To take those for crashes would kill one rank after another.
var foreignFaults = slices.Concat(faults, []syscall.Signal{syscall.SIGTRAP, syscall.SIGPIPE, syscall.SIGXFSZ})

// foreignFault returns the one of those that ended a rank or the program behind its wrapper, or zero.
func (e *Ended) foreignFault() syscall.Signal {
	signal := e.Signal
	if signal == 0 && e.Wrapped {
		signal = syscall.Signal(e.Status - StatusSignal)
	}
	if e.Injected != 0 || !slices.Contains(foreignFaults, signal) {
		return 0
	}
	return signal
}

// endedForInjected recognizes how the library ends a foreign rank to which --kill sends one of those.
func (r *Rank) endedForInjected(e *Ended) bool {
	return r.foreign && e.Signal == syscall.SIGKILL && slices.Contains(foreignFaults, e.Injected)
}

// mayBeForeign judges a rank that has not said Hello by the others.
func (j *Job) mayBeForeign(r *Rank) bool { return r.foreign || j.foreign && r.Stage < Greeted }

// noteForeign also goes back to the ranks that had a fault before any could say Hello.
func (d *deaths) noteForeign(r *Rank) {
	j, first := d.job, !d.job.foreign
	r.foreign, j.foreign = true, true
	for _, c := range j.Crashes {
		if first && c.Rank.foreignFault != 0 && j.mayBeForeign(c.Rank) {
			d.blameFault(c.Rank)
		}
	}
}

func (d *deaths) blameFault(r *Rank) {
	d.blame(r, StatusSignal+int(r.foreignFault), fmt.Sprintf("died of %s, which is a bug in the program and not a crash to recover from", SignalName(r.foreignFault)))
}
