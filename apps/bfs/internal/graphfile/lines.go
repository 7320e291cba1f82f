package graphfile

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

const (
	readBytes = 64 << 10
	// maxLineBytes leaves room for the neighbours of a hub.
	maxLineBytes = 32 << 20
)

var errLongLine = errors.New("the line is longer than 32 MiB")

// lines splits text at LF, CR, CRLF, and the CRCRLF that comes of converting
// twice. Unlike bufio.Scanner, it never passes off what precedes a read error as
// a whole line.
type lines struct {
	source io.Reader
	buffer []byte
	// unread is the end of buffer that has not been returned yet.
	unread []byte
	err    error
	// offset counts the bytes of the lines returned so far.
	offset int64
	// count is the number of those lines.
	count uint64
	// joins says whether a quote that opens on one line and closes on another makes
	// one row of them. It is nil if none does.
	joins func(first, last []byte) bool
	// strayQuote says that joins said no to the last line returned.
	strayQuote bool
	// unterminated says that the last line returned had no line end.
	unterminated bool
}

func newLines(source io.Reader) *lines { return &lines{source: source} }

// next returns a line, valid until the next call, or io.EOF.
func (l *lines) next() ([]byte, error) {
	l.strayQuote = false
	for length := 0; ; l.fill() {
		rest := l.unread
		for length < len(rest) && rest[length] != '\n' && rest[length] != '\r' {
			length++
		}
		switch {
		case length > maxLineBytes:
			return nil, errLongLine
		case length+len("\r\r\n") <= len(rest), length < len(rest) && l.err != nil:
			if l.joins != nil && bytes.IndexByte(rest[:length], '"') >= 0 {
				return l.takeRow(length), nil
			}
			return l.take(length, lineEndBytes(rest[length:])), nil
		case length > 0 && errors.Is(l.err, io.EOF):
			l.unterminated = true
			return l.take(length, 0), nil
		case l.err != nil:
			return nil, l.err
		}
	}
}

// takeRow takes a line of some length, with the further lines over which its
// quoted cells run. A quote that does not close as a cell's does is just text.
func (l *lines) takeRow(length int) []byte {
	const mostRowBytes = 1 << 20
	end, closed := rowEnd(l.unread)
	for end+len("\r\r\n") > len(l.unread) && l.err == nil && len(l.unread) < mostRowBytes+readBytes {
		l.fill()
		end, closed = rowEnd(l.unread)
	}
	if !closed || end > mostRowBytes || end == len(l.unread) && !errors.Is(l.err, io.EOF) {
		end = length
	} else if end > length && !l.joins(l.unread[:length], l.unread[bytes.LastIndexAny(l.unread[:end], "\r\n")+1:end]) {
		end, l.strayQuote = length, true
	}
	for i := length; i < end; i++ {
		if l.unread[i] == '\n' || l.unread[i] == '\r' {
			i += lineEndBytes(l.unread[i:]) - 1
			l.count++
		}
	}
	if l.unterminated = end == len(l.unread); l.unterminated {
		return l.take(end, 0)
	}
	return l.take(end, lineEndBytes(l.unread[end:]))
}

// rowEnd finds the first line end that is outside a quoted cell, and reports
// whether every such cell closed properly. It stops at one that did not.
func rowEnd(text []byte) (end int, closed bool) {
	isDelimiter := func(c byte) bool { return c == '\t' || isPunctuation(c) }
	atCell, quoted, justClosed := true, false, false
	for i, c := range text {
		switch {
		case quoted:
			quoted, justClosed = c != '"', c == '"'
		case c == '\n' || c == '\r':
			return i, true
		case c == '"' && (atCell || justClosed):
			quoted, atCell = true, false
		case isDelimiter(c):
			atCell, justClosed = true, false
		case c == ' ':
		case justClosed:
			return i, false
		default:
			atCell = false
		}
	}
	return len(text), !quoted
}

func (l *lines) take(length, ending int) []byte {
	line := l.unread[:length]
	l.unread = l.unread[length+ending:]
	l.offset += int64(length + ending)
	l.count++
	return line
}

func (l *lines) fill() {
	l.buffer = slices.Grow(append(l.buffer[:0], l.unread...), readBytes)
	n, err := l.source.Read(l.buffer[len(l.buffer):cap(l.buffer)])
	l.buffer = l.buffer[:len(l.buffer)+n]
	l.unread, l.err = l.buffer, cause(err)
}

// lineEndBytes measures the line end with which text begins.
func lineEndBytes(text []byte) int {
	switch {
	case text[0] == '\n':
		return 1
	case len(text) > 1 && text[1] == '\n':
		return 2
	case len(text) > 2 && text[1] == '\r' && text[2] == '\n':
		return 3
	}
	return 1
}

// nextLineStart returns the first offset from start at which a line begins, or
// one at or past end if there is none before it.
func nextLineStart(content io.ReaderAt, start, end int64) (int64, error) {
	// The line that holds the byte before start belongs to an earlier share. Two
	// more bytes are enough to see all of a line end that begins before end.
	before := newLines(io.NewSectionReader(content, start-1, end-start+3))
	if _, err := before.next(); errors.Is(err, errLongLine) {
		return end, nil // The share in which that line begins reports it.
	} else if err != nil {
		return 0, err
	}
	return start - 1 + before.offset, nil
}
