// Package lines reads the lines of text files in pieces. The files count as one run of bytes, and a
// line belongs to the piece in which its first byte lies, so that any cut gives each line to one piece.
package lines

import (
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
)

// A File is what must stay the same of a file while it is read. It is part of a stored format.
type File struct {
	Size int64
	// Modified is in nanoseconds since 1970.
	Modified int64
}

func fileOf(info fs.FileInfo) File { return File{info.Size(), info.ModTime().UnixNano()} }

// check returns an error if the file at a path is no longer f.
func (f File) check(path string, now File) error {
	format := func(modified int64) string { return time.Unix(0, modified).UTC().Format(time.RFC3339Nano) }
	switch {
	case now.Size != f.Size:
		return fmt.Errorf("the size of %s has changed from %d to %d bytes", path, f.Size, now.Size)
	case now.Modified != f.Modified:
		return fmt.Errorf("the time of modification of %s has changed from %s to %s", path, format(f.Modified), format(now.Modified))
	}
	return nil
}

// Describe returns a short text that differs between lists of paths.
func Describe(paths []string) string {
	if len(paths) <= 2 {
		return fmt.Sprintf("%q", paths)
	}
	sum := fnv.New64a()
	fmt.Fprintf(sum, "%q", paths)
	return fmt.Sprintf("%q and %d more, with checksum %x", paths[0], len(paths)-1, sum.Sum64())
}

// mayPass reports whether another try may succeed, as it may on a network file system.
func mayPass(err error) bool {
	_, fromDisk := errors.AsType[syscall.Errno](err)
	lasting := []error{fs.ErrNotExist, fs.ErrPermission, syscall.ENOTDIR, syscall.EISDIR, syscall.ELOOP, syscall.ENAMETOOLONG, syscall.EINVAL}
	return fromDisk && !slices.ContainsFunc(lasting, func(target error) bool { return errors.Is(err, target) })
}

// Stat returns the files at some paths.
func Stat(disk fsys.FS, paths []string) ([]File, error) {
	files := make([]File, len(paths))
	for i, path := range paths {
		err := fsys.Retry(mayPass, func() error {
			file, info, err := open(disk, path)
			if err != nil {
				return err
			}
			defer func() { _ = file.Close() }()
			files[i] = fileOf(info)
			return checkText(file, info.Size())
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

// Changed returns an error if one of a rank's share of the files has changed. One that is gone does not
// count, since a job that has read it has no more need of it.
func Changed(disk fsys.FS, paths []string, files []File, ranks []int, self int) error {
	for i := slices.Index(ranks, self); i < len(paths); i += len(ranks) {
		var now File
		err := fsys.Retry(mayPass, func() error {
			file, info, err := open(disk, paths[i])
			if err != nil {
				return err
			}
			now = fileOf(info)
			return file.Close()
		})
		if err == nil {
			if err := files[i].check(paths[i], now); err != nil {
				return err
			}
		}
	}
	return nil
}
