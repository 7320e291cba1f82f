package agent

import (
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

const (
	// outputLinger lets a helper such as tee finish after its rank has exited well.
	outputLinger = 500 * time.Millisecond
	// zombieLimit ends the wait for a killed group whose dead nobody reaps.
	zombieLimit = time.Second
	// recheckInterval serves the waits that end without a signal to this process.
	recheckInterval = 5 * time.Millisecond
)

// death is the way from a reaped first process to a rank that can never act again.
type death struct {
	reaped             bool
	reapedAt, killedAt time.Time
	groupGone          bool
	socketClosed       bool
	// programKnown says that the report holds the wrapped program's own end.
	programKnown bool
	// wrapperCut says that the agent killed a wrapper whose program had ended.
	wrapperCut bool
	ended      bool
}

func (a *agent) reap() {
	proc.Reap(a.reaped)
	for _, r := range a.dying {
		a.settle(r)
	}
	a.dying = slices.DeleteFunc(a.dying, func(r *rank) bool { return r.ended })
	a.recheck = nil
	if len(a.dying) > 0 {
		a.recheck = time.After(recheckInterval)
	}
}

func (a *agent) reaped(pid int, status syscall.WaitStatus) {
	r := a.byPID[pid]
	if r == nil {
		if a.spawning > 0 {
			a.unclaimed[pid] = status
		}
		return
	}
	delete(a.byPID, pid)
	r.reaped, r.reapedAt = true, time.Now()
	a.dying = append(a.dying, r)
	// A wrapper may hide the program's failure, or add one of its own.
	if programFailed := r.programEnded() && !r.wentWell(); !programFailed && !r.wrapperCut {
		r.record(status)
		r.report.Wrapped = !r.welcomed || r.wrapped && !r.programKnown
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

// programEnded reports whether a wrapped program's end is known, and records it.
func (r *rank) programEnded() bool {
	if r.program != nil && !r.programKnown {
		var status syscall.WaitStatus
		if status, r.programKnown = proc.ExitStatus(r.program); r.programKnown {
			r.record(status)
		}
	}
	return r.programKnown
}

// settle reports a rank's end once its group and program are gone, and all that
// it said has been heard.
func (a *agent) settle(r *rank) {
	if !r.reaped || r.ended {
		return
	}
	r.groupGone = r.groupGone || errors.Is(syscall.Kill(-r.pid, 0), syscall.ESRCH)
	programGone := r.program == nil || r.program.Signal(syscall.Signal(0)) != nil
	if !r.groupGone || !programGone {
		finished := r.wentWell() && (r.released || !r.welcomed)
		// A program keeps its time to clean up although SIGTERM has ended its wrapper.
		if a.stop == syscall.SIGTERM || finished && r.openOutputs.Load() > 0 && time.Since(r.reapedAt) < outputLinger {
			return
		}
		r.signal(syscall.SIGKILL)
		if r.killedAt.IsZero() {
			r.killedAt = time.Now()
		}
		if time.Since(r.killedAt) < zombieLimit || !programGone && proc.Alive(r.program.Pid) {
			return
		}
	}
	if !r.socketClosed {
		if r.wrapped && r.program == nil {
			// Only the socket's end shows that this program is gone. The library
			// exits when it reads the end of ours.
			r.socket.closeWrite()
		} else {
			// A daemon that a wrapper started may hold the socket for ever.
			r.socket.cutShort()
		}
		return
	}
	r.ended = true
	a.running--
	a.relayHeartbeat(r)
	r.report.Held, r.report.Slate = r.held, a.slates.read(r.number)
	a.launcher.Send(link.FromAgent{Ended: &r.report})
	r.trip()
	_ = r.socket.file.Close()
	if r.program != nil {
		_ = r.program.Release()
	}
}
