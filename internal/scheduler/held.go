package scheduler

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
)

const (
	// heldSuffix names the file beside a log that keeps the tasks that have succeeded
	// and wait for their turn to be printed. One slow task could otherwise cost a
	// stopped job all that came after it. Its records are the log's, with the output.
	heldSuffix = ".held"
	// maxHeldBytes is the most output that it keeps for a task.
	maxHeldBytes = 1 << 20
)

// readHeld follows the reading of the log itself.
func (o *opening) readHeld() error {
	path := o.path + heldSuffix
	// Opening a device or a pipe could block, or disturb its user.
	info, err := o.disk.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		err = errNoLog
	} else if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = o.loadHeld(path)
	}
	switch {
	case errors.Is(err, errNoLog) && o.plan.KeepOrder:
		return refuse("it needs %s for the tasks that wait for their turn, but that is another file, and was left alone; move it, or name another log", path)
	case errors.Is(err, errNoLog), errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENAMETOOLONG) && !o.plan.KeepOrder:
		if o.held != nil {
			_ = o.held.close()
		}
		o.held = nil
	case err != nil:
		return fmt.Errorf("in %s: %w", path, err)
	}
	return nil
}

func (o *opening) loadHeld(path string) error {
	file, err := o.disk.OpenFile(path, appending)
	if errors.Is(err, fs.ErrNotExist) && o.plan.KeepOrder {
		o.held, o.createdHeld, err = openJournal(o.disk, path)
	} else if err == nil {
		o.held = &journal{disk: o.disk, path: path, file: file}
	}
	if err != nil {
		return err
	}
	if err := o.checkUnshared(path, o.held); err != nil {
		return err
	}
	if same, _ := o.held.isAt(o.path); same {
		return errNoLog
	}
	o.inHeld, err = o.load(o.held, func(r record) { o.addSuccess(r, true) })
	return err
}

func (o *opening) prepareHeld() (err error) {
	if o.held == nil && o.plan.KeepOrder {
		o.held, _, err = openJournal(o.disk, o.path+heldSuffix)
	}
	if o.held == nil {
		return err
	}
	o.note(o.inHeld.notes(" of " + o.plan.Log + heldSuffix)...)
	return o.held.prepare(o.inHeld)
}

func (l *logFile) hold(t *task, output output, o Outcome) error {
	r := newRecord(l.plan, t, o)
	if err := r.addOutput(output); err != nil {
		return err
	}
	return l.write(l.held, r)
}

// addOutput may block.
func (r *record) addOutput(output output) error {
	for stream, into := range []*[]byte{Stdout: &r.Stdout, Stderr: &r.Stderr} {
		var text bytes.Buffer
		if _, err := output[stream].WriteTo(&text); err != nil {
			return err
		}
		*into = text.Bytes()
	}
	return nil
}

// hold saves a task that must wait for its turn, if it can be saved.
func (m *mapState) hold(t *task) {
	log, outcome, output := m.writer.log, m.outcomes[t.label.Task], t.output
	if t.held = log != nil && log.held != nil && outcome.Failure == nil && output.size() <= maxHeldBytes; !t.held {
		return
	}
	m.writer.enqueue(func() error { return log.hold(t, output, outcome) }, m.written)
}

// restore takes back a task that an earlier run has held.
func (m *mapState) restore(number int, r *record) {
	t := &task{label: Label{number, r.Line, r.Text, r.Key}, held: true, attempts: r.Attempts, host: r.Host, began: r.Start, took: r.took()}
	if number < len(m.keys) {
		t.label.Key = m.keys[number]
	}
	for stream, data := range [][]byte{Stdout: r.Stdout, Stderr: r.Stderr} {
		for chunk := range slices.Chunk(data, ChunkBytes) {
			m.spool.add(&t.output[stream], chunk, func() {})
		}
	}
	if m.setOutcome(number, r.outcome()); m.plan.KeepOrder {
		m.early[number] = t
	} else {
		m.publish(t)
	}
}
