package graphfile

import (
	"cmp"
	"errors"
	"io"
	"math"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// A stretch is the lines of text that begin before offset end, unless err says
// that there are none.
type stretch struct {
	text *lines
	end  int64
	err  error
	// parser is in the state in which the earlier lines leave it.
	parser parser
	// done returns the fraction that has been read.
	done func() float64
}

// rest returns all the text from an offset in it on.
func (f *File) rest(offset int64) stretch {
	raw := io.NewSectionReader(f.content, 0, f.size)
	var text io.Reader = raw
	var err error
	if f.plain {
		_, err = raw.Seek(offset, io.SeekStart)
	} else if text, _, err = decode(raw); err == nil {
		_, err = io.CopyN(io.Discard, text, offset)
	}
	s := stretch{text: newLines(text), end: math.MaxInt64, err: err, parser: f.newParser()}
	if f.quotedLines {
		s.text.joins = f.columns.joins
	}
	s.done = func() float64 {
		read, _ := raw.Seek(0, io.SeekCurrent)
		return float64(read) / float64(f.size)
	}
	return s
}

// seek returns a share of the body.
func (f *File) seek(share, shares int) stretch {
	if !f.plain {
		if share > 0 {
			return stretch{err: io.EOF}
		}
		return f.rest(f.bodyOffset)
	}
	body := uint64(f.size - f.bodyOffset)
	start, end := int64(graph.Cut(body, share, shares)), int64(graph.Cut(body, share+1, shares))
	var s stretch
	if start == 0 || f.quotedLines || f.format == METIS || f.format == Pajek || cmp.Or(f.rows, f.format) == Matrix {
		s = f.walkTo(start)
	} else {
		at, err := nextLineStart(f.content, f.bodyOffset+start, f.bodyOffset+end)
		if err != nil {
			return stretch{err: err}
		}
		s = f.rest(at)
		s.text.offset = at - f.bodyOffset
	}
	s.end, s.done = end, func() float64 { return min(float64(s.text.offset-start)/float64(end-start), 1) }
	return s
}

// walkTo passes over the lines before an offset in the body, for a file in which a
// line's meaning depends on them. That costs far less than parsing them.
func (f *File) walkTo(offset int64) stretch {
	s := f.rest(f.bodyOffset)
	for s.err == nil && s.text.offset < offset {
		var line []byte
		if line, s.err = s.text.next(); errors.Is(s.err, errLongLine) {
			s.err = io.EOF // The share in which that line begins reports it.
		}
		s.parser.passOver(line)
	}
	s.text.count = 0
	return s
}

// scan calls visit for the lines from an offset on, until it returns false. It
// reports whether it came to the end of the file. An error is left for Read,
// which knows the line.
func (f *File) scan(offset int64, visit func(line []byte) bool) (whole bool) {
	s := f.rest(offset)
	for s.err == nil {
		var line []byte
		if line, s.err = s.text.next(); s.err == nil && !visit(line) {
			return false
		}
	}
	return errors.Is(s.err, io.EOF)
}
