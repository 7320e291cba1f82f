package coordinator

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"syscall"
	"time"
)

// The exit statuses that are ftrun's own.
const (
	StatusFailed  = 1
	StatusUsage   = 2
	StatusTimeout = 124
	// StatusSignal plus a signal's number stands for death by that signal.
	StatusSignal = 128
	// statusSaved is the status of a rank that stops on request, with its work saved.
	statusSaved = 75
)

const (
	// lastOutput lets a failed rank's own output come before the launcher's line about it.
	lastOutput = 250 * time.Millisecond
	// abandonAfter bounds how long a cancelled job waits, after SIGKILL, for a host
	// that does not answer or a reader that does not read.
	abandonAfter = 750 * time.Millisecond
	// sameInterrupt merges the two SIGINTs of a tool such as timeout, which sends
	// one to the process and one to its group.
	sameInterrupt = 50 * time.Millisecond
	// sameRequest merges a batch scheduler's signal with those that scripts pass on.
	sameRequest = time.Second
)

// A Failure is why a job ends badly. Only the first one counts.
type Failure struct {
	Status         int
	Message, Stack string
	// Rank is the one at fault, if any.
	Rank *Rank
	// Quiet keeps the message for the report and the verbose log.
	Quiet bool
	// ByCrash says that the cause is a crash that the job could not survive, and no bug.
	ByCrash bool
	// Suspects holds the hosts of which one has kept the job from starting.
	Suspects []int
}

// Grace is how long processes get before SIGKILL.
type Grace struct {
	// Term counts from a SIGTERM, or from any signal to a batch job. It is AskDriver until that is known.
	Term time.Duration
	// Saving counts from the first rank that stops with its work saved, and Usual
	// from any other end of the job.
	Saving, Usual time.Duration
	// Leftovers is for what the ranks leave running, and counts from the last rank's end.
	Leftovers time.Duration
}

// AskDriver stands for a grace that only a batch scheduler knows.
const AskDriver time.Duration = -1

// A period is a grace that has been granted.
type period struct {
	began, length time.Duration
	// term makes it last for Grace.Term, if that is longer.
	term bool
}

// ending takes a job out: SIGTERM, a grace, SIGKILL, the sweep of leftovers, and the
// conclusion.
type ending struct {
	job   *Job
	step  *step
	grace Grace
	// asked says that the driver is finding out Grace.Term.
	asked, savesOnTerm bool
	// askedToSave makes a stop with the work saved no news.
	askedToSave bool

	failure *Failure
	// logAt is when to tell the user of the failure, and logged that this is done.
	logAt  time.Duration
	logged bool
	// statuses holds those that the ranks of a cancelled job have failed with.
	statuses []int
	// leftovers names the processes that had to be killed after the ranks' end.
	leftovers []string

	// periods holds the graces granted since the last SIGKILL.
	periods                           []period
	interruptedAt, sweepAt, abandonAt time.Duration
	// interruptedBy is the launcher's first signal to end, if any.
	interruptedBy syscall.Signal
	// scheduled says that the job fails for a signal that may be a scheduler's.
	scheduled bool
	// cancelled says that the end was asked for, by a signal or by the time-out, and
	// hurried that nothing may hold it up past the grace.
	cancelled, hurried   bool
	abandoned, concluded bool
}

func newEnding(job *Job, s *step, grace Grace) *ending {
	return &ending{job: job, step: s, grace: grace, sweepAt: Never, abandonAt: Never}
}

func (e *ending) status() int {
	if e.failure == nil {
		return 0
	}
	return e.failure.Status
}

// fail ends the job, unless it has failed already.
func (e *ending) fail(f Failure) {
	if !e.setFailure(f) {
		return
	}
	length := e.grace.Usual
	if f.Status == statusSaved {
		length = e.grace.Saving
	}
	e.terminate(period{began: e.step.now.Elapsed, length: length})
}

// setFailure reports whether f is the first.
func (e *ending) setFailure(f Failure) bool {
	if e.failure != nil {
		return false
	}
	f.Status = exitStatus(f.Status)
	f.Quiet = f.Quiet || e.askedToSave && f.Status == statusSaved
	e.failure, e.logAt = &f, e.step.now.Elapsed+lastOutput
	e.step.emit(Failed{})
	return true
}

// exitStatus keeps a failure from looking like success to a shell.
func exitStatus(status int) int { return cmp.Or(status&0xff, StatusFailed) }

func (e *ending) logFailure() {
	if e.failure == nil || e.logged {
		return
	}
	e.logged = true
	level := slog.LevelError
	if e.failure.Quiet {
		level = slog.LevelDebug
	}
	e.step.emit(e.failure.log(level))
}

// logOnce shows how the ranks of a cancelled job have fared with their saves. One
// rank speaks for all that have its status.
func (e *ending) logOnce(f Failure) {
	if !slices.Contains(e.statuses, f.Status) {
		e.statuses = append(e.statuses, f.Status)
		e.step.emit(f.log(slog.LevelWarn))
	}
}

// interrupt reports whether a signal is the first request to end. A user who repeats the
// request, or presses Ctrl-C, cuts the grace short. A scheduler's further signals must not:
// they come at set times, and it sends SIGKILL itself.
func (e *ending) interrupt(signal syscall.Signal) (first bool) {
	if e.interruptedBy == 0 {
		e.interruptedBy, e.interruptedAt = signal, e.step.now.Elapsed
		return true
	}
	same := sameRequest
	if signal == syscall.SIGINT {
		same = sameInterrupt
	}
	insists := signal == e.interruptedBy || signal == syscall.SIGINT
	if insists && !e.job.Batch && e.step.now.Elapsed-e.interruptedAt > same {
		e.hurried = true
		e.kill()
	}
	return false
}

// cancel ends the job for a signal, to the launcher or to every agent.
func (e *ending) cancel(signal syscall.Signal, f Failure) {
	if e.cancelled {
		return
	}
	// A rank may have answered the same signal first.
	early := e.failure
	if e.cancelled = true; early != nil && early.Rank != nil && !e.logged && !e.concluded {
		e.failure = nil
	}
	f.Status = StatusSignal + int(signal)
	replaced := e.setFailure(f)
	scheduled := signal == syscall.SIGTERM || e.job.Batch
	e.scheduled = scheduled && replaced
	e.hurry(scheduled)
	if replaced && early != nil {
		e.logOnce(*early)
	}
}

// timeOut reports whether the time-out is the job's first failure.
func (e *ending) timeOut(message string) (first bool) {
	if first = e.setFailure(Failure{Status: StatusTimeout, Message: message}); first {
		e.cancelled = true
		e.logFailure()
	}
	return first
}

// hurry ends the job after a grace, even if leftovers, a host or a reader hold it up.
func (e *ending) hurry(scheduled bool) {
	e.hurried = true
	e.logFailure()
	e.terminate(e.grant(scheduled))
}

// grant returns a grace that starts now. Ranks that will answer SIGTERM with a
// checkpoint get long enough for it.
func (e *ending) grant(scheduled bool) period {
	p := period{began: e.step.now.Elapsed, term: scheduled}
	if !scheduled {
		p.length = e.grace.Usual
	} else if e.grace.Term == AskDriver && !e.asked {
		e.asked = true
		e.step.emit(AskTermGrace{})
	}
	if e.savesOnTerm {
		p.length = max(p.length, e.grace.Saving)
	}
	return p
}

// end returns when a grace runs out, or Never while that is not known.
func (e *ending) end(p period) time.Duration {
	switch {
	case !p.term:
		return p.began + p.length
	case e.grace.Term == AskDriver:
		return Never
	}
	return p.began + max(p.length, e.grace.Term)
}

// terminate gives the ranks SIGTERM, once. SIGKILL follows when every grace that was
// granted has run out.
func (e *ending) terminate(p period) {
	if e.job.stop == 0 {
		e.job.stop = syscall.SIGTERM
		e.job.broadcast(Order{Stop: syscall.SIGTERM, Echo: p.term})
		// Most ranks die of the signal, and need no news of each other.
		e.job.delayNews(2 * lastOutput)
	}
	e.periods = append(e.periods, p)
}

func (e *ending) checkDeadlines() {
	if e.failure != nil && !e.logged && (e.concluded || e.step.due(e.logAt)) {
		e.logFailure()
	}
	if e.periods != nil {
		last := slices.MaxFunc(e.periods, func(a, b period) int { return cmp.Compare(e.end(a), e.end(b)) })
		if e.step.due(e.end(last)) {
			e.periods = nil
			e.logSlowRanks(e.end(last) - last.began)
			e.kill()
		}
	}
	if e.step.due(e.sweepAt) {
		e.sweepAt = Never
		e.job.broadcast(Order{Sweep: true})
	}
	if !e.abandoned && e.step.due(e.abandonAt) {
		e.abandoned = true
		e.step.emit(Abandoned{})
	}
}

func (e *ending) logSlowRanks(grace time.Duration) {
	var slow []int
	for _, r := range e.job.Ranks {
		if !r.Gone && r.PID != 0 {
			slow = append(slow, r.Number)
		}
	}
	if slow != nil && e.job.stop != syscall.SIGKILL && !e.concluded && grace > 0 && !e.failure.Quiet {
		e.logFailure()
		e.step.log(slog.LevelWarn, fmt.Sprintf("killing %s, still running after %v (see --grace)", RankList(slow), grace), slog.Any("ranks", slow))
	}
}

func (e *ending) kill() {
	if e.job.stop != syscall.SIGKILL {
		e.job.stop = syscall.SIGKILL
		e.job.broadcast(Order{Stop: syscall.SIGKILL})
	}
	if !e.hurried {
		e.sweepLater()
		return
	}
	e.job.broadcast(Order{Sweep: true})
	e.abandonAt = min(e.abandonAt, e.step.now.Elapsed+abandonAfter)
}

func (e *ending) sweepLater() { e.sweepAt = min(e.sweepAt, e.step.now.Elapsed+e.grace.Leftovers) }

func (e *ending) conclude() {
	e.concluded = true
	// A batch script must be able to tell a job that it can resume.
	if e.scheduled && slices.Equal(e.statuses, []int{statusSaved}) {
		e.failure.Status = statusSaved
	}
	e.step.emit(Concluded{Cancelled: e.cancelled})
	e.logFailure()
	if names := slices.Compact(slices.Sorted(slices.Values(e.leftovers))); names != nil {
		e.step.log(slog.LevelWarn, fmt.Sprintf("killed what the ranks left running: %s (see --grace)", programList(names)), slog.Any("programs", names))
	}
}
