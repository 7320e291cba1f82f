package scheduler

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/fsys"
)

// A faultyDisk is the real one, but first asks fault about some calls, such as
// "read log.held", and never waits for a sync.
type faultyDisk struct {
	fsys.FS
	fault func(call string) error
}

func diskWith(fault func(call string) error) fsys.FS { return faultyDisk{fsys.OS, fault} }

// failAt fails the first so many calls of one kind.
func failAt(failing string, cause error, times int) fsys.FS {
	return diskWith(func(call string) error {
		if call != failing || times == 0 {
			return nil
		}
		times--
		return cause
	})
}

var quickDisk = diskWith(func(string) error { return nil })

func (d faultyDisk) ask(call, path string) error { return d.fault(call + " " + filepath.Base(path)) }

func (d faultyDisk) OpenFile(path string, flag int) (fsys.File, error) {
	call := "open"
	if flag&os.O_CREATE != 0 {
		call = "create"
	}
	if err := d.ask(call, path); err != nil {
		return nil, err
	}
	file, err := d.FS.OpenFile(path, flag)
	if err != nil {
		return nil, err
	}
	return faultyFile{file, d}, nil
}

func (d faultyDisk) Stat(path string) (fs.FileInfo, error) {
	if err := d.ask("stat", path); err != nil {
		return nil, err
	}
	return d.FS.Stat(path)
}

func (d faultyDisk) Remove(path string) error {
	if err := d.ask("remove", path); err != nil {
		return err
	}
	return d.FS.Remove(path)
}

func (d faultyDisk) Rename(from, to string) error {
	if err := d.ask("rename", from); err != nil {
		return err
	}
	return d.FS.Rename(from, to)
}

func (d faultyDisk) SyncDir(string) error { return d.ask("sync", "directory") }

type faultyFile struct {
	fsys.File
	disk faultyDisk
}

// ReadAt fails half way.
func (f faultyFile) ReadAt(data []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(data, offset)
	if fault := f.disk.ask("read", f.Name()); fault != nil {
		return n / 2, fault
	}
	return n, err
}

func (f faultyFile) Sync() error { return f.disk.ask("sync", f.Name()) }

func (f faultyFile) Flock(how int) error {
	if err := f.disk.ask("flock", f.Name()); err != nil {
		return err
	}
	return f.File.Flock(how)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o600))
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

// beside returns all the files in a log's directory.
func beside(t *testing.T, path string) map[string]string {
	t.Helper()
	names, err := fsys.OS.ReadDir(filepath.Dir(path))
	must(t, err)
	files := map[string]string{}
	for _, name := range names {
		files[name] = read(t, filepath.Join(filepath.Dir(path), name))
	}
	return files
}

func (b *fixture) wantWarning(part string) {
	b.t.Helper()
	if !strings.Contains(b.warnings.String(), part) {
		b.t.Fatalf("the user was told %q, and not %q", &b.warnings, part)
	}
}
