package job

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

const (
	// overduePing is how long a host may have been silent at the end without a warning.
	overduePing = 1500 * time.Millisecond
	// lastOutput lets a failed rank's own words come before ftrun's.
	lastOutput = 250 * time.Millisecond
	// abandonAfter bounds how long an impatient end waits, after SIGKILL, for a
	// host that does not answer or a reader that does not read.
	abandonAfter = 750 * time.Millisecond
)

// A failure is why a job ends badly. Only the first one counts.
type failure struct {
	status         int
	message, stack string
	rank           *rank
	// quiet keeps the message for the report and the verbose log.
	quiet bool
}

// ending is the way out: stop the ranks, conclude, write what is left, and be over.
type ending struct {
	failure *failure
	logged  bool
	// signal is the last one sent to stop the ranks.
	signal syscall.Signal
	// graces counts those that have yet to run out.
	graces int
	// cancelled says that the end was asked for, by a signal or by --timeout, and
	// hurried that nothing may hold it up past the grace.
	cancelled, hurried bool
	// lastWords holds the statuses that ranks of a cancelled job have failed with.
	lastWords []int
	// killed names the leftovers that did not finish.
	killed          []string
	interruptedAt   time.Time
	concluded, over bool
	// abandoned says that nothing is to be waited for any more.
	abandoned, filesWritten bool
}

func (e *ending) status() int {
	if e.failure == nil {
		return 0
	}
	return e.failure.status
}

func (j *job) failRank(r *rank, f failure) {
	f.rank = r
	j.fail(f)
}

func (j *job) fail(f failure) {
	if j.setFailure(f) {
		j.after(lastOutput, j.logFailure)
		if f.status == statusSaved {
			j.terminate(fixed(j.Grace.Saving), false)
		} else {
			j.terminate(fixed(j.Grace.Usual), false)
		}
	}
}

// setFailure reports whether f is the first.
func (j *job) setFailure(f failure) bool {
	if j.ending.failure != nil {
		return false
	}
	j.ending.failure = &f
	j.console.Status("")
	return true
}

func (j *job) logFailure() {
	f := j.ending.failure
	if f == nil || j.ending.logged {
		return
	}
	j.ending.logged = true
	event := j.log.Error
	if f.quiet {
		event = j.log.Debug
	}
	j.logEntry(event(), *f)
}

func (j *job) logEntry(entry *zerolog.Event, f failure) {
	entry.Int("status", f.status)
	if f.rank != nil {
		entry.Int("rank", f.rank.number).Str("host", f.rank.host.Name)
	}
	if f.stack != "" {
		entry.Str("stack", f.stack)
	}
	entry.Msg(f.message + f.rank.killedWith())
}

func (j *job) timeOut() {
	hurry := func() { j.hurry(j.orSaving(fixed(j.Grace.Usual)), false) }
	if j.setFailure(failure{status: StatusTimeout, message: fmt.Sprintf("the job ran past --timeout %v", j.Timeout)}) {
		j.ending.cancelled = true
		j.logFailure()
		j.startDump(hurry)
	} else {
		hurry()
	}
}

// outputFailed treats a reader that has left as a shell does: no message, and
// the status of SIGPIPE.
func (j *job) outputFailed(err error) {
	f := failure{status: StatusFailed, message: fmt.Sprintf("cannot write the job's output: %v", err)}
	if errors.Is(err, syscall.EPIPE) {
		f.status, f.quiet = statusSignal+int(syscall.SIGPIPE), true
	}
	j.fail(f)
}

func (j *job) concludeWhenDone() {
	e := &j.ending
	if e.concluded || j.routes == nil && e.failure == nil || j.dump != nil && j.dump.then != nil {
		return
	}
	busy := len(j.terminations.postponed) > 0 || slices.ContainsFunc(j.hosts, func(h *host) bool { return h.state == hostRunning })
	if busy && !e.abandoned {
		return
	}
	if e.concluded = true; e.cancelled {
		j.logLogins()
	}
	// A batch script must be able to tell a job that it can resume.
	if e.status() == statusSignal+int(syscall.SIGTERM) && slices.Equal(e.lastWords, []int{statusSaved}) {
		e.failure.status = statusSaved
	}
	for _, h := range j.hosts {
		if h.state == hostRunning && h.lastPing < j.clock.Now()-overduePing {
			j.log.Warn().Str("host", h.Name).Msgf("host %s does not answer; it kills its ranks when its lease runs out", h.Name)
		}
	}
	if e.failure == nil {
		j.checkCrashesSeen()
	}
	j.closeScheduler()
	j.console.Drain(link.Stderr)
	j.console.Drain(link.Stdout)
	if e.failure == nil {
		j.logUnfiredKills()
		text, _ := j.result()
		j.console.Result(text)
	}
	j.logFailure()
	j.logKilledLeftovers()
	if e.abandoned {
		j.finish()
	} else {
		j.when(j.finish, j.console.Drain(link.Stdout), j.console.Drain(link.Stderr))
	}
}

// finish comes after the output, whose fate is part of the status in the report.
func (j *job) finish() {
	e := &j.ending
	if !e.filesWritten {
		e.filesWritten = true
		select {
		case err := <-j.console.Failed():
			j.outputFailed(err)
		default:
		}
		j.writeFiles()
		j.logFailure()
		j.when(func() { e.over = true }, j.console.Drain(link.Stderr))
	}
	if e.abandoned {
		j.after(lastOutput, func() { e.over = true })
	}
}
