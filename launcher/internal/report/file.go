package report

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/scheduler"
)

// A File is a path that was found writable. A nil File ignores every call.
type File struct {
	// flag and name are what the user wrote, and path is where that leads.
	flag, name, path string
	// inPlace is for a device or a pipe, which a rename would destroy.
	inPlace bool
}

// Claim checks that the path given to flag can be written, and changes nothing
// there. For an empty path it returns nil.
func Claim(flag, path string) (*File, error) {
	if path == "" {
		return nil, nil
	}
	f := &File{flag: flag, name: path, path: path}
	info, err := os.Stat(path)
	if err == nil {
		if info.IsDir() {
			return nil, f.explain(syscall.EISDIR)
		}
		if info.Mode().IsRegular() && info.Mode()&0o111 != 0 && isProgram(path) {
			return nil, fmt.Errorf("%s takes the name of a file to write, and %s is a program", flag, path)
		}
		if err := unix.Access(path, unix.W_OK); err != nil {
			return nil, f.explain(err)
		}
		// These name an open descriptor, whatever kind of file is behind it.
		isDescriptor := path == "/dev/stdout" || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/")
		if f.inPlace = isDescriptor || !info.Mode().IsRegular(); f.inPlace {
			return f, nil
		}
		if isLog(path) {
			return nil, fmt.Errorf("%s would replace %s, which is the log of a map; name another file", flag, path)
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, f.explain(err)
	}
	// The chain of links is finite, or Stat would have failed.
	for target, err := os.Readlink(f.path); err == nil; target, err = os.Readlink(f.path) {
		if dir, _ := filepath.Split(f.path); !filepath.IsAbs(target) {
			target = dir + target
		}
		f.path = target
	}
	probe, err := f.temporary()
	if err != nil {
		return nil, f.explain(err)
	}
	return f, f.explain(cmp.Or(probe.Close(), os.Remove(probe.Name())))
}

// isProgram looks inside, because some file systems mark every file executable.
func isProgram(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return true
	}
	defer func() { _ = file.Close() }()
	// Each of ftrun's own files is empty, JSON, or starts with a rank.
	var first [1]byte
	n, _ := file.Read(first[:])
	return n > 0 && first[0] != '{' && (first[0] < '0' || first[0] > '9')
}

func isLog(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	start, _ := io.ReadAll(io.LimitReader(file, 64<<10))
	return scheduler.IsLog(start)
}

// Remove deletes an earlier job's file.
func (f *File) Remove() {
	if f != nil && !f.inPlace {
		_ = os.Remove(f.path)
	}
}

// Write replaces the file with what fill writes. If that fails, the old file stays.
func (f *File) Write(fill func(io.Writer) error) error {
	if f == nil {
		return nil
	}
	if f.inPlace {
		// Without O_NONBLOCK, a named pipe that nobody reads would hang ftrun.
		file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|syscall.O_NONBLOCK, 0)
		if err != nil {
			return f.explain(err)
		}
		return f.explain(fillAndClose(file, fill))
	}
	file, err := f.temporary()
	if err != nil {
		return f.explain(err)
	}
	if old, err := os.Stat(f.path); err == nil {
		_ = file.Chmod(old.Mode().Perm())
	}
	if err = fillAndClose(file, fill); err == nil {
		err = os.Rename(file.Name(), f.path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return f.explain(err)
}

func fillAndClose(file *os.File, fill func(io.Writer) error) error {
	buffered := bufio.NewWriter(file)
	return cmp.Or(fill(buffered), buffered.Flush(), file.Close())
}

func (f *File) temporary() (*os.File, error) {
	dir, _ := filepath.Split(f.path)
	return os.OpenFile(dir+".ftrun-"+rand.Text(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
}

// explain names the user's path, and not the temporary one.
func (f *File) explain(err error) error {
	if err == nil {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return fmt.Errorf("%s: cannot write %s: %w", f.flag, f.name, err)
}
