package job

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

const (
	// statusSaved is the status of a rank that stops on request, with its work saved.
	statusSaved = 75
	// hostSpread is how far apart the hosts may get a scheduler's SIGTERM.
	hostSpread = time.Second
)

// Grace is how long processes get before SIGKILL.
type Grace struct {
	// Term counts from a SIGTERM. It may have to ask the scheduler, and wait.
	Term func() time.Duration
	// Saving counts from the first rank that stops with its work saved, and Usual
	// from any other end of the job.
	Saving, Usual time.Duration
	// Leftovers is for what the ranks leave running, and counts from the last rank's end.
	Leftovers time.Duration
}

// terminations are the SIGTERMs that agents got. On every host, they cancel the
// job. On some, they are the end of those hosts, which the job may survive.
type terminations struct {
	hosts map[*host]bool
	// postponed holds what a host said while it was open which of the two it is.
	postponed map[*host][]func()
}

func (j *job) hostTerminated(h *host) {
	t := &j.terminations
	t.hosts[h], t.postponed[h] = true, nil
	if !slices.ContainsFunc(j.hosts, func(h *host) bool { return h.state == hostRunning && !t.hosts[h] }) {
		j.cancel(syscall.SIGTERM, "ending the job on SIGTERM to its hosts")
	}
	if j.ending.cancelled {
		j.catchUp(h)
		return
	}
	j.after(hostSpread, func() {
		if j.ending.failure == nil {
			j.log.Warn().Str("host", h.Name).Msgf("host %s got SIGTERM, so its ranks are ending", h.Name)
		}
		j.catchUp(h)
	})
	j.afterGrace(j.orSaving(j.Grace.Term), func(time.Duration) {
		if !j.ending.cancelled {
			h.outbox.Send(link.ToAgent{Stop: syscall.SIGKILL})
			h.outbox.Send(link.ToAgent{Sweep: true})
		}
	})
}

// postpone reports whether it keeps do for when the host's fate is known.
func (j *job) postpone(h *host, do func()) bool {
	waiting, open := j.terminations.postponed[h]
	if open {
		j.terminations.postponed[h] = append(waiting, do)
	}
	return open
}

func (j *job) catchUp(h *host) {
	waiting := j.terminations.postponed[h]
	delete(j.terminations.postponed, h)
	for _, do := range waiting {
		do()
	}
}

// cancel ends the job for a signal, to the launcher or to every agent.
func (j *job) cancel(signal syscall.Signal, message string) {
	e := &j.ending
	if e.cancelled {
		return
	}
	// A rank may have answered the same signal first.
	early := e.failure
	if e.cancelled = true; early != nil && early.rank != nil && !e.logged && !e.concluded {
		e.failure = nil
	}
	replaced := j.setFailure(failure{status: statusSignal + int(signal), message: message})
	if signal == syscall.SIGTERM {
		j.hurry(j.orSaving(j.Grace.Term), true)
	} else {
		j.hurry(j.orSaving(fixed(j.Grace.Usual)), false)
	}
	if replaced && early != nil {
		j.logLastWord(*early)
	}
	for h := range j.terminations.postponed {
		j.catchUp(h)
	}
}

// logLastWord shows how a save went. One rank speaks for all that have its status.
func (j *job) logLastWord(f failure) {
	if e := &j.ending; !slices.Contains(e.lastWords, f.status) {
		e.lastWords = append(e.lastWords, f.status)
		j.logEntry(j.log.Warn(), f)
	}
}

func fixed(grace time.Duration) func() time.Duration { return func() time.Duration { return grace } }

// orSaving lengthens a grace for ranks that will answer SIGTERM with a checkpoint.
func (j *job) orSaving(grace func() time.Duration) func() time.Duration {
	if !j.files.checkpoints.SavesOnTerm() {
		return grace
	}
	return func() time.Duration { return max(grace(), j.Grace.Saving) }
}

func (j *job) afterGrace(grace func() time.Duration, do func(length time.Duration)) {
	began := time.Now()
	go func() {
		length := grace()
		j.after(length-time.Since(began), func() { do(length) })
	}()
}

// terminate gives the ranks SIGTERM, once, and SIGKILL when every grace that was
// granted has run out.
func (j *job) terminate(grace func() time.Duration, echo bool) {
	e := &j.ending
	if e.signal == 0 {
		e.signal = syscall.SIGTERM
		j.broadcast(link.ToAgent{Stop: syscall.SIGTERM, Echo: echo})
		// Most ranks die of the signal, and need no news of each other.
		j.holdNews(2 * lastOutput)
	}
	e.graces++
	j.afterGrace(grace, func(length time.Duration) {
		if e.graces--; e.graces > 0 {
			return
		}
		var slow []int
		for _, r := range j.ranks {
			if !r.gone && r.pid != 0 {
				slow = append(slow, r.number)
			}
		}
		if slow != nil && e.signal != syscall.SIGKILL && !e.concluded && length > 0 && !e.failure.quiet {
			j.logFailure()
			j.log.Warn().Ints("ranks", slow).Msgf("killing %s, still running after %v (see --grace)", rankList(slow), length)
		}
		j.killRanks()
	})
}

func (j *job) killRanks() {
	e := &j.ending
	if e.signal != syscall.SIGKILL {
		e.signal = syscall.SIGKILL
		j.broadcast(link.ToAgent{Stop: syscall.SIGKILL})
	}
	if !e.hurried {
		j.sweepLater()
		return
	}
	j.broadcast(link.ToAgent{Sweep: true})
	j.after(abandonAfter, func() {
		if e.abandoned = true; e.concluded {
			j.finish()
		}
	})
}

// hurry ends the job after a grace, even if leftovers, a host or a reader hold it up.
func (j *job) hurry(grace func() time.Duration, echo bool) {
	j.ending.hurried = true
	j.logFailure()
	j.terminate(grace, echo)
}

func (j *job) sweepLater() {
	j.after(j.Grace.Leftovers, func() { j.broadcast(link.ToAgent{Sweep: true}) })
}

func (j *job) logKilledLeftovers() {
	if names := j.ending.killed; names != nil {
		slices.Sort(names)
		names = slices.Compact(names)
		j.log.Warn().Strs("programs", names).Msgf("killed what the ranks left running: %s (see --grace)", programList(names))
	}
}

func programList(names []string) string { return printable(strings.Join(names, ", ")) }

// aborted takes a rank's own word that it has failed.
func (j *job) aborted(r *rank, status int, cause, stack string) {
	verb := "failed"
	if status == statusSaved {
		verb = "stopped"
	}
	f := failure{rank: r, status: status, message: fmt.Sprintf("%s %s: %s", j.name(r), verb, cause), stack: stack}
	switch {
	case j.postpone(r.host, func() { j.aborted(r, status, cause, stack) }):
		return
	case j.ending.cancelled:
		j.logLastWord(f)
	case j.terminations.hosts[r.host] && j.ending.failure == nil:
		// Its end will count as a crash, like that of the host's other ranks.
		j.log.Debug().Int("rank", r.number).Msg(f.message)
		return
	default:
		j.fail(f)
	}
	// Those that have returned need not wait for this rank's own clean-up.
	if r.stage == joined && !r.gone {
		j.advance(r, returned)
	}
}
