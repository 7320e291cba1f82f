package scheduler

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"github.com/ftrun/ftrun/internal/fsys"
)

// A logFile is a map's log, open for appending. All its functions may block.
type logFile struct {
	disk fsys.FS
	path string
	plan Plan
	// relaunched says that an earlier launch of this job may have had the log. Its host may be
	// dead or cut off, and still hold the lock.
	relaunched bool
	// A log is either main, or a stream such as a pipe, which is only written. held has
	// the tasks that wait for their turn, and may be nil.
	main, held *journal
	stream     fsys.File

	// successes holds what the log and then the file of held tasks had when they were
	// opened, and otherInputs says that some of it is from another list of inputs.
	successes   []success
	otherInputs bool
	// heldOthers says that the file of held tasks has some that are not this map's.
	heldOthers bool

	// syncMu keeps sync and close apart, and guards what follows. A failed sync is
	// final, since Linux reports lost writes only once.
	syncMu  sync.Mutex
	syncErr error
	closed  bool

	// notesMu guards notes, which the user is yet to see.
	notesMu sync.Mutex
	notes   []string
}

func (l *logFile) note(notes ...string) {
	l.notesMu.Lock()
	defer l.notesMu.Unlock()
	for _, note := range notes {
		if note != "" {
			l.notes = append(l.notes, fmt.Sprintf("log %s: %s", l.plan.Log, note))
		}
	}
}

// flushNotes passes on the notes so far. It does not block.
func (l *logFile) flushNotes(effects Effects) {
	l.notesMu.Lock()
	defer l.notesMu.Unlock()
	for _, note := range l.notes {
		effects.Warn(note)
	}
	l.notes = nil
}

func (l *logFile) write(to *journal, r record) error {
	line, _, err := r.encode()
	if err == nil && l.stream != nil {
		_, err = l.stream.Write(line)
	} else if err == nil {
		err = to.append(line)
	}
	return l.explain(err)
}

// sync may overlap the writing of records, and may follow close.
func (l *logFile) sync() error {
	l.syncMu.Lock()
	defer l.syncMu.Unlock()
	if !l.closed {
		l.syncJournal(l.main)
		l.syncJournal(l.held)
	}
	return l.explain(l.syncErr)
}

func (l *logFile) syncJournal(j *journal) {
	if j != nil {
		l.note(j.verify())
		l.syncErr = cmp.Or(l.syncErr, j.sync())
	}
}

// close removes the file of held tasks if the map is complete, but only once the log
// that replaces it is on the disk.
func (l *logFile) close(complete bool) error {
	l.syncMu.Lock()
	defer l.syncMu.Unlock()
	l.closed = true
	l.syncJournal(l.main)
	if complete && l.syncErr == nil && l.held != nil && !l.heldOthers {
		// The log has all its records, so the file does no harm if it stays.
		if err := l.held.remove(); err != nil {
			l.note(fmt.Sprintf("its %s file is no longer needed, but is left: %v", heldSuffix, err))
		}
	} else {
		l.syncJournal(l.held)
	}
	return l.explain(cmp.Or(l.syncErr, l.release()))
}

func (l *logFile) release() (err error) {
	if l.stream != nil {
		return l.stream.Close()
	}
	for _, j := range []*journal{l.held, l.main} {
		if j != nil {
			err = errors.Join(err, j.close())
		}
	}
	return err
}

func (l *logFile) explain(err error) error {
	if err != nil {
		return fmt.Errorf("cannot write log %s: %w", l.plan.Log, err)
	}
	return nil
}
