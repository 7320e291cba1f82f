package coordinator

import (
	"fmt"
	"log/slog"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

const (
	// libraryGrace is how long after its start a program may still turn out to use
	// the library, when nothing suggests that it does.
	libraryGrace = 3 * time.Second
	statusKilled = StatusSignal + int(syscall.SIGKILL)
)

// faults are the signals that a program brings on itself, and would again in another launch.
var faults = []syscall.Signal{syscall.SIGSEGV, syscall.SIGBUS, syscall.SIGILL, syscall.SIGFPE, syscall.SIGABRT}

// A Crash is an end of a rank that the job may survive.
type Crash struct {
	Rank  *Rank
	Cause string
	// At is the elapsed time at which the crash was declared.
	At time.Duration

	// status is the job's if it does not survive.
	status int
	// late says that every rank had already returned.
	late bool
}

// withHost reports whether the rank's host or its network was the cause.
func (c Crash) withHost() bool {
	return c.Rank.fenced || c.Rank.Host.State == HostLost || c.Rank.Host.signal != nil
}

// deaths tells a crash, which the job may survive, from a bug, which it must not.
type deaths struct {
	job    *Job
	step   *step
	ending *ending
	// logged counts the crashes told to the user.
	logged int
	// unjoined is the first rank that exited well without saying Hello.
	unjoined *Rank
	// plain says that the effect Plain has been emitted.
	plain bool
}

// ended gives the verdict on a rank whose agent has seen it end.
func (d *deaths) ended(r *Rank, e *Ended) {
	if r.Gone {
		return
	}
	const highestSignal = 64
	j, released := d.job, d.job.Stage == Returned
	r.killedWith, r.foreignFault = e.Killed, e.foreignFault()
	d.markGone(r)
	d.step.log(slog.LevelDebug, j.name(r)+" has ended", rankAttr(r))
	crash := func(status int, cause string) {
		blameless := r.fenced || r.Host.signal != nil || e.Injected != 0 || e.Held
		d.crashed(r, status, Died{Cause: cause, Blameless: blameless, TaskRecord: e.TaskRecord})
	}
	switch {
	case e.Evicted == Silent:
		crash(statusKilled, fmt.Sprintf("evicted after %v of silence", j.HangTimeout))
	case e.Evicted == Stopped:
		crash(statusKilled, fmt.Sprintf("evicted after being stopped for %v", j.HangTimeout))
	case r.fenced:
		crash(statusKilled, "fenced, because it lost its link to a live rank")
	case r.Host.signal != nil && (!released || e.Signal != 0 || e.Status != 0):
		crash(StatusSignal+int(r.Host.signal.number), "its host got "+SignalName(r.Host.signal.number))
	case r.foreignFault != 0 && j.mayBeForeign(r):
		d.blameFault(r)
	case e.Signal != 0 && e.Signal != e.Injected && !r.endedForInjected(e):
		r.faulted = slices.Contains(faults, e.Signal)
		crash(StatusSignal+int(e.Signal), "killed by "+SignalName(e.Signal))
	case e.Signal == 0 && e.Status == 0 && r.Stage < Greeted:
		if d.unjoined == nil {
			d.unjoined = r
		}
	case e.Signal == 0 && e.Status == 0 && released:
	case e.Injected != 0:
		// The Go runtime turns some signals into an exit status.
		crash(StatusSignal+int(e.Injected), fmt.Sprintf("killed by %s from --kill", SignalName(e.Injected)))
	case e.Status == 0 && r.foreign:
		d.blame(r, StatusFailed, "exited with status 0 before the job ended: a rank must end by exit or by returning, and not by _exit or from a signal's handler")
	case e.Status == 0:
		d.blame(r, StatusFailed, "exited with status 0 before the job ended: return from rank.Main's function instead of exiting")
	case e.Wrapped && !released && e.Status > StatusSignal && e.Status <= StatusSignal+highestSignal:
		crash(e.Status, fmt.Sprintf("exited with status %d, as a wrapper does after %s", e.Status, SignalName(syscall.Signal(e.Status-StatusSignal))))
	default:
		d.blame(r, e.Status, fmt.Sprintf("exited with status %d", e.Status))
	}
	d.withdrawIfEnding(r)
}

// aborted takes a rank's own word that it has failed.
func (d *deaths) aborted(r *Rank, a control.Abort) {
	status, verb := exitStatus(a.Status), "failed"
	if status == statusSaved {
		verb = "stopped"
	}
	f := Failure{Rank: r, Status: status, Message: fmt.Sprintf("%s %s: %s", d.job.name(r), verb, a.Cause), Stack: a.Stack}
	if crashes := d.job.Crashes; a.ByCrash && crashes != nil {
		f.ByCrash = !crashes[len(crashes)-1].Rank.faulted
	}
	switch {
	case d.ending.cancelled:
		d.ending.logOnce(f)
	case r.Host.signal != nil && d.ending.failure == nil:
		// Its end will count as a crash, like that of the host's other ranks.
		d.step.log(slog.LevelDebug, f.Message, rankAttr(r))
		return
	default:
		d.ending.fail(f)
	}
	// Those that have returned need not wait for this rank's own clean-up.
	if r.Stage == Joined && !r.Gone {
		d.job.advance(r, Returned)
	}
}

// loseHost declares all of a host's ranks dead. The caller has proof that they are.
func (d *deaths) loseHost(h *Host) {
	h.State = HostLost
	d.step.emit(Disconnect{h.Index})
	if slices.ContainsFunc(h.Ranks, func(r *Rank) bool { return r.Gone && !r.Crashed }) && d.ending.failure == nil {
		message := fmt.Sprintf("host %s was lost (%s), perhaps with output of ranks that had ended well", h.Name, h.trouble)
		if d.job.LibraryUsed {
			d.step.log(slog.LevelWarn, message, hostAttr(h))
		} else {
			d.ending.fail(Failure{Status: StatusFailed, Message: message, ByCrash: true})
		}
	}
	for _, r := range h.Ranks {
		if !r.Gone {
			d.markGone(r)
			d.crashed(r, statusKilled, Died{Cause: fmt.Sprintf("its host was lost (%s)", h.trouble), Blameless: true})
			d.withdrawIfEnding(r)
		}
	}
}

func (d *deaths) markGone(r *Rank) {
	r.Gone = true
	if d.job.gone++; d.job.gone == len(d.job.Ranks) {
		d.ending.sweepLater()
	}
}

func (d *deaths) crashed(r *Rank, status int, died Died) {
	// Once the job has failed, ranks die because the launcher kills them.
	if d.ending.failure != nil {
		return
	}
	j := d.job
	c := Crash{Rank: r, Cause: died.Cause, At: d.step.now.Elapsed, status: status, late: j.Stage == Returned}
	r.Crashed, j.Crashes = true, append(j.Crashes, c)
	j.withdraw(r)
	died.Rank, died.Crash = r.Number, true
	d.step.emit(died)
	if j.Detector == control.FailureSensitive {
		d.blameCrash(c, "--detector fs cannot survive a crash")
	}
}

// withdrawIfEnding keeps the job working for the ranks that use their grace. To
// them, any rank that has ended has crashed.
func (d *deaths) withdrawIfEnding(r *Rank) {
	if d.ending.failure != nil && !r.withdrawn {
		d.job.withdraw(r)
		d.step.emit(Died{Rank: r.Number, Cause: "the job is ending", Blameless: true})
	}
}

func (d *deaths) blame(r *Rank, status int, what string) {
	d.ending.fail(Failure{Rank: r, Status: status, Message: d.job.name(r) + " " + what})
}

func (d *deaths) blameCrash(c Crash, reason string) {
	d.failByCrash(c, fmt.Sprintf("crashed: %s; %s", c.Cause, reason))
}

func (d *deaths) failByCrash(c Crash, what string) {
	d.ending.fail(Failure{Rank: c.Rank, Status: c.status, Message: d.job.name(c.Rank) + " " + what, ByCrash: !c.Rank.faulted})
}

// judge decides whether the job goes on after its crashes. Before any rank has said
// Hello, that may have to wait.
func (d *deaths) judge() {
	j := d.job
	if d.unjoined != nil && j.LibraryUsed {
		d.blame(d.unjoined, StatusFailed, "exited with status 0 without joining, while other ranks use the library and wait for it")
	}
	if d.ending.failure != nil {
		return
	}
	plain := d.withoutLibrary()
	if plain && j.Stage >= Spawned && !d.plain {
		d.plain = true
		d.step.emit(Plain{})
	}
	switch {
	case d.logged == len(j.Crashes):
	case plain:
		d.blameCrash(j.Crashes[0], "a program that does not use the library cannot survive that")
	case j.Alive() == 0:
		last := j.Crashes[len(j.Crashes)-1]
		d.logCrashes(len(j.Crashes) - 1)
		last.status = j.Crashes[0].status
		if j.Series {
			d.blameCrash(last, "no rank of this launch survives")
		} else {
			d.blameCrash(last, "no rank survives")
		}
	case j.LibraryUsed:
		d.logCrashes(len(j.Crashes))
	}
}

// withoutLibrary reports whether the launcher has given up waiting for a Hello.
func (d *deaths) withoutLibrary() bool {
	j := d.job
	if j.LibraryUsed || d.unjoined != nil {
		return !j.LibraryUsed
	}
	// Whatever keeps the ranks from starting may also slow an agent's look.
	looking := func(h *Host) bool { return h.Running() && !h.unlinked }
	return !j.LibraryLinked && j.Stage >= Spawned && d.step.dueWatched(j.spawnedAt+libraryGrace) && !slices.ContainsFunc(j.Hosts, looking)
}

// logCrashes gives a line to each crash before the one numbered upTo.
func (d *deaths) logCrashes(upTo int) {
	for ; d.logged < upTo; d.logged++ {
		c, left := d.job.Crashes[d.logged], len(d.job.Ranks)-d.logged-1
		rest := fmt.Sprintf("%d ranks go on", left)
		switch {
		case c.late:
			rest = "all ranks had already returned"
		case left == 1:
			rest = "1 rank goes on"
		}
		d.step.log(slog.LevelWarn, fmt.Sprintf("%s crashed: %s; %s", d.job.name(c.Rank), c.Cause, rest+killedWith(c.Rank)),
			rankAttr(c.Rank), hostAttr(c.Rank.Host), slog.String("cause", c.Cause), slog.Int("alive", left))
	}
}

// checkCrashesSeen fails a job in which a rank's work may be missing from the
// answer with nobody the wiser.
func (d *deaths) checkCrashesSeen() {
	j := d.job
	if _, set := j.Result(); set || j.AllowUnseenCrashes {
		return
	}
	seen := map[int]bool{}
	for _, r := range j.Ranks {
		if r.Outcome != nil && !r.Crashed {
			for _, lost := range r.Outcome.Lost {
				seen[lost] = true
			}
		}
	}
	for _, c := range j.Crashes {
		if c.Rank.Outcome == nil && !seen[c.Rank.Number] {
			d.failByCrash(c, "crashed after the survivors' last blocking call, and no rank set a result, so its work or output may be missing")
		}
	}
}
