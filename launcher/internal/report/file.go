package report

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/atomicfile"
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
	if info, err := os.Stat(path); err == nil {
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
		if start, _ := readStart(path); scheduler.IsLog(start) {
			return nil, fmt.Errorf("%s would replace %s, which is the log of a map; name another file", flag, path)
		}
	}
	var err error
	if f.path, err = atomicfile.Check(path); err != nil {
		return nil, f.explain(err)
	}
	return f, nil
}

// isProgram looks inside, because some file systems mark every file executable.
func isProgram(path string) bool {
	// Each of ftrun's own files is empty, JSON, or starts with a rank.
	start, err := readStart(path)
	return err != nil || len(start) > 0 && start[0] != '{' && (start[0] < '0' || start[0] > '9')
}

// readStart returns enough of a file to tell what it is, and fails only if it cannot be opened.
func readStart(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	start, _ := io.ReadAll(io.LimitReader(file, 64<<10))
	return start, nil
}

// IsStream reports whether the file is a device, a pipe or one of this process's descriptors.
func (f *File) IsStream() bool { return f != nil && f.inPlace }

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
	fillFile := func(file *os.File) error {
		buffered := bufio.NewWriter(file)
		return cmp.Or(fill(buffered), buffered.Flush())
	}
	if !f.inPlace {
		return f.explain(atomicfile.Write(f.path, ".ftrun-"+rand.Text(), fillFile))
	}
	// Without O_NONBLOCK, a named pipe that nobody reads would hang ftrun.
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|syscall.O_NONBLOCK, 0)
	if err == nil {
		err = cmp.Or(fillFile(file), file.Close())
	}
	return f.explain(err)
}

// explain names the user's path, and not the draft's.
func (f *File) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: cannot write %s: %w", f.flag, f.name, atomicfile.Cause(err))
}
