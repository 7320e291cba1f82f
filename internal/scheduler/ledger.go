package scheduler

import (
	"crypto/sha256"
	"fmt"
	"io"
	"path"
)

// A Ledger outlives the scheduler, in a job that has a directory. It takes a task's output and
// the record of its end in one step, so a later launch neither prints a task twice nor misses
// one. Its methods never block.
//
// Only a map that says which it is uses the ledger: by its log, or by being elastic. Two other
// maps may have the same inputs, and yet other results.
type Ledger interface {
	// Entries returns a map's entries, and whether it has been reset.
	Entries(name string) (entries [][]byte, found bool)
	// Reset replaces a map's entries. The channel says when no later launch can miss them, or
	// any call before. For a coordinator that has a successor, that time never comes.
	Reset(name string, entries [][]byte) <-chan error
	// Commit adds an entry, and prints the blocks with it. The channel says how that went.
	Commit(name string, entry []byte, stdout, stderr io.WriterTo) <-chan error
}

// An entry is one of these letters, and then a record as the log has it.
const (
	// published has been printed, and belongs in the log.
	published = 'p'
	// waiting has ended, and waits for its turn. The record holds its output.
	waiting = 'w'
	// inherited was in the log when the job first opened that.
	inherited = 'i'
	// killer has not ended, and a rank has died in it. That may have ended the launch too.
	killer = 'k'
)

// noMap is a name whose reset changes nothing.
const noMap = ""

// maxWaitingBytes is the most output that a waiting task's entry holds.
const maxWaitingBytes = 8 << 20

func newEntry(kind byte, r record) []byte {
	// A record holds nothing that JSON cannot.
	line, _, _ := r.encode()
	return append([]byte{kind}, line[:len(line)-1]...)
}

// function leaves out where the program was built, which may differ between hosts.
func (p Plan) function() string { return path.Base(p.Function) }

// ledgerName returns the empty string for a map that does not use the ledger.
func (j *job) ledgerName(p Plan) string {
	if j.Ledger == nil || p.DryRun || p.Log == "" && !p.Elastic {
		return ""
	}
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %q", p.Log, p.Inputs, p.Params, p.Type, p.function())))[:digestLength]
}

// recall takes up what earlier launches have done, unless this one has had the map before. Then
// its log decides, as in any job.
func (m *mapState) recall() {
	if m.ledgerName = m.job.ledgerName(m.plan); m.ledgerName != "" && !m.recalled[m.ledgerName] {
		m.recalled[m.ledgerName] = true
		m.earlier, m.relaunched = m.Ledger.Entries(m.ledgerName)
	}
}

// replay goes on from the ledger. The log has no say, since it may show a task whose output was
// lost with a host. It gets the records that it lacks.
func (m *mapState) replay(log *logFile) error {
	logged := map[int]bool{}
	if log != nil {
		for _, s := range log.successes {
			logged[s.task] = logged[s.task] || s.inputs == m.plan.Inputs && s.held == nil
		}
		log.successes, log.heldOthers = nil, log.otherInputs
		// The earlier launch's reset may still be on its way, and must come before the log's records.
		m.awaitLedger(m.Ledger.Reset(noMap, nil))
	}
	m.queued = map[int]bool{}
	held, suspects := map[int]*record{}, map[int]*task{}
	for _, entry := range m.earlier {
		r, sound := parseRecord(entry[min(1, len(entry)):])
		switch {
		case !sound || r.Task < 0 || r.Task >= m.plan.Tasks:
			return fmt.Errorf("the job's journal has an entry that is none of this map's: %.200q", entry)
		case entry[0] == killer:
			if suspects[r.Task] == nil {
				suspects[r.Task] = &task{label: Label{Task: r.Task}}
			}
			suspects[r.Task].crashes, suspects[r.Task].attempts = suspects[r.Task].crashes+1, r.Attempts
		case entry[0] == waiting:
			held[r.Task] = &r
		case !m.finished[r.Task]:
			m.setOutcome(r.Task, r.outcome())
			if entry[0] == published {
				m.count(r.Task)
				if r.Outcome == OK && log != nil && log.main != nil && !logged[r.Task] {
					m.writer.step(func() error { return m.writer.record(log, r) }, m.written)
				}
			}
		}
	}
	for number := range m.plan.Tasks {
		if r := held[number]; r != nil && !m.finished[number] {
			m.restore(number, r)
			m.count(number)
		} else if t := suspects[number]; t != nil && !m.finished[number] {
			m.queued[number] = true
			m.requeue(t)
		}
	}
	if m.earlier = nil; m.succeeded+m.failed > 0 {
		m.warn("going on with " + countTasks(m.succeeded, m.failed, m.plan.Tasks))
	}
	return nil
}

// count enters a task that an earlier launch has ended, as though this one had.
func (m *mapState) count(number int) {
	if failure := m.outcomes[number].Failure; failure != nil {
		m.failures[number] = failure
		m.tally.failed++
	} else {
		m.tally.succeeded++
	}
}

// resetLedger comes before all the map's other entries, and all its records in the log. So a
// later launch can tell those from what the log had before.
func (m *mapState) resetLedger(entries [][]byte) {
	if m.ledgerName != "" {
		m.awaitLedger(m.Ledger.Reset(m.ledgerName, entries))
	}
}

// awaitLedger holds the log's next records back until the ledger has answered.
func (m *mapState) awaitLedger(answer <-chan error) {
	m.writer.enqueue(func() error { return <-answer }, m.written)
}

// commit is logWriter.publish for a map that uses the ledger.
func (m *mapState) commit(t *task, outcome Outcome, done func(error)) {
	r, log := newRecord(m.plan, t, outcome), m.writer.log
	committed := m.Ledger.Commit(m.ledgerName, newEntry(published, r), t.output[Stdout], t.output[Stderr])
	m.writer.enqueue(func() error {
		if err := <-committed; err != nil {
			return fmt.Errorf("cannot write the output of %s: %w", t.label, err)
		}
		return m.writer.record(log, r)
	}, done)
}

// record is for a step of the writer. The log may be nil.
func (w *logWriter) record(log *logFile, r record) error {
	if log == nil || w.err != nil {
		return nil
	}
	return log.write(log.main, r)
}

// commitCrash keeps a task from ending one launch after another.
func (m *mapState) commitCrash(t *task) {
	if m.ledgerName != "" {
		r := newRecord(m.plan, t, Outcome{Failure: &Failure{Kind: Crashed, Status: statusNone}})
		m.awaitLedger(m.Ledger.Commit(m.ledgerName, newEntry(killer, r), nil, nil))
	}
}

// commitWaiting keeps a task that must wait for its turn from running again in a later launch.
func (m *mapState) commitWaiting(t *task) {
	if m.ledgerName == "" || t.output.size() > maxWaitingBytes {
		return
	}
	r, output := newRecord(m.plan, t, m.outcomes[t.label.Task]), t.output
	var err error
	m.writer.enqueue(func() error { err = r.addOutput(output); return err }, func(error) {
		// If its turn has come meanwhile, it has its entry already.
		if err == nil && m.stage == assigning && m.early[t.label.Task] == t {
			m.awaitLedger(m.Ledger.Commit(m.ledgerName, newEntry(waiting, r), nil, nil))
		}
		m.written(err)
	})
}
