// Package client is the user's end of a job that has a directory: it starts the job, adds hosts
// to it, shows it and stops it. All that goes through the directory, so the job depends on no
// client, and a client needs no connection to the job.
package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
)

// StatusNoHost is a client's exit status when the job has no host left, and is not over.
const StatusNoHost = 75

// lookInterval is how late a client may see news.
const lookInterval = 100 * time.Millisecond

// patienceLeases is how long a client waits for what may come back, as a member does.
const patienceLeases = 30

// An Error ends a client with a status other than that for bad usage.
type Error struct {
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Message }

// A watcher follows a job's coordinators, and never stands for one.
type watcher struct {
	job     *jobfiles.Job
	elector jobdir.Elector
	timing  jobdir.Timing
	view    jobdir.View
	// failing is how long the looks have failed, and unclaimed how long they have found no claim.
	failing, unclaimed time.Duration
	lookedAt           time.Time
	// absentLeases is how long to wait for a directory that is no longer there.
	absentLeases int
}

func newWatcher(j *jobfiles.Job) *watcher {
	return &watcher{job: j, timing: j.Timing(), absentLeases: 1, elector: jobdir.Elector{Dir: j.State, Timing: j.Timing(), Now: j.Clock()}}
}

// look fails once the directory has been out of reach for long.
func (w *watcher) look() (err error) {
	w.view, err = w.elector.Poll(jobdir.Intent{})
	// A long pause between two looks shows nothing of the job.
	watched := min(time.Since(w.lookedAt), w.timing.Interval())
	w.lookedAt = time.Now()
	if w.unclaimed += watched; w.view.Epoch > 0 {
		w.unclaimed = 0
	}
	if w.failing += watched; err == nil {
		w.failing = 0
	}
	patience := patienceLeases * w.timing.Lease
	if errors.Is(err, fs.ErrNotExist) {
		patience = time.Duration(w.absentLeases) * w.timing.Lease
	}
	if w.failing > patience {
		return &Error{coordinator.StatusFailed, fmt.Sprintf("cannot follow the job in %s: %v", w.job.Top, err)}
	}
	return nil
}

// settle looks until it is plain whether the job has a coordinator. That takes its next renewal,
// since the hosts' clocks need not agree.
func (w *watcher) settle() error {
	for {
		if err := w.look(); err != nil {
			return err
		}
		if v := w.view; v.Renewals > 0 || v.Outcome.Ended || v.Outcome.Released || w.vacant(min(w.timing.Term(), 2*time.Second)) {
			return nil
		}
		time.Sleep(lookInterval / 4)
	}
}

// vacant reports whether no coordinator has shown life for a time.
func (w *watcher) vacant(limit time.Duration) bool {
	return !w.view.Outcome.Ended && max(w.view.Silent, w.unclaimed) > limit
}

// deserted reports whether any host that is left would have taken over by now.
func (w *watcher) deserted() bool {
	if w.view.Outcome.Released {
		return w.vacant(w.timing.Term())
	}
	return w.vacant(2 * w.timing.Silence())
}

func (w *watcher) noHost() error {
	message := "the job has no host left, and is not over: " + w.cure()
	if trouble := w.view.Outcome.Trouble; trouble != "" {
		message = trouble + "; " + message
	}
	return &Error{StatusNoHost, message}
}

// cure says what can be done about a job without hosts.
func (w *watcher) cure() string {
	stops := func(r jobdir.Request) bool { return slices.Contains(control.EndSignals, os.Signal(r.Signal)) }
	if err := w.job.CheckAtHome(); err != nil {
		return err.Error()
	} else if slices.ContainsFunc(w.view.Requests, stops) {
		return fmt.Sprintf("it has been asked to stop, which ftrun --stop %s completes", w.job.Top)
	}
	return fmt.Sprintf("ftrun --join %[1]s goes on with it, and ftrun --stop %[1]s ends it", w.job.Top)
}

// awaitEnded lets the coordinator write its last file, before the user may remove them all.
func (w *watcher) awaitEnded() {
	for pause := time.Millisecond; !w.view.Outcome.Ended && pause < time.Second && w.look() == nil; pause *= 2 {
		if !w.view.Outcome.Ended {
			time.Sleep(pause)
		}
	}
}

func (w *watcher) status() jobfiles.Status { return w.job.ReadStatus(w.view.Epoch) }
