// Package graphfile reads graph files. A file is read only as what it shows itself
// to be: where it could be something else, the reader refuses it or leaves a note,
// and names the option that settles the matter. Plain files are read in byte
// ranges, so that any number of readers parse each line once between them.
package graphfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// File is a graph.Input. It stays open, so a file that is renamed or removed
// can still be read again.
type File struct {
	name    string
	content io.ReaderAt
	size    int64
	// plain says that the bytes are the text, so reading can start anywhere.
	plain bool
	head
}

// Open reads as much of the file at path as it takes to tell what it is. That
// depends on the file and the options alone, so all ranks agree.
func Open(path string, options Options) (*File, error) {
	// Opening a pipe would block, so look first.
	stat, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, cause(err))
	case stat.IsDir():
		return nil, fmt.Errorf("%s: is a directory, not a graph file", path)
	case !stat.Mode().IsRegular():
		return nil, fmt.Errorf("%s: is a pipe or a device; save the graph in a file, which can be read again after a crash", path)
	}
	content, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, cause(err))
	}
	f, err := newFile(path, content, stat.Size(), options)
	if err != nil {
		_ = content.Close()
	}
	return f, err
}

func newFile(name string, content io.ReaderAt, size int64, options Options) (*File, error) {
	f := &File{name: name, content: content, size: size, head: head{Options: options, format: Edges, columns: firstTwo, firstVertex: 1}}
	if f.Weighted {
		f.columns.weight = 2
	}
	text, plain, err := decode(io.NewSectionReader(content, 0, size))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	f.plain = plain
	fault := f.readHead(newLines(text))
	if fault == nil && f.format == Edges {
		fault = f.settleRows()
	} else if fault == nil {
		fault = f.settleOther()
	}
	if fault != nil {
		return nil, errors.New(f.place(fault))
	}
	f.settleDirection()
	return f, nil
}

// Close releases the file.
func (f *File) Close() error {
	if closer, ok := f.content.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

// Info implements graph.Input.
func (f *File) Info() graph.Info {
	info := graph.Info{
		Name: f.name, Format: string(f.format), Undirected: f.undirected, Weighted: f.Weighted,
		Declared: f.vertices, First: f.firstVertex, Open: !f.checksLabels(),
	}
	if f.format == Edges || f.format == TNTP {
		if info.Columns = []int{f.columns.from + 1, f.columns.to + 1}; f.Weighted {
			info.Columns = append(info.Columns, f.columns.weight+1)
		}
	}
	return info
}

// Read implements graph.Input. Compressed or UTF-16 text cannot be entered
// midway, so its first share holds all of it.
func (f *File) Read(share, shares int, emit graph.Emit) (graph.Tally, error) {
	return f.parse(f.seek(share, shares), emit)
}

func (f *File) parse(s stretch, emit graph.Emit) (graph.Tally, error) {
	p := s.parser
	p.tally = graph.Tally{InputBytes: f.size}
	err := s.err
	for err == nil && s.text.offset < s.end {
		var line []byte
		if line, err = s.text.next(); errors.Is(err, io.EOF) {
			break
		}
		if p.tally.Lines = s.text.count; err != nil {
			p.tally.Lines++
			break
		}
		if s.text.strayQuote && f.Format == "" && !isComment(line) {
			p.doubt("took a quote for text, because this line and the one that would close it are both edges; " +
				"if it opens a cell of several lines, put that cell on one line, and otherwise --format edges confirms it")
		}
		if err = p.parse(line, s.text.unterminated); p.batch.Len() >= graph.BatchEdges {
			if err := emit(p.batch, s.done()); err != nil {
				return p.tally, err
			}
			p.batch.Clear()
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		p.tally.Fault = err.Error()
	}
	return p.tally, emit(p.batch, 1)
}

func (f *File) place(r *remark) string {
	if r.line == 0 {
		return fmt.Sprintf("%s: %s", f.name, r.cause)
	}
	return fmt.Sprintf("%s:%d: %s", f.name, r.line, r.cause)
}

// cause strips the operation and path, which the message already has.
func cause(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}
