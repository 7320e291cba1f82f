package scheduler

import (
	"errors"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
)

// syncInterval bounds what a power cut takes from a log, and what syncing costs.
const syncInterval = time.Second

// A logUse is the last map of this job that opened a log.
type logUse struct {
	plan Plan
	// failures holds the tasks that it gave up. The log has them too, but another job
	// is to try them again, and this one is not.
	failures map[int]*Failure
}

// openLog decides what an earlier use of the log by this job means, and opens it.
//
// Recovery calls a map again, and the results so far still hold if it is the same map.
// Without a crash, it is another map, whose Run may differ though its inputs do not.
func (f *farm) openLog() {
	path, plan := f.scheduler.path(f.plan.Log), f.plan
	last, again := f.scheduler.logs[path]
	if again {
		if plan.Recoveries == 0 {
			f.end(fmt.Errorf("log %s already serves another map of this job; give each its own", plan.Log))
			return
		}
		// With no new crash it may be either: a program may look only after the map whether
		// an earlier call has absorbed one. Running all tasks is right in both cases.
		repeat := plan.Recoveries > last.plan.Recoveries && plan.Function == last.plan.Function &&
			plan.Inputs == last.plan.Inputs && plan.Params == last.plan.Params && plan.Type == last.plan.Type
		if plan.Restart = !repeat; repeat {
			f.failures = last.failures
		}
	}
	f.tryLog(path, plan, again, 0)
}

// tryLog pauses as fsys.Retry does, but by the effects's timer, which a simulation orders.
func (f *farm) tryLog(path string, plan Plan, again bool, tries int) {
	disk, outputs := f.scheduler.config.Disk, f.scheduler.config.Outputs(path)
	var log *logFile
	var err error
	f.scribe.step(func() error {
		log, err = openLog(disk, path, plan, outputs, again)
		return nil
	}, func(error) {
		_, passing := errors.AsType[passingError](err)
		pause, retry := fsys.Pause(tries)
		switch {
		case err == nil:
			if f.scribe.log = log; f.stage != loading {
				f.scribe.close(false, func(error) {})
				return
			}
			f.scheduler.logs[path] = logUse{plan, f.failures}
			f.resume(log)
		case passing && retry && f.stage == loading:
			f.effects.After(pause, func() {
				if f.stage == loading {
					f.tryLog(path, plan, again, tries+1)
				}
			})
		default:
			f.end(fmt.Errorf("log %s: %w", plan.Log, err))
		}
	})
}

func (f *farm) resume(log *logFile) {
	log.tell(f.effects)
	for number, value := range log.results {
		f.outcomes[number].Value, f.settled[number] = value, true
	}
	f.succeeded, log.results = len(log.results), nil
	for _, r := range log.waiting {
		f.restore(r)
	}
	for number, failure := range f.failures {
		if !f.settled[number] {
			f.outcomes[number].Failure, f.settled[number] = failure, true
			f.failed++
		}
	}
	if log.waiting = nil; f.succeeded > 0 {
		f.effects.Warn(fmt.Sprintf("log %s: resuming with %d of %d done", f.plan.Log, f.succeeded, f.plan.Tasks))
	}
	f.syncLater(log)
	f.begin()
}

// syncLater works beside the scribe, so that a slow disk holds up no record, and a
// slow reader of the output holds up no sync.
func (f *farm) syncLater(log *logFile) {
	f.effects.After(syncInterval, func() {
		if f.stage != dealing {
			return
		}
		f.effects.Go(log.sync, func(err error) {
			if log.tell(f.effects); err != nil {
				f.end(err)
			}
			f.syncLater(log)
		})
	})
}
