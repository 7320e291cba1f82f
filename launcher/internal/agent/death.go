package agent

import (
	"errors"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

const (
	// stuckLimit ends the wait for a program's children that SIGKILL does not end.
	stuckLimit = time.Second
	// recheckInterval serves the waits that end without a signal to this process.
	recheckInterval = 5 * time.Millisecond
)

// death tracks the time from the end of a rank's first process, or of the program
// behind it, to a rank that can never act again.
type death struct {
	reaped, programGone bool
	// wrapperEnd is set if a warning has ended the first process. That counts only once the
	// program is gone too.
	wrapperEnd *syscall.WaitStatus
	// diedAt is when the first of those became true.
	diedAt, killedAt time.Time
	groupGone        bool
	// own holds the rank's own processes that lived at the last look.
	own          []int
	socketClosed bool
	// programKnown says that the report holds the wrapped program's own end.
	programKnown bool
	// crashForced says that the agent has sent the program a signal to end it.
	crashForced bool
	ended       bool
}

func (a *agent) reap() {
	proc.Reap(a.reaped)
	groups := sync.OnceValue(proc.Groups)
	for _, r := range a.dying {
		a.settle(r, groups)
	}
	a.dying = slices.DeleteFunc(a.dying, func(r *rank) bool { return r.ended })
	a.recheck = nil
	if len(a.dying) > 0 {
		// Each look at a crowd of dying ranks takes long, so they get fewer.
		a.recheck = time.After(recheckInterval + time.Duration(len(a.dying))*100*time.Microsecond)
	}
}

func (a *agent) beginDeath(r *rank) {
	if r.diedAt.IsZero() {
		r.diedAt = time.Now()
		a.dying = append(a.dying, r)
	}
}

func (a *agent) reaped(pid int, status syscall.WaitStatus) {
	r := a.byPID[pid]
	switch {
	case pid == a.sentinel.pid:
		a.sentinel.reaped(status)
	case r == nil && a.spawning > 0:
		a.unclaimed[pid] = status
	case r != nil:
		delete(a.byPID, pid)
		if r.program != nil && !r.programGone && diedOfWarning(status) {
			// A scheduler's warning to every process must leave the program time to act on it.
			r.wrapperEnd = &status
		} else {
			a.firstProcessEnded(r, status)
		}
	}
}

// diedOfWarning also knows the status of a shell whose command did.
func diedOfWarning(status syscall.WaitStatus) bool {
	signal := status.Signal()
	if !status.Signaled() {
		signal = syscall.Signal(status.ExitStatus() - coordinator.StatusSignal)
	}
	return slices.Contains(control.WarningSignals, os.Signal(signal))
}

func (a *agent) firstProcessEnded(r *rank, status syscall.WaitStatus) {
	r.reaped = true
	if r.ended {
		return
	}
	a.beginDeath(r)
	// A wrapper may hide the program's failure, or add one of its own.
	if programFailed := r.programEnded() && !r.wentWell(); !programFailed {
		r.record(status)
		r.report.Wrapped = !r.welcomed || r.wrapped && !r.programKnown
	}
}

// followProgram lets a crash be reported while the wrapper carries on.
func (a *agent) followProgram(r *rank) {
	r.program.Await()
	a.posted <- func() {
		if r.programGone = true; r.wrapperEnd != nil {
			a.firstProcessEnded(r, *r.wrapperEnd)
		}
		// After Exit, the wrapper's own end is what counts.
		if !r.released || r.reaped {
			a.beginDeath(r)
			a.reapSoon()
		}
	}
}

// reapSoon asks for a call of reap, which then serves all the events that wait.
func (a *agent) reapSoon() {
	select {
	case a.children <- syscall.SIGCHLD:
	default:
	}
}

func (r *rank) record(status syscall.WaitStatus) {
	if status.Signaled() {
		r.report.Signal = status.Signal()
	} else {
		r.report.Status = status.ExitStatus()
	}
}

func (r *rank) wentWell() bool { return r.report.Signal == 0 && r.report.Status == 0 }

// exitedByItself reports whether a wrapped program's end is surely no crash.
func (r *rank) exitedByItself() bool {
	status := r.report.Status
	return r.programKnown && !r.crashForced && r.report.Signal == 0 && status != statusRuntime && status < coordinator.StatusSignal
}

func (r *rank) endedBy(signal syscall.Signal) bool {
	return r.report.Signal == signal || r.report.Status == coordinator.StatusSignal+int(signal)
}

func (r *rank) endedByOneOf(signals []os.Signal) bool {
	return slices.ContainsFunc(signals, func(signal os.Signal) bool { return r.endedBy(signal.(syscall.Signal)) })
}

// programEnded reports whether a wrapped program's end is known, and records it.
func (r *rank) programEnded() bool {
	if r.program != nil && !r.programKnown {
		var status syscall.WaitStatus
		if status, r.programKnown = r.program.ExitStatus(); r.programKnown {
			r.record(status)
			// Like a shell, the first process of a namespace can only stand for a signal by its status.
			r.report.Wrapped = r.programIsInit()
		}
	}
	return r.programKnown
}

// settle reports a rank's end once its program and its own processes are gone,
// and all that it said has been heard.
func (a *agent) settle(r *rank, groups func() map[int][]int) {
	switch {
	case r.ended:
		return
	case !r.reaped && !r.programEnded() && !r.crashForced:
		// Only the wrapper's status can tell a crash from a bug.
		return
	case r.endedByOneOf(control.EndSignals) && a.stop == 0 && !r.crashForced && time.Since(r.diedAt) < signalSpread:
		// The agent's own copy of the signal may be on its way.
		return
	}
	r.groupGone = r.groupGone || errors.Is(syscall.Kill(-r.pid, 0), syscall.ESRCH)
	finished := r.reaped && r.wentWell() && (r.released || !r.welcomed)
	if !finished && !a.clearOwn(r, groups) {
		return
	}
	if !r.socketClosed {
		if r.wrapped && r.program == nil {
			// Only the socket's end shows that this program is gone. The library
			// exits when it reads the end of ours.
			r.socket.closeWrite()
		} else {
			// A wrapper, or a daemon that it started, may hold the socket for ever.
			r.socket.cutShort()
		}
		return
	}
	if !a.readCrashOutput(r) {
		return
	}
	if r.groupGone {
		r.killGroup()
	} else {
		// What is left may have been stopped along with the program.
		_ = syscall.Kill(-r.pid, syscall.SIGCONT)
	}
	r.ended = true
	a.running--
	a.relayHeartbeat(r)
	r.report.Held, r.report.TaskRecord = r.held, a.records.Read(r.number)
	a.report(coordinator.Report{Ended: &r.report})
	_ = r.socket.file.Close()
	r.crash.close()
	if r.program != nil {
		r.program.Close()
	}
	if r.init != nil {
		r.init.Close()
	}
}

// readCrashOutput corrects an end that the Go runtime may have disguised. It reports
// false while the crash output may still be on its way.
func (a *agent) readCrashOutput(r *rank) bool {
	hidden := r.report.Wrapped && r.welcomed && !r.released
	if r.foreign || r.crashForced || a.stop != 0 || !hidden && r.report.Status != statusRuntime && !r.endedBy(syscall.SIGABRT) {
		return true
	}
	if !r.outputs[link.Stderr].idle() && time.Since(r.diedAt) < a.setup.HangTimeout {
		return false
	}
	switch signal, found := r.crash.verdict(); {
	case !found && r.programIsInit() && r.report.Status == statusRuntime && !r.released:
		// The runtime cannot die of a signal there, so it exits without a word.
		r.report.Signal, r.report.Status = syscall.SIGTERM, 0
	case !found:
	case signal != 0:
		r.report.Signal, r.report.Status = signal, 0
	case r.welcomed && r.endedBy(syscall.SIGABRT):
		r.report.Signal, r.report.Status = 0, statusRuntime
	}
	return true
}

// clearOwn kills whatever could still act for a rank, and reports whether that is gone.
func (a *agent) clearOwn(r *rank, groups func() map[int][]int) bool {
	// These processes keep their grace even if the signal has ended their wrapper or parent.
	inGrace := a.stop == syscall.SIGTERM && !r.crashForced && !r.endedBy(syscall.SIGKILL)
	if r.program != nil && !r.programGone {
		if !inGrace {
			r.program.Signal(syscall.SIGKILL)
		}
		return false
	}
	if r.init != nil && !r.init.Ended() && !r.exitedByItself() {
		// The program's orphans cannot be told from the wrapper's children there. The kernel
		// kills them all with this process, which ends last.
		if inGrace {
			return false
		}
		if r.init.Signal(syscall.SIGKILL); !r.killingIsOverdue() {
			return false
		}
	}
	if r.groupGone {
		return true
	}
	var members []int
	if r.own = slices.DeleteFunc(r.own, func(pid int) bool { return !proc.Alive(pid) }); len(r.own) == 0 {
		members = groups()[r.pid]
		r.own = slices.DeleteFunc(slices.Clone(members), func(pid int) bool { return !r.isOwn(pid) })
	}
	if len(r.own) == 0 || inGrace {
		return len(r.own) == 0
	}
	for _, pid := range r.own {
		info, _ := proc.Inspect(pid)
		r.report.Killed = addName(r.report.Killed, info.Name)
	}
	if len(r.own) == len(members) {
		// This also catches a process that is just being forked.
		r.signal(syscall.SIGKILL)
	} else {
		r.signalEach(r.own, syscall.SIGKILL)
	}
	return r.killingIsOverdue()
}

// killingIsOverdue counts from its first call.
func (r *rank) killingIsOverdue() bool {
	if r.killedAt.IsZero() {
		r.killedAt = time.Now()
	}
	return time.Since(r.killedAt) >= stuckLimit
}
