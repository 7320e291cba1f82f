// Package fsys declares the calls that checkpoints and logs make of a file system.
// [OS] is the real one, and a simulation has a disk of its own, which fails, tears
// writes and loses power.
package fsys

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// An FS is a file system as one process sees it. Its methods are those of package
// os, with their errors, and are safe from any goroutine. New files and directories
// get every permission that the umask allows.
type FS interface {
	OpenFile(path string, flag int) (File, error)
	Stat(path string) (fs.FileInfo, error)
	// ReadDir returns the names in a directory, in order.
	ReadDir(path string) ([]string, error)
	Mkdir(path string) error
	Rename(from, to string) error
	// Remove removes a file or an empty directory.
	Remove(path string) error
	// SyncDir makes the names in a directory outlast a loss of power.
	SyncDir(path string) error
	// EvalSymlinks is that of package filepath.
	EvalSymlinks(path string) (string, error)
}

// A File is an open file.
type File interface {
	io.ReaderAt
	io.Writer
	io.WriterAt
	io.Closer
	Name() string
	Stat() (fs.FileInfo, error)
	Truncate(size int64) error
	Sync() error
	// Flock is flock(2), and returns its bare error number.
	Flock(how int) error
}

// OS is the real file system.
var OS FS = osFS{}

type osFS struct{}

func (osFS) OpenFile(path string, flag int) (File, error) {
	file, err := os.OpenFile(path, flag, 0o666)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (osFS) Stat(path string) (fs.FileInfo, error)    { return os.Stat(path) }
func (osFS) Mkdir(path string) error                  { return os.Mkdir(path, 0o777) }
func (osFS) Rename(from, to string) error             { return os.Rename(from, to) }
func (osFS) Remove(path string) error                 { return os.Remove(path) }
func (osFS) EvalSymlinks(path string) (string, error) { return filepath.EvalSymlinks(path) }

func (osFS) ReadDir(path string) (names []string, err error) {
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

func (osFS) SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = dir.Close() }()
	// Some network file systems cannot sync a directory, and have no need to.
	if err := dir.Sync(); !errors.Is(err, syscall.EINVAL) && !Unsupported(err) {
		return err
	}
	return nil
}

type osFile struct{ *os.File }

func (f osFile) Flock(how int) error { return syscall.Flock(int(f.Fd()), how) }

// errNotSupported is the kernel's internal ENOTSUPP, which Cray's DVS lets out.
const errNotSupported = syscall.Errno(524)

// Unsupported reports whether err says that the file system lacks the call.
func Unsupported(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, errNotSupported)
}
