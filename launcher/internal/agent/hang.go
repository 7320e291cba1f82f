package agent

import (
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// silence is what the agent knows of a rank since its last sign of life.
type silence struct {
	since time.Duration
	// cpu is the program's processor time halfway to the time-out, if sampled.
	cpu     time.Duration
	sampled bool
	// suspect makes an eviction take two verdicts in a row, since threads are
	// looked at one by one.
	suspect bool
	// lookAt is the earliest next look at the process. Looks take time that a
	// starved agent lacks.
	lookAt      time.Duration
	seenStopped bool
}

func (r *rank) heard(now time.Duration) { r.silence = silence{since: now} }

// crowdedHeartbeat keeps heartbeats to a few percent of the cores. Each one wakes
// several threads of a process that has gone cold. A third of the time-out is the most,
// so that a rank can miss one heartbeat, and be late with the next, without being evicted.
func crowdedHeartbeat(ranks, cores int, timeout time.Duration) time.Duration {
	const perRank = 8 * time.Millisecond
	return min(time.Duration(ranks)*perRank/time.Duration(cores), timeout/3)
}

func (a *agent) watchRanks(now time.Duration) {
	if a.lease.frozen || a.finishing {
		return
	}
	a.lookForLibrary(now)
	a.watchForMPI(now)
	var tree proc.Tree
	for _, r := range a.ranks {
		if r.reaped || r.ended || r.report.Evicted != 0 {
			continue
		}
		if r.resumeAt != 0 && now >= r.resumeAt {
			r.resumeAt = 0
			r.outbox.Send(control.ToRank{Resume: true})
		}
		switch {
		case a.setup.Options.NoEviction && !r.programGone, now < r.lookAt:
		case r.welcomed && !r.released:
			a.judge(r, coordinator.Silent, r.hung(now, a.setup.HangTimeout))
		default:
			if a.library.used && !r.welcomed && tree == nil {
				tree = proc.Snapshot()
			}
			a.watchStop(r, tree, now)
		}
	}
}

// watchStop serves before Hello and after Exit. No heartbeat is due then, so only
// a stop is a hang.
func (a *agent) watchStop(r *rank, tree proc.Tree, now time.Duration) {
	if stopped := r.stopped(tree); !stopped || !r.seenStopped {
		r.silence = silence{since: now, seenStopped: stopped, lookAt: a.nextLook(now)}
	} else {
		a.judge(r, coordinator.Stopped, now-r.since >= a.setup.HangTimeout)
	}
}

// nextLook gives all ranks the same moments, so that they share one Snapshot. Five looks
// in a time-out keep an eviction from coming much later than that.
func (a *agent) nextLook(now time.Duration) time.Duration {
	period := a.setup.HangTimeout / 5
	return now.Truncate(period) + period
}

func (a *agent) judge(r *rank, kind coordinator.Eviction, hung bool) {
	if hung && r.suspect {
		r.report.Evicted = kind
		r.forceCrash(syscall.SIGKILL)
	}
	r.suspect = hung
}

// hung tells a silent rank from one that the agent is late to hear, from one that
// a debugger holds, and from a starved one, which wants a core and has had too
// little of one to be blamed.
func (r *rank) hung(now, timeout time.Duration) bool {
	overdue := now-r.since >= timeout
	if now-r.since < timeout/2 || r.sampled && !overdue || !r.allHeard() {
		return false
	}
	pid := r.pid
	if r.program != nil {
		pid = r.program.PID
	}
	info, _ := proc.Inspect(pid)
	if info.Held {
		r.heard(now)
		return false
	}
	if !r.sampled {
		r.cpu, r.sampled = info.CPU, true
	}
	// Go's scheduler runs every goroutine well within this much processor time.
	const enoughCPU = 250 * time.Millisecond
	if overdue && info.CPU-r.cpu < max(timeout/4, enoughCPU) && proc.Runnable(pid) {
		r.lookAt = now + timeout/2
		return false
	}
	return overdue && r.allHeard()
}

// allHeard follows a message's own path, so that none can slip past it.
func (r *rank) allHeard() bool {
	return r.socketClosed || r.socket.idle() && r.unheard.Load() == 0
}

// stopped looks at the first process and the program, and at whatever tree has
// under them. A program without the library may stop its children as it likes.
func (r *rank) stopped(tree proc.Tree) bool {
	first, _ := proc.Inspect(r.pid)
	var others []proc.Info
	if !r.welcomed {
		others = tree.Below(r.pid)
	} else if r.program != nil {
		program, _ := proc.Inspect(r.program.PID)
		others = append(others, program)
	}
	return first.Stopped || slices.ContainsFunc(others, func(info proc.Info) bool { return info.Stopped })
}
