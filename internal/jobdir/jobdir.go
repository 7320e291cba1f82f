// Package jobdir is the directory of a job that outlives its machines. The directory decides
// which host coordinates the job, and holds all that a successor needs:
//
//	job.json, key, program   the command, the secret of its connections, the program's digest
//	epoch-N                  the claim of the job's Nth coordinator, with its address
//	lease-N                  a count that this coordinator keeps raising, or how it ended
//	journal-N                the output, finished tasks and launches of its time
//	request-*                what users ask of the job
//
// Each coordinator writes only the files of its own epoch, so one that has been replaced, and
// does not know it yet, can spoil nothing.
//
// The package has no goroutine or timer. Its functions block on an [FS], which a simulation
// replaces.
package jobdir

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/internal/fsys"
)

// Version is that of all the directory's files.
const Version = 1

// CheckVersion refuses a file that this release would misread.
func CheckVersion(name string, version int) error {
	if version < 1 || version > Version {
		return fmt.Errorf("%s has version %d, and this ftrun reads versions up to %d: use the release that started the job", name, version, Version)
	}
	return nil
}

// An FS is one directory as one host sees it. Its methods are those of package os.
//
// It must be close-to-open consistent, as NFS is: List and Open show all that any host had
// closed or synced before they began. So nothing here reads through a file that it keeps open.
type FS interface {
	List() ([]string, error)
	// Open creates files that only their owner can read.
	Open(name string, flag int) (File, error)
	// Link is atomic, and fails if the new name is taken. It may also report a failure after it
	// has succeeded, as NFS does when it repeats a request.
	Link(from, to string) error
	Rename(from, to string) error
	Remove(name string) error
}

// A File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
}

// OS is the real directory with this path.
type OS string

func (d OS) path(name string) string { return filepath.Join(string(d), name) }

// List implements FS.
func (d OS) List() ([]string, error) { return fsys.OS.ReadDir(string(d)) }

// Open implements FS.
func (d OS) Open(name string, flag int) (File, error) {
	file, err := os.OpenFile(d.path(name), flag|syscall.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	return file, nil
}

// Link implements FS.
func (d OS) Link(from, to string) error { return os.Link(d.path(from), d.path(to)) }

// Rename implements FS.
func (d OS) Rename(from, to string) error { return os.Rename(d.path(from), d.path(to)) }

// Remove implements FS.
func (d OS) Remove(name string) error { return os.Remove(d.path(name)) }

// ReadFile returns all of a small file.
func ReadFile(dir FS, name string) ([]byte, error) {
	file, err := dir.Open(name, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
}

// WriteInPlace overwrites the start of a file. Unlike a rename, that cannot leave another host
// reading the old file through a cached name.
func WriteInPlace(dir FS, name string, data []byte) error {
	file, err := dir.Open(name, os.O_WRONLY|os.O_CREATE)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(data, 0)
	return cmp.Or(err, file.Close())
}

func writeDraft(dir FS, data []byte, durable bool) (name string, err error) {
	name = ".draft-" + rand.Text()
	file, err := dir.Open(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return "", err
	}
	if _, err = file.WriteAt(data, 0); err == nil && durable {
		err = file.Sync()
	}
	if err = cmp.Or(err, file.Close()); err != nil {
		_ = dir.Remove(name)
	}
	return name, err
}

// Create makes a whole file in one step, or fails with [fs.ErrExist] if the name holds
// anything else.
func Create(dir FS, name string, data []byte) error {
	draft, err := writeDraft(dir, data, true)
	if err != nil {
		return err
	}
	defer func() { _ = dir.Remove(draft) }()
	if err = dir.Link(draft, name); err != nil {
		if there, _ := ReadFile(dir, name); string(there) == string(data) {
			return nil
		}
	}
	return err
}

// Replace makes a whole file in one step, which need not outlast a loss of power.
func Replace(dir FS, name string, data []byte) error {
	draft, err := writeDraft(dir, data, false)
	if err == nil {
		if err = dir.Rename(draft, name); err != nil {
			_ = dir.Remove(draft)
		}
	}
	return err
}

// An Epoch numbers a job's coordinators, from 1.
type Epoch int

const claimPrefix = "epoch-"

func (e Epoch) claimName() string   { return claimPrefix + strconv.Itoa(int(e)) }
func (e Epoch) leaseName() string   { return "lease-" + strconv.Itoa(int(e)) }
func (e Epoch) journalName() string { return "journal-" + strconv.Itoa(int(e)) }

// latestEpoch returns zero if there is no claim among the names.
func latestEpoch(names []string) (latest Epoch) {
	for _, name := range names {
		if number, found := strings.CutPrefix(name, claimPrefix); found {
			if n, err := strconv.Atoi(number); err == nil {
				latest = max(latest, Epoch(n))
			}
		}
	}
	return latest
}

func ignoreAbsence(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
