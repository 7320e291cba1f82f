package agent

import (
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// signalled acts on a signal to the agent itself.
func (a *agent) signalled(received syscall.Signal) {
	switch {
	case a.setup == nil, os.Getppid() != a.watchdog:
		a.exit(1)
	case !a.terminated:
		a.terminated = true
		a.report(coordinator.Report{Signalled: received})
		a.stopRanks(syscall.SIGTERM, true)
	}
}

// warnRanks passes a warning on to the programs, unless its sender has reached them too.
// The copies that a batch script or srun adds meanwhile count as the same warning.
func (a *agent) warnRanks(signal syscall.Signal) {
	if a.warning[signal] {
		return
	}
	a.warning[signal] = true
	time.AfterFunc(signalSpread, func() {
		a.posted <- func() {
			if delete(a.warning, signal); a.sentinel.saw(signal) == nil {
				for _, r := range a.ranks {
					r.signalProgram(signal)
				}
			}
		}
	})
}

// launcherLeft ends the agent, unless ranks are in their grace and a lease bounds
// the wait: the same signal may have ended the connection.
func (a *agent) launcherLeft() {
	if !a.terminated || a.stop != syscall.SIGTERM || a.setup.Lease == 0 || a.finishing {
		a.exit(0)
	}
	a.alone = true
}

// stopRanks signals the ranks and starts no more. Echo says that this host may have
// got the same signal directly, so the sentinel is given time to get it too.
func (a *agent) stopRanks(signal syscall.Signal, echo bool) {
	if a.stop == signal || a.stop == syscall.SIGKILL {
		return
	}
	for _, number := range a.unstarted {
		a.report(coordinator.Report{Ended: &coordinator.Ended{Rank: number, Signal: signal}})
	}
	a.unstarted, a.stop = nil, signal
	switch {
	case signal == syscall.SIGKILL:
		a.signalAll(signal)
	case echo:
		time.AfterFunc(signalSpread, func() { a.posted <- a.passOnTerm })
	default:
		a.passOnTerm()
	}
}

// passOnTerm gives SIGTERM to the processes that have had no request to end yet.
func (a *agent) passOnTerm() {
	sentToAll := a.sentinel.saw(control.EndSignals...)
	hasHeard := func(pid int) bool {
		return slices.ContainsFunc(sentToAll, func(signal syscall.Signal) bool { return !proc.Ignores(pid, signal) })
	}
	groups := proc.Groups()
	for _, r := range a.ranks {
		r.terminate(groups[r.pid], hasHeard)
	}
	// A stopped process acts on SIGTERM only once it runs.
	if !a.lease.frozen {
		a.signalAll(syscall.SIGCONT)
	}
}

// terminate also spares the filters among the group's members. They end with their
// input, and would lose what they hold.
func (r *rank) terminate(members []int, hasHeard func(pid int) bool) {
	if r.ended {
		return
	}
	others := slices.DeleteFunc(slices.Clone(members), func(pid int) bool { return hasHeard(pid) || r.filtersLiveOutput(pid) })
	if len(others) == len(members) && !r.groupGone {
		// This also catches a process that is just being forked.
		others = []int{-r.pid}
	}
	for _, pid := range others {
		_ = syscall.Kill(pid, syscall.SIGTERM)
	}
	if r.program != nil && !hasHeard(r.program.PID) {
		r.signalEach(nil, syscall.SIGTERM)
	}
}
