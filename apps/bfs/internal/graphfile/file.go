// Package graphfile reads edge lists, Matrix Market files and DIMACS files, and
// tells them apart by their content. Plain files are read in byte ranges, so
// that any number of readers parse each line once between them.
package graphfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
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

// Open reads the head of the file at path, up to its first edge.
func Open(path string) (*File, error) {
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
	f, err := newFile(path, content, stat.Size())
	if err != nil {
		_ = content.Close()
	}
	return f, err
}

func newFile(name string, content io.ReaderAt, size int64) (*File, error) {
	f := &File{name: name, content: content, size: size}
	text, plain, err := decode(f.from(0))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	f.plain = plain
	var fault *lineError
	if f.head, fault = readHead(newLines(text)); fault != nil {
		return nil, f.errorAt(fault.line, fault.cause)
	}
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
	return graph.Info{Name: f.name, Undirected: f.undirected, Declared: f.vertices, First: 1}
}

// Notes names the lines that were taken for titles, so that none is passed over
// silently.
func (f *File) Notes() []string {
	var notes []string
	for _, title := range f.titles {
		notes = append(notes, fmt.Sprintf("%s:%d: took %s for a heading", f.name, title.line, quote(title.text)))
	}
	return notes
}

// Read implements graph.Input. Compressed or UTF-16 text cannot be entered
// midway, so its first share holds all of it.
func (f *File) Read(share, shares int, emit graph.Emit) (graph.Tally, error) {
	tally := graph.Tally{InputBytes: f.size}
	text, length, err := f.seek(share, shares)
	batch := make([]graph.Edge, 0, graph.BatchEdges)
	parser := parser{head: &f.head}
	for err == nil && text.offset < length {
		var line []byte
		if line, err = text.next(); errors.Is(err, io.EOF) {
			break
		}
		tally.Lines++
		if err != nil {
			break
		}
		var edge graph.Edge
		var isEdge bool
		if edge, isEdge, err = parser.parse(line, text.unterminated); !isEdge {
			continue
		}
		tally.Edges++
		if batch = append(batch, edge); len(batch) == cap(batch) {
			if err := emit(graph.Batch{Edges: batch}, 0); err != nil {
				return tally, err
			}
			batch = batch[:0]
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		tally.Fault = err.Error()
	}
	return tally, emit(graph.Batch{Edges: batch}, 1)
}

// seek returns the text from the first line of a share. The share holds the
// lines that begin in the next length bytes.
func (f *File) seek(share, shares int) (text *lines, length int64, err error) {
	if !f.plain {
		if share > 0 {
			return nil, 0, io.EOF
		}
		decoded, _, err := decode(f.from(0))
		if err == nil {
			_, err = io.CopyN(io.Discard, decoded, f.bodyOffset)
		}
		return newLines(decoded), math.MaxInt64, err
	}
	body := uint64(f.size - f.bodyOffset)
	start := f.bodyOffset + int64(graph.Cut(body, share, shares))
	end := f.bodyOffset + int64(graph.Cut(body, share+1, shares))
	if start > f.bodyOffset {
		if start, err = nextLineStart(f.content, start, end); err != nil {
			return nil, 0, err
		}
	}
	return newLines(f.from(start)), end - start, nil
}

// Check implements graph.Input.
func (f *File) Check(tallies []graph.Tally) error {
	for _, tally := range tallies {
		if tally.InputBytes != f.size {
			return fmt.Errorf("%s: is not the same file on every rank: it has %d bytes on one and %d on another",
				f.name, min(f.size, tally.InputBytes), max(f.size, tally.InputBytes))
		}
	}
	line, edges := f.lines, uint64(0)
	for _, tally := range tallies {
		line, edges = line+tally.Lines, edges+tally.Edges
		if tally.Fault != "" {
			return f.errorAt(line, tally.Fault)
		}
	}
	switch {
	case edges < f.edges:
		return f.errorAt(line, fmt.Sprintf("the file is truncated: it ends after %d of the %d edges that line %d declares",
			edges, f.edges, f.declaredOn))
	case edges > f.edges && f.format != edgeList:
		return f.errorAt(f.declaredOn, fmt.Sprintf("declares %d edges, but the file holds %d", f.edges, edges))
	}
	return nil
}

func (f *File) from(offset int64) io.Reader {
	return io.NewSectionReader(f.content, offset, f.size-offset)
}

func (f *File) errorAt(line uint64, cause string) error {
	if line == 0 {
		return fmt.Errorf("%s: %s", f.name, cause)
	}
	return fmt.Errorf("%s:%d: %s", f.name, line, cause)
}

// cause strips the operation and path, which the message already has.
func cause(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}
