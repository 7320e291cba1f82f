package scheduler

import (
	"fmt"
	"maps"
	"slices"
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
	tally    *tally
}

// openLog decides what an earlier use of the log by this job means, and opens it.
//
// Recovery calls a map again, and the results so far still hold if it is the same map.
// Without a crash, it is another map, whose Run may differ though its inputs do not.
func (m *mapState) openLog() {
	path, plan := m.path(m.plan.Log), m.plan
	if err := m.takeLog(path); err != nil {
		m.end(err)
		return
	}
	last, again := m.logs[path]
	if again = again && !plan.DryRun; again {
		if _, _, rivals := plan.Lineage.Rivals(last.plan.Lineage); rivals {
			m.end(fmt.Errorf("log %s has been used by %s; each team needs its own log", plan.Log, last.plan.Team))
			return
		}
		if plan.Recoveries == 0 {
			m.end(fmt.Errorf("log %s already serves another map of this job; give each its own", plan.Log))
			return
		}
		// With no new crash it may be either: a program may look only after the map whether
		// an earlier call has absorbed one. Running all tasks is right in both cases.
		repeat := plan.Recoveries > last.plan.Recoveries && plan.Function == last.plan.Function &&
			plan.Inputs == last.plan.Inputs && plan.Params == last.plan.Params && plan.Type == last.plan.Type
		if plan.Restart = !repeat; repeat {
			m.failures = last.failures
			m.tally = last.tally
		}
	}
	plan.Restart = plan.Restart && !m.relaunched
	m.tryLog(path, plan, again, 0)
}

// takeLog makes this map the only one that has the log at path. The map that had it may
// still be writing, so this one's steps come after that one's.
func (m *mapState) takeLog(path string) error {
	if i := slices.IndexFunc(m.maps, func(other *mapState) bool { return other.logPath == path }); i >= 0 {
		earlier := m.maps[i]
		switch {
		case earlier.stage == over || earlier.plan.DryRun:
		case m.plan.DryRun:
			// It only reads.
			return nil
		default:
			return fmt.Errorf("log %s is in use by %s; each team needs its own log", m.plan.Log, earlier.plan.Team)
		}
		m.writer.last, earlier.logPath = earlier.writer.last, ""
	}
	m.logPath = path
	return nil
}

// tryLog pauses as fsys.Retry does, but by Effects.After, which a simulation orders.
func (m *mapState) tryLog(path string, plan Plan, again bool, tries int) {
	if m.Leased != nil && !m.Leased() {
		const leasePause = 100 * time.Millisecond
		m.whileLoading(leasePause, func() { m.tryLog(path, plan, again, tries) })
		return
	}
	outputs := m.Outputs(path)
	// The writer has the log at once, so that it can queue the closing if the map ends now.
	log := &logFile{disk: m.Disk, path: path, plan: plan, relaunched: m.relaunched || m.TakenOver}
	m.writer.log = log
	var transient bool
	var err error
	m.writer.step(func() error {
		transient, err = log.open(outputs, again)
		return nil
	}, func(error) {
		pause, retry := fsys.Pause(tries)
		switch {
		case m.stage != loading:
		case err == nil:
			if !plan.DryRun {
				m.logs[path] = logUse{plan, m.failures, m.tally}
			}
			m.askForKeys()
		case transient && retry:
			m.whileLoading(pause, func() { m.tryLog(path, plan, again, tries+1) })
		default:
			m.end(fmt.Errorf("log %s: %w", plan.Log, err))
		}
	})
}

// whileLoading runs f after a pause, unless the map has ended by then.
func (m *mapState) whileLoading(pause time.Duration, f func()) {
	m.effects.After(pause, func() {
		if m.stage == loading {
			f()
		}
	})
}

func (m *mapState) resume(log *logFile) {
	log.flushNotes(m.effects)
	if m.plan.DryRun {
		m.writer.log = nil
	}
	if m.relaunched {
		m.syncLater(log)
		m.relaunch(log)
		return
	}
	var entries [][]byte
	var restore []func()
	unmatched := m.match(log.successes, func(number int, s success) {
		kind, r := byte(inherited), record{Outcome: OK, Result: s.result}
		if s.held == nil || m.plan.DryRun {
			m.setOutcome(number, r.outcome())
		} else {
			// Restoring may publish the task, which must come after the ledger's reset.
			kind, r, m.finished[number] = waiting, *s.held, true
			restore = append(restore, func() { m.restore(number, s.held) })
		}
		if r.Task, r.Inputs = number, m.plan.Inputs; m.ledgerName != "" {
			entries = append(entries, newEntry(kind, r))
		}
	})
	for _, number := range slices.Sorted(maps.Keys(m.failures)) {
		if outcome := (Outcome{Failure: m.failures[number]}); !m.finished[number] {
			m.setOutcome(number, outcome)
			entries = append(entries, newEntry(published, newRecord(m.plan, &task{label: Label{Task: number}}, outcome)))
		}
	}
	m.resetLedger(entries)
	for _, f := range restore {
		f()
	}
	log.heldOthers = slices.ContainsFunc(unmatched, func(s success) bool { return s.held != nil })
	if log.successes, m.keys = nil, nil; unmatched != nil {
		m.effects.Warn(fmt.Sprintf("log %s: resuming with %d of %d done, leaving aside %s now changed or gone", m.plan.Log, m.succeeded, m.plan.Tasks, count(len(unmatched), "finished task")))
	} else if m.succeeded > 0 {
		m.effects.Warn(fmt.Sprintf("log %s: resuming with %d of %d done", m.plan.Log, m.succeeded, m.plan.Tasks))
	}
	m.syncLater(log)
	m.begin()
}

// syncLater works beside the log writer, so that a slow disk holds up no record, and a
// slow reader of the output holds up no sync.
func (m *mapState) syncLater(log *logFile) {
	m.effects.After(syncInterval, func() {
		if m.stage != assigning {
			return
		}
		m.effects.Go(log.sync, func(err error) {
			if log.flushNotes(m.effects); err != nil {
				m.end(err)
			}
			m.syncLater(log)
		})
	})
}
