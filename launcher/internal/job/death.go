package job

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// libraryGrace is how long after its start a program may still turn out to use
// the library, when nothing suggests that it does.
const libraryGrace = 3 * time.Second

// library is the evidence on whether the program uses the library.
type library struct {
	// used is proof, and linked a strong hint.
	used, linked bool
	// deserter is the first rank that exited well without saying Hello.
	deserter       *rank
	spawnedAt      time.Time
	spawnedWatched time.Duration
}

type crash struct {
	rank   *rank
	status int
	cause  string
	at     time.Time
	// left counts the ranks that were alive after this one.
	left int
	// late says that every rank had already returned.
	late bool
}

type deaths struct {
	crashes []crash
	// judged counts the crashes told to the user.
	judged int
	// alive counts the ranks that have not crashed, and gone those that have ended in any way.
	alive, gone int
	// news holds the ranks that the others have yet to hear of, and holds counts
	// the reasons to wait with that.
	news  []int
	holds int
}

// ended tells a crash, which the job may survive, from a bug, which it must not.
func (j *job) ended(r *rank, e link.Ended) {
	if r.gone || j.postpone(r.host, func() { j.ended(r, e) }) {
		return
	}
	r.gone, r.end = true, &e
	j.countGone()
	defer j.withdrawIfEnding(r)
	j.log.Debug().Int("rank", r.number).Msgf("%s has ended", j.name(r))
	const highestSignal = 64
	released := j.stage == returned
	killed := statusSignal + int(syscall.SIGKILL)
	switch {
	case e.Evicted == link.Silent:
		j.crashed(r, killed, fmt.Sprintf("evicted after %v of silence", j.HangTimeout))
	case e.Evicted == link.Stopped:
		j.crashed(r, killed, fmt.Sprintf("evicted after being stopped for %v", j.HangTimeout))
	case r.fenced:
		j.crashed(r, killed, "fenced, because it lost its link to a live rank")
	case j.terminations.hosts[r.host] && (!released || e.Signal != 0 || e.Status != 0):
		j.crashed(r, statusSignal+int(syscall.SIGTERM), "its host got SIGTERM")
	case e.Signal != 0 && e.Signal != e.Injected:
		j.crashed(r, statusSignal+int(e.Signal), "killed by "+proc.SignalName(e.Signal))
	case e.Signal == 0 && e.Status == 0 && (released || e.Injected == 0 || r.stage < greeted):
		if r.stage < greeted && j.library.deserter == nil {
			j.library.deserter = r
		} else if r.stage >= greeted && !released {
			j.failRank(r, failure{status: StatusFailed, message: j.name(r) + " exited with status 0 before the job ended: return from rank.Main's function instead of exiting"})
		}
	case e.Injected != 0:
		// The Go runtime turns some signals into an exit status.
		j.crashed(r, statusSignal+int(e.Injected), fmt.Sprintf("killed by %s from --kill", proc.SignalName(e.Injected)))
	case e.Wrapped && !released && e.Status > statusSignal && e.Status <= statusSignal+highestSignal:
		j.crashed(r, e.Status, fmt.Sprintf("exited with status %d, as a wrapper does after %s", e.Status, proc.SignalName(syscall.Signal(e.Status-statusSignal))))
	default:
		j.failRank(r, failure{status: failureStatus(e.Status), message: fmt.Sprintf("%s exited with status %d", j.name(r), e.Status)})
	}
}

func (j *job) crashed(r *rank, status int, cause string) {
	if r.end == nil {
		j.countGone()
	}
	// Once the job has failed, ranks die because the launcher kills them.
	if j.ending.failure != nil {
		j.withdrawIfEnding(r)
		return
	}
	j.withdraw(r)
	r.crashed = true
	j.deaths.alive--
	c := crash{rank: r, status: status, cause: cause, at: time.Now(), left: j.deaths.alive, late: j.stage == returned}
	j.deaths.crashes = append(j.deaths.crashes, c)
	j.files.timeline.Crash(r.number, c.at, cause)
	death := scheduler.Death{Rank: r.number, Cause: cause, Blameless: true}
	if r.end != nil {
		death.Blameless, death.TaskRecord = r.fenced || j.terminations.hosts[r.host] || r.end.Injected != 0 || r.end.Held, r.end.TaskRecord
	}
	j.scheduler.Crashed(death)
	if j.Detector == control.FailureSensitive {
		j.failCrash(c, "--detector fs cannot survive a crash")
	}
}

// withdrawIfEnding keeps the job working for the ranks that use their grace. To
// them, any rank that has ended has crashed.
func (j *job) withdrawIfEnding(r *rank) {
	if j.ending.failure != nil && !r.withdrawn {
		j.withdraw(r)
		j.scheduler.Crashed(scheduler.Death{Rank: r.number, Cause: "the job is ending", Blameless: true})
	}
}

func (j *job) withdraw(r *rank) {
	for s := r.stage + 1; s < stages; s++ {
		j.behind[s]--
	}
	r.withdrawn = true
	j.deaths.news = append(j.deaths.news, r.number)
}

func (j *job) countGone() {
	if j.deaths.gone++; j.deaths.gone == len(j.ranks) {
		j.sweepLater()
	}
}

// publishCrashes sends the first news at once. Each message wakes every rank, so
// a burst of crashes gets fewer messages in a larger job.
func (j *job) publishCrashes() {
	if j.deaths.holds == 0 {
		j.publishNow()
	}
}

func (j *job) publishNow() {
	const pausePerRank = 100 * time.Microsecond
	d := &j.deaths
	if d.news == nil {
		return
	}
	if j.stage < returned && j.Detector != control.FailureSensitive && j.ending.signal != syscall.SIGKILL {
		j.broadcast(link.ToAgent{Ranks: &control.ToRank{Crashed: d.news}})
		j.holdNews(min(time.Duration(len(j.ranks))*pausePerRank, time.Second))
	}
	d.news = nil
}

func (j *job) holdNews(pause time.Duration) {
	j.deaths.holds++
	j.after(pause, func() { j.deaths.holds-- })
}

// withoutLibrary reports whether the launcher has given up waiting for a Hello.
func (j *job) withoutLibrary() bool {
	l := &j.library
	if l.used || l.deserter != nil {
		return !l.used
	}
	// Whatever keeps the ranks from starting may also slow an agent's look.
	looking := func(h *host) bool { return h.state == hostRunning && !h.unlinked }
	return !l.linked && j.stage >= spawned && j.clock.Now()-l.spawnedWatched >= libraryGrace && !slices.ContainsFunc(j.hosts, looking)
}

// judgeDeaths decides whether the job goes on. Before any rank has said Hello,
// that may have to wait.
func (j *job) judgeDeaths() {
	d := &j.deaths
	if r := j.library.deserter; r != nil && j.library.used {
		j.failRank(r, failure{status: StatusFailed, message: j.name(r) + " exited with status 0 without joining, while other ranks use the library and wait for it"})
		return
	}
	plain := j.withoutLibrary()
	if plain && j.stage >= spawned {
		j.armKills(j.library.spawnedAt)
	}
	switch {
	case d.judged == len(d.crashes):
	case plain:
		j.failCrash(d.crashes[0], "a program that does not use the library cannot survive that")
	case d.alive == 0:
		last := d.crashes[len(d.crashes)-1]
		j.logCrashes(len(d.crashes) - 1)
		last.status = d.crashes[0].status
		j.failCrash(last, "no rank survives")
	case j.library.used:
		j.logCrashes(len(d.crashes))
	}
}

// logCrashes gives a line to each crash before the one numbered upTo.
func (j *job) logCrashes(upTo int) {
	for d := &j.deaths; d.judged < upTo; d.judged++ {
		c := d.crashes[d.judged]
		rest := fmt.Sprintf("%d ranks go on", c.left)
		switch {
		case c.late:
			rest = "all ranks had already returned"
		case c.left == 1:
			rest = "1 rank goes on"
		}
		j.log.Warn().Int("rank", c.rank.number).Str("host", c.rank.host.Name).Str("cause", c.cause).Int("alive", c.left).
			Msgf("%s crashed: %s; %s", j.name(c.rank), c.cause, rest+c.rank.killedWith())
	}
}

// killedWith is the end of a line about the rank's end.
func (r *rank) killedWith() string {
	if r == nil || r.end == nil || r.end.Killed == nil {
		return ""
	}
	return "; killed with it: " + programList(r.end.Killed)
}

func (j *job) failCrash(c crash, reason string) {
	j.failRank(c.rank, failure{status: c.status, message: fmt.Sprintf("%s crashed: %s; %s", j.name(c.rank), c.cause, reason)})
}

// checkCrashesSeen fails a job in which a rank's work may be missing from the
// answer with nobody the wiser.
func (j *job) checkCrashesSeen() {
	if _, set := j.result(); set || len(j.deaths.crashes) == 0 {
		return
	}
	seen := map[int]bool{}
	for _, r := range j.ranks {
		if r.outcome != nil && !r.crashed {
			for _, lost := range r.outcome.Lost {
				seen[lost] = true
			}
		}
	}
	for _, c := range j.deaths.crashes {
		if c.rank.outcome == nil && !seen[c.rank.number] {
			j.failRank(c.rank, failure{status: c.status, message: j.name(c.rank) +
				" crashed after the survivors' last blocking call, and no rank set a result, so its work or output may be missing"})
			return
		}
	}
}
