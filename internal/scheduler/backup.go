package scheduler

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ftrun/ftrun/internal/fsys"
)

// The names of an earlier log, and of one whose own name was taken while the job ran.
const oldSuffix, rescuedSuffix = ".old", ".rescued"

// createNumbered creates path plus the first free suffix among word, word.2, word.3 and so
// on. A suffix is also taken if log plus that suffix has a file of held tasks.
func createNumbered(disk fsys.FS, path, word, log string) (file fsys.File, suffix string, err error) {
	const most = 1_000_000
	for number := 1; number <= most; number++ {
		if suffix = word; number > 1 {
			suffix = fmt.Sprint(word, ".", number)
		}
		if _, err := disk.Stat(log + suffix + heldSuffix); err == nil {
			continue
		}
		if file, err = disk.OpenFile(path+suffix, appending|os.O_CREATE|os.O_EXCL); !errors.Is(err, fs.ErrExist) {
			return file, suffix, err
		}
	}
	return nil, "", fmt.Errorf("all %d names from %s on are taken; remove some", most, path+word)
}

// setAside keeps an earlier log, its held tasks, or both, which may stand for days of
// work, under names from which they can be resumed. The log's file stays open and
// locked, and the new one is yet to be made.
//
// A rename replaces what it finds, so each new name is first claimed by creating it.
func (l *logFile) setAside(log, held bool) (note string, err error) {
	target := l.main.target()
	claim, suffix, err := createNumbered(l.disk, target, oldSuffix, l.path)
	if err != nil {
		return "", err
	}
	_ = claim.Close()
	moved := false
	defer func() {
		if !moved {
			_ = l.disk.Remove(target + suffix)
		}
	}()
	// The held tasks go first, so that no power cut leaves them beside a new log.
	if held {
		if err := l.moveHeld(l.path + suffix + heldSuffix); err != nil {
			return "", err
		}
		note = "the tasks that an earlier run held are now in " + filepath.Base(l.path) + suffix + heldSuffix
	}
	if !log {
		return note, nil
	}
	if err := l.disk.Rename(target, target+suffix); err != nil {
		if held {
			_ = l.disk.Rename(l.path+suffix+heldSuffix, l.path+heldSuffix)
		}
		return "", err
	}
	moved = true
	return "the earlier log is now " + filepath.Base(target) + suffix, syncName(l.disk, target)
}

func (l *logFile) moveHeld(to string) error {
	claim, err := l.disk.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}
	_ = claim.Close()
	if err := l.disk.Rename(l.path+heldSuffix, to); err != nil {
		_ = l.disk.Remove(to)
		return err
	}
	return syncName(l.disk, to)
}
