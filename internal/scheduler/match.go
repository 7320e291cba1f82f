package scheduler

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// A Key identifies a task of a map with Plan.ByName, wherever it stands among the inputs.
// It is a stored format: a digest of the task's name, and how many tasks before it have
// that name too.
type Key string

// KeyOf returns the key of a task that has this many namesakes before it.
func KeyOf(name string, earlier int) Key {
	sum := sha256.Sum256([]byte(name))
	return Key(fmt.Sprintf("%x-%d", sum[:12], earlier))
}

// KeysPerRequest keeps Request.Keys well within a message.
const KeysPerRequest = 1 << 15

// A success is what a map needs of a record that says "ok".
type success struct {
	task int
	// inputs is the digest of the list in which task is an index.
	inputs string
	key    Key
	result []byte
	// run is set only with Plan.ByName.
	run run
	// held is the whole record, if its output has yet to be printed.
	held *record
}

// A run is one attempt. Its fields stay the same when a held task is logged.
type run struct {
	text, host string
	start      time.Time
	seconds    float64
}

func (l *logFile) addSuccess(r record, held bool) {
	if r.Outcome != OK {
		return
	}
	s := success{task: r.Task, inputs: r.Inputs, key: r.Key, result: r.Result}
	l.otherInputs = l.otherInputs || r.Inputs != l.plan.Inputs
	if l.plan.ByName {
		s.run = run{r.Text, r.Host, r.Start.UTC(), r.Seconds}
	}
	if held {
		s.held = &r
	}
	l.successes = append(l.successes, s)
}

// askForKeys has a live rank send the next keys, or resumes if none is lacking.
func (m *mapState) askForKeys() {
	if !m.writer.log.otherInputs || m.relaunched || len(m.keys) >= m.plan.Tasks {
		m.keySource = nil
		m.resume(m.writer.log)
	} else if i := slices.IndexFunc(m.workers, func(w *worker) bool { return w.slots > 0 }); i >= 0 {
		m.keySource = m.workers[i]
		m.reply(m.keySource.rank, Reply{KeysFrom: new(len(m.keys))})
	}
}

// match gives each success to the task that it is of, and returns those of no task.
// A task gets at most one, and a printed one rather than a held one.
func (m *mapState) match(successes []success, give func(task int, s success)) (unmatched []success) {
	taskOf := make(map[Key]int, len(m.keys))
	for task, key := range m.keys {
		taskOf[key] = task
	}
	var keyless []success
	for _, s := range withoutRepeats(successes) {
		task, found := taskOf[s.key]
		if s.inputs == m.plan.Inputs {
			task, found = s.task, true
		}
		switch {
		case found && !m.finished[task]:
			give(task, s)
		case found:
		case s.key == "":
			keyless = append(keyless, s)
		default:
			unmatched = append(unmatched, s)
		}
	}
	// A record without a key has only its text, which JSON or its length may have altered.
	// It stands for the first task of that name that has no other record.
	earlier := map[string]int{}
	for _, s := range keyless {
		name := s.run.text
		task, found := taskOf[KeyOf(name, earlier[name])]
		for ; found && m.finished[task]; task, found = taskOf[KeyOf(name, earlier[name])] {
			earlier[name]++
		}
		if found && len(name) < MaxTextBytes && !strings.ContainsRune(name, utf8.RuneError) {
			give(task, s)
		} else {
			unmatched = append(unmatched, s)
		}
	}
	return unmatched
}

// withoutRepeats keeps the last record of each task, and no held one that has been printed since.
func withoutRepeats(successes []success) (kept []success) {
	type place struct {
		inputs string
		task   int
	}
	// A held task may have been printed by a job that had it in another place.
	printed := map[run]bool{}
	for _, s := range successes {
		if s.held != nil && s.run != (run{}) {
			printed[s.run] = false
		}
	}
	indexOf := map[place]int{}
	for _, s := range successes {
		if _, held := printed[s.run]; held && s.held == nil {
			printed[s.run] = true
		}
		switch i, repeat := indexOf[place{s.inputs, s.task}]; {
		case s.held != nil && (repeat || printed[s.run]):
		case repeat:
			kept[i] = s
		default:
			indexOf[place{s.inputs, s.task}], kept = len(kept), append(kept, s)
		}
	}
	return kept
}
