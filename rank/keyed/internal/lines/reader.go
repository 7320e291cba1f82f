package lines

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sort"

	"github.com/ftrun/ftrun/internal/fsys"
)

// A Reader reads the pieces of one rank. It keeps one file open.
type Reader struct {
	disk  fsys.FS
	paths []string
	files []File
	// ends holds where each file ends in the run of all bytes.
	ends []int64

	// current is the file that is being read, and file is nil unless that is open.
	current int
	file    fsys.File
	// buffer holds the current file's bytes from bufferAt on, and lineAt is where its last line began.
	buffer           []byte
	bufferAt, lineAt int64
}

// A read takes the rest of the piece within these bounds. The least is for the line that crosses its end.
const minReadBytes, maxReadBytes = 4 << 10, 1 << 20

// Init prepares to read the files that Stat has found at some paths.
func (r *Reader) Init(disk fsys.FS, paths []string, files []File) {
	r.disk, r.paths, r.files = disk, paths, files
	for _, f := range files {
		r.ends = append(r.ends, r.Size()+f.Size)
	}
}

// Size returns the bytes of all files.
func (r *Reader) Size() int64 {
	if len(r.ends) == 0 {
		return 0
	}
	return r.ends[len(r.ends)-1]
}

// Close closes the file that is open, if any.
func (r *Reader) Close() {
	if r.file != nil {
		_ = r.file.Close() // Nothing was written.
		r.file = nil
	}
}

// Next takes a step in the piece from at up to end, and returns where the next step begins. If a line
// begins at at, it returns that. Otherwise it passes over the rest of a line that an earlier piece has.
func (r *Reader) Next(at, end int64) (line string, found bool, next int64, err error) {
	if at >= r.ends[r.current] || at < r.ends[r.current]-r.files[r.current].Size {
		r.Close()
		r.current, r.buffer = sort.Search(len(r.ends), func(i int) bool { return r.ends[i] > at }), r.buffer[:0]
	}
	size := r.files[r.current].Size
	base := r.ends[r.current] - size
	at, end = at-base, min(end-base, size)
	if at > 0 {
		// A line that is longer than the piece is not followed to its end.
		rest, err := r.through(at-1, end, end)
		if err != nil || len(rest) > 1 {
			return "", false, base + at - 1 + int64(len(rest)), err
		}
	}
	text, err := r.through(at, size, end)
	r.lineAt, next = at, base+at+int64(len(text))
	if at == 0 {
		text = bytes.TrimPrefix(text, []byte(byteOrderMark))
	}
	return string(bytes.TrimSuffix(bytes.TrimSuffix(text, []byte("\n")), []byte("\r"))), err == nil && len(text) > 0, next, err
}

// through returns the current file's bytes from at through the next newline, or up to limit if that
// comes first. The piece goes on to end.
func (r *Reader) through(at, limit, end int64) ([]byte, error) {
	if at < r.bufferAt || at > r.bufferAt+int64(len(r.buffer)) {
		r.buffer, r.bufferAt = r.buffer[:0], at
	}
	for searched := 0; ; {
		have := r.buffer[at-r.bufferAt : min(int64(len(r.buffer)), limit-r.bufferAt)]
		if i := bytes.IndexByte(have[searched:], '\n'); i >= 0 {
			return have[:searched+i+1], nil
		}
		if searched = len(have); at+int64(searched) == limit {
			return have, nil
		}
		if r.bufferAt < at {
			r.buffer, r.bufferAt = r.buffer[:copy(r.buffer, have)], at
		}
		from := at + int64(searched)
		more := min(max(end-from, int64(searched), minReadBytes), maxReadBytes, r.files[r.current].Size-from)
		r.buffer = slices.Grow(r.buffer, int(more))
		if err := r.read(r.buffer[searched:searched+int(more)], from); err != nil {
			return nil, err
		}
		r.buffer = r.buffer[:searched+int(more)]
	}
}

// read fills a buffer from the current file, and then makes sure that this has not changed. After an
// error it opens the file anew, since NFS may have dropped the old handle.
func (r *Reader) read(into []byte, at int64) error {
	path := r.paths[r.current]
	return fsys.Retry(mayPass, func() (err error) {
		defer func() {
			if err != nil {
				r.Close()
			}
		}()
		if r.file == nil {
			if r.file, _, err = open(r.disk, path); err != nil {
				return err
			}
		}
		n, readErr := r.file.ReadAt(into, at)
		info, err := r.file.Stat()
		if err != nil {
			return err
		}
		if err := r.files[r.current].check(path, fileOf(info)); err != nil {
			return fmt.Errorf("%w, or this host has another copy than the first one; keep the file as it is, and make copies with cp -p", err)
		}
		if n < len(into) && errors.Is(readErr, io.EOF) {
			return fmt.Errorf("%s ends after %d bytes, though its size is %d", path, at+int64(n), info.Size())
		} else if n < len(into) {
			return readErr
		}
		return nil
	})
}

// Locate names the last line that Next returned. It reads the file up to there, so it is for errors.
func (r *Reader) Locate() string {
	number, buffer := 1, make([]byte, maxReadBytes)
	for at := int64(0); at < r.lineAt; at += maxReadBytes {
		piece := buffer[:min(maxReadBytes, r.lineAt-at)]
		if r.read(piece, at) != nil {
			return fmt.Sprintf("%s, byte %d", r.paths[r.current], r.lineAt)
		}
		number += bytes.Count(piece, []byte("\n"))
	}
	return fmt.Sprintf("%s:%d", r.paths[r.current], number)
}
