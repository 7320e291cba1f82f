package scheduler

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"syscall"
)

// A refusalError is the result of reading a file, and not a failure to read it.
type refusalError struct{ error }

func refuse(format string, args ...any) error { return refusalError{fmt.Errorf(format, args...)} }

// isTransient reports whether another try may succeed.
func isTransient(err error) bool {
	if _, refused := errors.AsType[refusalError](err); refused {
		return false
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case syscall.ENOTDIR, syscall.EISDIR, syscall.ELOOP, syscall.ENAMETOOLONG, syscall.EROFS, syscall.ENXIO:
		return false
	default:
		return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission)
	}
}

// An opening is one try at opening a log. It reads all that it needs before it
// changes anything.
type opening struct {
	*logFile
	// outputs are the job's other files, and again says that it has had this one open.
	outputs []Output
	again   bool
	// created and createdHeld say that there was no such file, and fresh that no
	// earlier record counts.
	created, createdHeld, fresh bool
	inMain, inHeld              scanResult
}

// open also says whether its error came before any file was changed, and is transient.
// After an error no file is open, so close does nothing.
func (l *logFile) open(outputs []Output, again bool) (transient bool, err error) {
	o := opening{logFile: l, outputs: outputs, again: again}
	if l.plan.DryRun {
		err = o.peek()
		return err != nil && isTransient(err), err
	}
	if err = o.read(); err == nil {
		err = o.prepare()
	} else {
		if o.createdHeld && o.held != nil {
			_ = o.held.remove()
		}
		// An empty log, left behind, would revive the held tasks of one that was deleted.
		if o.created && o.inMain.empty() {
			_ = o.disk.Remove(o.main.target())
		}
		transient = isTransient(err)
	}
	if err != nil {
		_ = o.release()
		l.main, l.held, l.stream = nil, nil, nil
	}
	return transient, err
}

func (o *opening) read() error {
	info, err := o.disk.Stat(o.path)
	if err == nil && !info.Mode().IsRegular() {
		flags := os.O_WRONLY | os.O_APPEND
		if o.again {
			// The reader of a named pipe may have left when it was closed.
			flags |= syscall.O_NONBLOCK
		}
		o.stream, err = o.disk.OpenFile(o.path, flags)
		return err
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if o.created, err = o.take(); err != nil {
		return err
	}
	o.fresh = o.plan.Restart || o.created
	if err := o.checkUnshared(o.path, o.main); err != nil {
		return err
	}
	o.inMain, err = o.load(o.main, func(r record) { o.addSuccess(r, false) })
	if err != nil {
		return err
	}
	return o.readHeld()
}

// peek reads the log of a dry run. It takes no lock, since it writes nothing.
func (o *opening) peek() error {
	for _, path := range []string{o.path, o.path + heldSuffix} {
		if info, err := o.disk.Stat(path); o.plan.Restart || err == nil && !info.Mode().IsRegular() {
			return nil
		}
		file, err := o.disk.OpenFile(path, os.O_RDONLY)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENAMETOOLONG) {
			return nil
		} else if err != nil {
			return err
		}
		_, err = o.load(&journal{file: file}, func(r record) { o.addSuccess(r, path != o.path) })
		if _ = file.Close(); err != nil && (path == o.path || !errors.Is(err, errNoLog)) {
			return err
		}
	}
	return nil
}

// take opens and locks the log. Its lock covers the file of held tasks too.
func (o *opening) take() (created bool, err error) {
	if o.main, created, err = openJournal(o.disk, o.path); err != nil {
		return false, err
	}
	if o.main.lock() != nil && !o.relaunched {
		return false, lockedError(o.main.target())
	}
	// The job that had the lock may have set the file aside since it was opened.
	if inPlace, err := o.main.isAt(o.path); err == nil && !inPlace {
		return false, errors.New("another job is replacing it")
	}
	return created, nil
}

// lockedError gives a cure that works because a lock belongs to a file, not to its name.
func lockedError(path string) error {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
	return fmt.Errorf("another job is writing it, or a host that died still holds its lock, which NFS keeps for about 90 s or until that host is back. "+
		"If no such job is running, replace the log with a copy, which has no lock, and start again: cp -p %[1]s %[2]s && mv %[2]s %[1]s", quote(path), quote(path+".unlocked"))
}

// checkUnshared refuses a file that the job's other output would overwrite. A name
// such as /dev/stdout asks for just that mixture.
func (o *opening) checkUnshared(path string, j *journal) error {
	if strings.HasPrefix(path, "/dev/std") || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/") {
		return nil
	}
	for _, output := range o.outputs {
		if same, _ := j.isAt(output.Path); same {
			return refuse("%s is also the job's %s; give each its own file", path, output.Use)
		}
	}
	return nil
}

// load passes a file's records to use. For a fresh log it only finds out whether the
// file is ftrun's, which one record shows.
func (o *opening) load(j *journal, use func(record)) (scanResult, error) {
	enough := errors.New("the file is a log")
	s, err := scan(j.file, func(r record) error {
		if o.fresh {
			return enough
		}
		err := o.check(r)
		if err == nil {
			use(r)
		}
		return err
	})
	if errors.Is(err, enough) {
		return scanResult{sound: 1}, nil
	}
	return s, err
}

func (o *opening) check(r record) error {
	switch {
	case r.Version > logVersion:
		return refuse("it has version %d, and this ftrun reads versions up to %d; use a later ftrun, or start a new log", r.Version, logVersion)
	case r.Inputs != o.plan.Inputs && !o.plan.ByName, r.Inputs == o.plan.Inputs && (r.Task < 0 || r.Task >= o.plan.Tasks):
		return refuse("it is from a run with other inputs, and none may be changed, added or moved; restore those, or start a new log")
	case r.Params != o.plan.Params:
		return refuse("it is from a run with parameters %q, not %q; restore those, or start a new log", r.Params, o.plan.Params)
	case r.Type != o.plan.Type:
		return refuse("it holds results of another type; start a new log")
	}
	return nil
}

// prepare sets aside what does not count, and readies the files for appending. A file
// of zeros goes aside too, since nothing shows whether it is ftrun's to truncate.
func (o *opening) prepare() (err error) {
	if o.stream != nil {
		return nil
	}
	moveHeld := o.fresh && !o.inHeld.empty() || o.inHeld.zeros
	moveLog := o.fresh && (moveHeld || !o.inMain.empty()) || o.inMain.zeros
	if moveHeld {
		_ = o.held.close()
		o.held, o.inHeld = nil, scanResult{}
	}
	if moveLog || moveHeld {
		note, err := o.setAside(moveLog, moveHeld)
		if err != nil {
			return err
		}
		if o.fresh {
			note = "starting afresh; " + note
		} else {
			note = "a file holds only zeros, as it may after a power cut; " + note
		}
		o.note(note)
	}
	if moveLog {
		old := o.main
		defer func() { _ = old.close() }()
		o.inMain = scanResult{}
		if _, err := o.take(); err != nil {
			return err
		}
	}
	o.note(o.inMain.notes("")...)
	if err := o.main.prepare(o.inMain); err != nil {
		return err
	}
	return o.prepareHeld()
}

var recordHead = regexp.MustCompile(`(?m)^\{"version":\d+,"task":\d+,"(line|text)":`)

// IsLog reports whether the first bytes of a file show it to be a map's log.
func IsLog(start []byte) bool { return recordHead.Match(start) }
