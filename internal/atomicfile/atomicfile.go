// Package atomicfile replaces a file in one step, by writing a draft beside it and
// renaming that. Whenever the writer dies, the path holds either what it held before
// or all of the new content. To outlast a loss of power too, the function that fills
// the draft must sync it.
package atomicfile

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ftrun/ftrun/internal/fsys"
)

// Check returns an error unless path could be replaced now, and changes nothing. The
// target is where a write to path would go, even if nothing is there yet.
func Check(path string) (target string, err error) {
	switch old, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return "", err
	case old.IsDir():
		return "", syscall.EISDIR
	case !old.Mode().IsRegular():
		return "", errors.New("a pipe or a device cannot be replaced in one step; name a file")
	}
	// The chain of links is finite, or Stat would have failed. The path is not
	// cleaned, since ".." after a link is not lexical.
	for next, err := os.Readlink(path); err == nil; next, err = os.Readlink(path) {
		if !filepath.IsAbs(next) {
			next = beside(path, next)
		}
		path = next
	}
	probe, _, err := create(beside(path, ".ftrun-"+rand.Text()), openNameless)
	if err == nil {
		_, _ = probe.Close(), os.Remove(probe.Name())
	}
	return path, err
}

// Write replaces target with what fill writes, and keeps its permissions. The draft
// is called name, and takes the place of any that a dead writer left under that name.
func Write(target, name string, fill func(*os.File) error) error {
	return write(target, beside(target, name), fill, openNameless)
}

func write(target, draft string, fill func(*os.File) error, open opener) error {
	_ = os.Remove(draft) // If it is there and stays, creating it fails.
	file, nameless, err := create(draft, open)
	if err != nil {
		return err
	}
	if old, err := os.Stat(target); err == nil {
		_ = file.Chmod(old.Mode().Perm()) // Some file systems have no modes.
	}
	if err = fill(file); err == nil && nameless {
		err = giveName(file)
	}
	return Finish(fsys.OS, file, target, err, nil)
}

// A Draft is an open file of new content.
type Draft interface {
	io.Closer
	Name() string
}

// Finish closes a draft and renames it to target, unless writing it ended with
// writeErr, or approve objects. Approve may be nil, and is called just before the
// rename. After any failure the draft is removed.
func Finish(disk fsys.FS, draft Draft, target string, writeErr error, approve func() error) error {
	err := cmp.Or(writeErr, draft.Close())
	if err == nil && approve != nil {
		err = approve()
	}
	if err == nil {
		err = disk.Rename(draft.Name(), target)
	}
	if err != nil {
		_ = disk.Remove(draft.Name())
	}
	return err
}

// An opener is openNameless, or a test's stand-in for a file system that lacks it.
type opener func(draft string) (*os.File, error)

func create(draft string, open opener) (file *os.File, nameless bool, err error) {
	if file, err = open(draft); err == nil {
		return file, true, nil
	}
	file, err = os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	return file, false, err
}

func beside(path, name string) string {
	dir, _ := filepath.Split(path)
	return dir + name
}

// Cause strips the draft's name from an error, since it means nothing to the user.
func Cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}
