// Package coordinator makes the launcher's decisions: when the ranks may enter the
// next stage of a job, when a host's lease has run out, which deaths are crashes,
// whom to fence, how long a grace lasts, and what the exit status is.
//
// It is a pure state machine. An [Event] goes in and [Effect] values come out, and
// there is no process, socket, clock or goroutine in it. ftrun, the simulator and
// package ranktest all drive this one implementation.
//
// Each of its parts owns some state, and uses only the parts listed before it:
//
//	step     the time and the effects of the step under way
//	Job      ranks, hosts, stages, and the crashes that ranks have yet to hear of
//	leases   when a silent host counts as lost
//	ending   the failure, graces, signals to the ranks, and the exit status
//	deaths   what each rank's end means for the job
//	links    broken links, and fencing
package coordinator

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// Config describes a job.
type Config struct {
	Hosts []HostConfig
	// HostOf holds each rank's index in Hosts.
	HostOf   []int
	Detector control.Detector
	// Eager says that the ranks make all their links at the start.
	Eager bool
	// A zero Timeout is none.
	HangTimeout, Timeout time.Duration
	Grace                Grace
	// Batch says that a scheduler runs the job with no terminal, so that no signal is a
	// user's Ctrl-C.
	Batch bool
	// Series says that this is one launch of a job that has a directory. The coordinator then
	// grants leases only within its own, of which [LeaseUntil] tells it.
	Series bool
	// FirstRank is added to ranks' numbers in messages, where launches run side by side.
	FirstRank int
	// AllowUnseenCrashes lets a job succeed although no survivor has learnt of a
	// crash. A test judges that for itself.
	AllowUnseenCrashes bool
}

// A HostConfig describes a host.
type HostConfig struct {
	Name string
	// Remote says that a network lies between the launcher and the host's agent,
	// which therefore needs a lease.
	Remote bool
}

// A Coordinator leads one job. It is not safe for concurrent use.
type Coordinator struct {
	// Job is for drivers to read, and never to change.
	Job *Job

	step        *step
	leases      leases
	ending      *ending
	deaths      deaths
	links       links
	hostSignals []*hostSignal
	dump        *dump
	// timeout is Never once it has struck.
	timeout                time.Duration
	suspended, warnedOfMPI bool
}

// New returns the coordinator of a job whose agents have yet to be set up.
func New(config Config) *Coordinator {
	s := &step{}
	job := newJob(config, s)
	end := newEnding(job, s, config.Grace)
	return &Coordinator{
		Job: job, step: s, ending: end, timeout: cmp.Or(config.Timeout, Never),
		leases: leases{job: job, step: s},
		deaths: deaths{job: job, step: s, ending: end},
		links:  links{job: job, step: s, ending: end, reports: map[link]linkReport{}},
	}
}

// Failure returns why the job is ending badly, or nil.
func (c *Coordinator) Failure() *Failure { return c.ending.failure }

// Status returns what the launcher is to exit with.
func (c *Coordinator) Status() int { return c.ending.status() }

// Loss says what a failed job has lost, if it has failed because of that.
func (c *Coordinator) Loss() Loss {
	departed := func(h *Host) bool { return h.signal != nil || h.State == HostLost }
	switch f := c.ending.failure; {
	case f == nil:
		return NoLoss
	case f.Rank != nil && f.Status == statusSaved && slices.ContainsFunc(c.Job.Hosts, departed):
		// SIGTERM to one host has all ranks save and stop, and the host may not live to report it.
		return LostHost
	case !f.ByCrash:
		return NoLoss
	case f.Rank == nil || slices.ContainsFunc(c.Job.Crashes, Crash.withHost):
		return LostHost
	}
	return LostRank
}

// A Loss is a kind of crash.
type Loss int

// The losses. Fencing counts as the loss of a host, since the network is at fault.
const (
	NoLoss Loss = iota
	LostRank
	LostHost
)

// Handle takes an event. The driver calls Advance once it has handed over all the
// events that wait, which turns a burst of crashes into one message to the ranks.
func (c *Coordinator) Handle(now Time, event Event) []Effect {
	c.step.now = now
	switch e := event.(type) {
	case Started:
		c.Job.Started = true
		for _, h := range c.Job.Hosts {
			h.State = HostRunning
		}
		c.leases.restart()
	case Heard:
		if h := c.Job.Hosts[e.Host]; h.State == HostRunning {
			c.hearAgent(h, e.Report)
		}
	case Disconnected:
		// A connection that has closed is no proof that the ranks are gone.
		if h := c.Job.Hosts[e.Host]; h.State == HostRunning {
			if h.trouble = e.Cause; e.Swept {
				c.deaths.loseHost(h)
			}
		}
	case Signalled:
		c.signalled(e.Signal)
	case Failure:
		c.ending.fail(e)
	case SavesOnTerm:
		c.ending.savesOnTerm = bool(e)
	case TermGrace:
		c.ending.grace.Term = time.Duration(e)
	case LeaseUntil:
		c.leases.extend(time.Duration(e))
	case SaveAndStop:
		c.ending.askedToSave = true
		c.Job.broadcast(Order{Ranks: &control.ToRank{SaveAndStop: true}})
	}
	return c.step.takeEffects()
}

// Advance takes the steps that the events so far and the time allow. The driver
// calls it again at the elapsed time wake, if no event comes first.
func (c *Coordinator) Advance(now Time) (effects []Effect, wake time.Duration) {
	c.step.now = now
	// One step may allow another, or set a deadline for it.
	for before := -1; before != len(c.step.effects); {
		before, c.step.wake = len(c.step.effects), Never
		c.checkDeadlines()
		c.Job.publishSoon()
		if !c.suspended {
			c.deaths.judge()
			c.enterStages()
			c.links.fenceWhenConfirmed()
			c.dumpWhenAnswered()
			c.concludeWhenDone()
		}
	}
	return c.step.takeEffects(), c.step.wake
}

func (c *Coordinator) checkDeadlines() {
	if c.step.due(c.timeout) {
		c.timeOut()
	}
	for _, h := range c.leases.expired() {
		c.deaths.loseHost(h)
	}
	c.checkHostSignals()
	c.links.confirmWhenSettled()
	c.ending.checkDeadlines()
}

func (c *Coordinator) hearAgent(h *Host, m Report) {
	switch {
	case m.Ping != nil:
		c.leases.renew(h, m.Ping)
	case m.Spawned != nil:
		r := c.Job.Ranks[m.Spawned.Rank]
		r.PID = m.Spawned.PID
		c.Job.advance(r, Spawned)
	case m.Linked:
		c.Job.LibraryLinked = true
	case m.Unlinked:
		h.unlinked = true
	case m.MPI != "":
		c.warnOfMPI(m.MPI)
	case m.Signalled != 0:
		c.hostSignalled(h, m.Signalled)
	case h.signal.postpones(m):
	case m.Rank != nil:
		c.hearRank(c.Job.Ranks[m.Rank.Rank], m.Rank.Message)
	case m.Ended != nil:
		c.deaths.ended(c.Job.Ranks[m.Ended.Rank], m.Ended)
	case m.Killed != nil:
		c.ending.leftovers = append(c.ending.leftovers, m.Killed...)
	case m.Done:
		h.State = HostDone
	}
}

// warnOfMPI does not end the job, since independent copies may be what was meant.
func (c *Coordinator) warnOfMPI(program string) {
	if !c.warnedOfMPI && !c.Job.LibraryUsed {
		c.warnedOfMPI = true
		c.step.log(slog.LevelWarn, fmt.Sprintf("%s is built on MPI, which ftrun does not provide, so it runs as %d separate jobs of one rank each; for one job, use mpirun",
			program, len(c.Job.Ranks)), slog.String("program", program))
	}
}

func (c *Coordinator) hearRank(r *Rank, m control.FromRank) {
	switch {
	case m.Hello != nil:
		c.checkLibrary(r, m.Hello.Version)
		if m.Hello.Foreign {
			c.deaths.noteForeign(r)
		}
		c.Job.advance(r, Greeted)
		if !c.Job.LibraryUsed {
			c.Job.LibraryUsed = true
			c.Job.broadcast(Order{Library: true})
		}
	case m.Listening != 0:
		r.port = m.Listening
		c.Job.advance(r, Listening)
	case m.Joined:
		c.Job.advance(r, Joined)
	case m.Status != nil:
		r.answered = max(r.answered, m.Status.Answers)
	case m.LinkDown != nil:
		c.links.report(r, *m.LinkDown)
	case m.Returned != nil:
		c.Job.setOutcome(r, m.Returned)
	case m.Abort != nil:
		c.deaths.aborted(r, *m.Abort)
	}
}

// checkLibrary refuses an old library that would silently run another detector, or wait for
// other neighbours than a new one sends to.
func (c *Coordinator) checkLibrary(r *Rank, version int) {
	j, old := c.Job, version < control.TreeVersion
	j.Resizable = j.firstGreeted == nil && !old || j.Resizable && !old
	if j.firstGreeted == nil {
		j.firstGreeted, j.oldLibrary = r, old
	}
	var cause string
	switch {
	case old && j.Detector == control.Tree:
		cause = "its library is from a release without the tree detector: build the program again, or leave out --detector tree"
	case old != j.oldLibrary && len(j.Hosts) > 1:
		cause = fmt.Sprintf("its library is from another release than that of rank %d: install one build of the program on all hosts", j.firstGreeted.Number)
	default:
		return
	}
	c.deaths.aborted(r, control.Abort{Status: StatusFailed, Cause: cause})
}

// enterStages starts no job that has failed, but lets ranks that catch SIGTERM finish.
func (c *Coordinator) enterStages() {
	j := c.Job
	for j.mayEnterNextStage() && (c.ending.failure == nil || j.gone < len(j.Ranks) && (c.ending.cancelled || j.Stage == Joined)) {
		j.enterNextStage()
	}
}

func (c *Coordinator) concludeWhenDone() {
	j, e := c.Job, c.ending
	if e.concluded || !j.Started && e.failure == nil || c.dump != nil && c.dump.thenStop {
		return
	}
	undecided := slices.ContainsFunc(c.hostSignals, func(t *hostSignal) bool { return t.undecided })
	if (undecided || slices.ContainsFunc(j.Hosts, (*Host).Running)) && !e.abandoned {
		return
	}
	c.leases.warnOfSilentHosts()
	c.deaths.checkCrashesSeen()
	e.conclude()
}

func (c *Coordinator) signalled(signal syscall.Signal) {
	switch signal {
	case syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGXCPU:
		c.Job.broadcast(Order{Forward: signal})
	case syscall.SIGQUIT:
		if c.dump == nil {
			c.startDump(false)
		}
	case syscall.SIGTSTP:
		if !c.suspended {
			c.suspended = true
			c.Job.broadcast(Order{Suspend: true})
		}
	case syscall.SIGCONT:
		c.resume()
	default:
		c.resume()
		if c.ending.interrupt(signal) {
			c.cancel(signal, Failure{Message: "ending the job on " + SignalName(signal)})
		}
	}
}

func (c *Coordinator) resume() {
	if c.suspended {
		c.suspended = false
		c.Job.broadcast(Order{Continue: true})
		// Continue gives each agent a new lease's worth of patience.
		c.leases.restart()
	}
}

func (c *Coordinator) timeOut() {
	c.timeout = Never
	if c.ending.timeOut(fmt.Sprintf("the job ran past --timeout %v", c.Job.Timeout)) {
		c.startDump(true)
	} else {
		c.ending.hurry(false)
	}
}

// A dump is a round of questions to the ranks, whose answers the user gets to see.
type dump struct {
	query    uint64
	deadline time.Duration
	// thenStop ends the job after the dump.
	thenStop bool
}

func (c *Coordinator) startDump(thenStop bool) {
	// A rank that takes longer is shown as not answering.
	const patience = time.Second
	c.dump = &dump{query: c.Job.query(), deadline: c.step.now.Elapsed + patience, thenStop: thenStop}
}

func (c *Coordinator) dumpWhenAnswered() {
	d := c.dump
	if d == nil || slices.ContainsFunc(c.Job.Ranks, func(r *Rank) bool { return r.OwesAnswer(d.query) }) && !c.step.due(d.deadline) {
		return
	}
	c.dump = nil
	if c.step.emit(Dump{Query: d.query}); d.thenStop {
		c.ending.hurry(false)
	}
}
