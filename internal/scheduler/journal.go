package scheduler

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/ftrun/ftrun/internal/fsys"
)

const appending = os.O_RDWR | os.O_APPEND

// A journal is a regular file that records are appended to: a log, or its file of
// held tasks. All its methods may block. Only append may overlap another.
type journal struct {
	disk fsys.FS
	path string
	// named says that the file's directory entry has been synced. unlinked says that the
	// file has lost its name for good, and that the user has been told.
	named, unlinked bool

	// mu guards what follows. It is not held during a sync, so records go on meanwhile.
	mu   sync.Mutex
	file fsys.File
	// size is what the file should hold, and synced how much of that is on the disk.
	size, synced int64
}

// openJournal reports whether it has created the file. It asks the server itself,
// where Stat may answer "not found" from a cache.
func openJournal(disk fsys.FS, path string) (j *journal, created bool, err error) {
	file, err := disk.OpenFile(path, appending|os.O_CREATE|os.O_EXCL)
	if created = err == nil; errors.Is(err, fs.ErrExist) {
		if file, err = disk.OpenFile(path, appending); errors.Is(err, fs.ErrNotExist) {
			// Either a symbolic link leads to no file yet, or the answer was stale.
			if file, err = disk.OpenFile(path, appending|os.O_CREATE); err == nil {
				info, statErr := file.Stat()
				created = statErr == nil && info.Size() == 0
			}
		}
	}
	if err != nil {
		return nil, false, err
	}
	return &journal{disk: disk, path: path, file: file}, created, nil
}

var errLocked = errors.New("the file is locked")

// lock takes the file for this job alone, where the file system has locks.
func (j *journal) lock() error {
	if err := j.file.Flock(syscall.LOCK_EX | syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) || errors.Is(err, syscall.EINTR) {
		return errLocked
	}
	return nil
}

// isAt reports whether path leads to the file.
func (j *journal) isAt(path string) (bool, error) {
	there, err := j.disk.Stat(path)
	if err != nil {
		return false, err
	}
	own, err := j.file.Stat()
	return err == nil && fsys.SameFile(own, there), err
}

// target is the path without symbolic links.
func (j *journal) target() string {
	target, err := j.disk.EvalSymlinks(j.path)
	if err != nil {
		return j.path
	}
	return target
}

// prepare makes the next record start a line.
func (j *journal) prepare(s scanResult) error {
	if j.size = s.end; s.torn != 0 {
		if err := j.file.Truncate(s.end); err != nil {
			return err
		}
	}
	if s.unterminated {
		return j.append([]byte("\n"))
	}
	return nil
}

// append makes one call, so that only the last record can be torn.
func (j *journal) append(line []byte) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	n, err := j.file.Write(line)
	j.size += int64(n)
	return err
}

// sync puts the records so far, and the file's name, on the disk.
func (j *journal) sync() error {
	j.mu.Lock()
	size := j.size
	j.mu.Unlock()
	if size != j.synced {
		if err := j.file.Sync(); err != nil && !errors.Is(err, syscall.EINVAL) && !fsys.Unsupported(err) {
			return err
		}
		j.synced = size
	}
	if j.named || j.unlinked {
		return nil
	}
	err := syncName(j.disk, j.target())
	j.named = err == nil
	return err
}

// syncName allows for a directory that may be written and not read.
func syncName(disk fsys.FS, path string) error {
	if err := disk.SyncDir(filepath.Dir(path)); !errors.Is(err, fs.ErrPermission) && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// verify looks whether the records are still under their name, and if not, gives them
// one. It returns what the user should know.
func (j *journal) verify() (note string) {
	inPlace, err := j.isAt(j.path)
	name, removed := filepath.Base(j.path), errors.Is(err, fs.ErrNotExist)
	if err != nil && !removed {
		return "" // The next look may tell.
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if inPlace {
		info, err := j.file.Stat()
		if err != nil || info.Size() >= j.size {
			return ""
		}
		j.size, j.synced = info.Size(), -1
		return name + " was cut short while the job ran; the tasks that it no longer shows would run again on resuming"
	}
	switch err := j.rescue(removed); {
	case err == nil && removed:
		return name + " was removed while the job ran, and has been written again"
	case err == nil:
		return fmt.Sprintf("%s was replaced while the job ran; all its records are now in %s, so resume from that", name, j.path)
	case j.unlinked:
		return ""
	default:
		j.unlinked = true
		return fmt.Sprintf("%s was removed or replaced while the job ran, and its records will be lost, since it cannot be written again: %v", name, err)
	}
}

// rescue copies the open file to its own name if that is free, or else to a new one,
// and goes on there.
func (j *journal) rescue(free bool) (err error) {
	next := &journal{disk: j.disk, path: j.path}
	if free {
		var created bool
		if next, created, err = openJournal(j.disk, j.path); err == nil && !created {
			return cmp.Or(next.file.Close(), fs.ErrExist)
		}
	} else {
		var suffix string
		next.file, suffix, err = createNumbered(j.disk, j.path, rescuedSuffix, j.path)
		next.path += suffix
	}
	if err != nil {
		return err
	}
	if err = next.lock(); err == nil {
		if next.size, err = io.Copy(next.file, io.NewSectionReader(j.file, 0, j.size)); err != nil {
			_ = j.disk.Remove(next.target())
		}
	}
	if err != nil {
		_ = next.close()
		return err
	}
	_ = j.close()
	j.file, j.path, j.size, j.synced, j.named, j.unlinked = next.file, next.path, next.size, 0, false, false
	return nil
}

// remove deletes the file, but not one that has taken its place.
func (j *journal) remove() error {
	inPlace, err := j.isAt(j.path)
	if inPlace {
		return j.disk.Remove(j.path)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (j *journal) close() error {
	// A child between fork and exec shares the descriptor, so closing is not enough.
	_ = j.file.Flock(syscall.LOCK_UN)
	return j.file.Close()
}
