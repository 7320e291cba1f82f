package cmdfile

import (
	"errors"
	"io"
	"os/exec"
	"regexp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// A piece is the text of one command. Its tree is nil if the parser cannot read it.
type piece struct {
	text  string
	lines int
	tree  *syntax.File
}

func oneLine(line string) piece { return piece{text: trimCommand(line), lines: 1} }

// spansLines matches what ends a block in csh and fish, or starts a here-document.
var spansLines = regexp.MustCompile(`^(end|endif|endsw)\s*($|[#;<>|])|<<`)

var (
	errSpansLines   = errors.New("is part of a construct over several lines, which only works with shells of the sh family; put it in a script")
	errBackslash    = errors.New("ends in a backslash, but no line follows")
	errHereDocument = errors.New("starts a here-document that no line ends; its last line must hold just the word after <<")
)

// read returns the command that starts on the first of the lines.
func (s *shell) read(lines []string) (found piece, err error) {
	found = oneLine(lines[0])
	found.tree, err = s.parse(found.text)
	switch {
	case s.lineByLine && (spansLines.MatchString(found.text) || escapesNext(found.text)):
		return piece{}, errSpansLines
	case s.lineByLine:
		return found, nil
	case !isUnfinished(err):
		return found, err
	}
	source := lineReader{lines: lines}
	for statements, err := range s.parser.InteractiveSeq(&source) {
		if err != nil || len(statements) > 0 && !s.parser.Incomplete() {
			break
		}
	}
	found.text, found.lines = trimCommand(strings.Join(lines[:source.taken], "\n")), source.taken
	found.tree, err = s.parse(found.text)
	return found, err
}

func isUnfinished(err error) bool {
	return syntax.IsIncomplete(err) || errors.Is(err, errBackslash) || errors.Is(err, errHereDocument)
}

// parse returns no tree with an error.
func (s *shell) parse(text string) (*syntax.File, error) {
	parse := func(text string) (*syntax.File, error) {
		return s.parser.Parse(strings.NewReader(forParser(text)+"\n"), "")
	}
	tree, err := parse(text)
	if err != nil {
		return nil, err
	}
	// The parser lets the end of its input close the next two.
	if escapesNext(text) {
		// A quote in place of the backslash is an error, except in a comment.
		if _, err := parse(text[:len(text)-1] + "'"); err != nil {
			return nil, errBackslash
		}
	}
	if strings.Contains(text, "<<") {
		// A line that is an error anywhere else is none in a here-document.
		if _, err := parse(text + "\n)"); err == nil {
			return nil, errHereDocument
		}
	}
	return tree, nil
}

func (s *shell) parses(text string) bool {
	_, err := s.parse(text)
	return err == nil
}

// forParser replaces each byte that is not ASCII, since the parser refuses those that are
// not UTF-8, and each carriage return, which it takes for a blank as no shell does.
func forParser(text string) string {
	var replaced []byte
	for i := range len(text) {
		if c := text[i]; c > '~' || c == '\r' {
			if replaced == nil {
				replaced = []byte(text)
			}
			// Different bytes mostly stay different, as the delimiters of here-documents must.
			replaced[i] = "%+,.:@^"[c%7]
		}
	}
	if replaced == nil {
		return text
	}
	return string(replaced)
}

// accepts asks the shell itself about a line in which the parser has found a fault, since
// shells leave some things, such as arithmetic, until they run them. It does not ask where
// dash would accept what it then misreads: another shell's syntax, or half a construct.
func (s *shell) accepts(line string, fault error) bool {
	_, ordinary := errors.AsType[syntax.ParseError](fault)
	if !ordinary || escapesNext(line) || syntax.IsIncomplete(fault) && strings.Contains(line, "<<") {
		return false
	}
	return exec.Command(s.words[0], slices.Concat(s.words[1:], []string{"-n", "-c", " " + line})...).Run() == nil
}

// A lineReader gives the parser no line before it asks, and so shows where a command ends.
type lineReader struct {
	lines []string
	taken int
	rest  string
}

func (r *lineReader) Read(into []byte) (int, error) {
	if r.rest == "" {
		if r.taken == len(r.lines) {
			return 0, io.EOF
		}
		r.rest = forParser(r.lines[r.taken]) + "\n"
		r.taken++
	}
	n := copy(into, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}
