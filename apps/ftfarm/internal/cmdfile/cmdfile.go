// Package cmdfile reads ftfarm's file of commands. It splits the file where a shell
// would, chooses the shell for each command, and refuses what it cannot run as meant.
package cmdfile

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/ftrun/ftrun/internal/printable"
)

// An Author is what is known of the shell that a file was written for.
type Author struct {
	// Shell is the command line of a shell that overrides all else, if any.
	Shell string
	// LoginShell is $SHELL.
	LoginShell string
	// Functions holds the bodies of the functions that bash has exported, by name.
	Functions map[string]string
}

// A File is a list of commands that do not depend on each other.
type File struct {
	Commands []Command
	// Shell runs the commands, and ExtendedShell those that are Extended.
	Shell, ExtendedShell []string
	Warnings             []string
}

// A Command is one line, or the several lines of one construct.
type Command struct {
	Text string
	Line int
	// Extended says that /bin/sh may misread it.
	Extended bool
	// Background says that it ends in "&", so that its shell would not wait for it.
	Background bool
}

// Parse looks at this host's shells, and runs none of the commands.
func Parse(data []byte, author Author) (File, error) {
	text, err := decode(data)
	if err != nil {
		return File{}, err
	}
	if !strings.Contains(strings.TrimSuffix(text, "\n"), "\n") && strings.Contains(text, "\r") {
		// Lines end in a carriage return, unless this is one line that quotes some.
		if file, err := parse(text, author); err == nil {
			return file, nil
		}
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	return parse(text, author)
}

// A parser is the state of one pass over a file.
type parser struct {
	File
	shells
	author   Author
	settings settings
}

func parse(text string, author Author) (File, error) {
	lines, err := splitLines(text)
	if err != nil || len(lines) == 0 {
		return File{}, err
	}
	p := parser{author: author, settings: settings{functions: map[string]int{}}}
	if p.shells, err = chooseShells(lines[0], author); err != nil {
		return File{}, err
	}
	for next := 0; next < len(lines); {
		taken, err := p.add(lines[next:], next+1)
		if err != nil {
			return File{}, err
		}
		next += taken
	}
	if p.Shell = p.plain.words; p.extended != nil {
		p.ExtendedShell = p.extended.words
	}
	p.Warnings = append(p.Warnings, p.settings.warnings(p.Commands)...)
	return p.File, nil
}

// add takes the command, if any, that starts on the first of the lines.
func (p *parser) add(lines []string, number int) (taken int, err error) {
	first := trimCommand(lines[0])
	if strings.TrimSpace(first) == "" {
		return 1, nil
	} else if first[0] == '#' {
		return 1, checkReturns(first, nil, number)
	}
	piece, extended, err := p.read(lines)
	if err != nil {
		return 0, explain(err, first, number)
	}
	if err := checkReturns(piece.text, piece.tree, number); err != nil {
		return 0, err
	}
	c := Command{Text: piece.text, Line: number, Extended: extended}
	if tree := piece.tree; tree != nil && len(tree.Stmts) > 0 {
		if err := cmp.Or(checkStrayQuotes(piece, number), p.settings.add(tree, c)); err != nil {
			return 0, err
		}
		c.Background = tree.Stmts[len(tree.Stmts)-1].Background && !p.plain.lineByLine
		if p.plain.strict && p.extended == nil && p.Warnings == nil {
			if feature := bashism(tree, Author{}); feature != "" {
				p.Warnings = []string{fmt.Sprintf("line %d uses %s, which dash does not treat as bash does; if it is meant for bash, %s", number, feature, useBash)}
			}
		}
	}
	p.Commands = append(p.Commands, c)
	return piece.lines, nil
}

// read leaves a command to /bin/sh unless there is a sign that it is for another shell.
func (p *parser) read(lines []string) (_ piece, extended bool, err error) {
	if p.extended == nil {
		found, err := p.plain.read(lines)
		if err != nil && p.plain.accepts(lines[0], err) {
			return oneLine(lines[0]), false, nil
		}
		return found, false, err
	}
	found, err := p.extended.read(lines)
	if err == nil {
		return found, bashism(found.tree, p.author) != "" || !p.plain.parses(found.text), nil
	}
	found, plainErr := p.plain.read(lines)
	switch {
	case plainErr == nil:
		return found, false, nil
	case p.plain.accepts(lines[0], plainErr):
		return oneLine(lines[0]), false, nil
	case p.extended.accepts(lines[0], err):
		return oneLine(lines[0]), true, nil
	}
	return piece{}, false, err
}

const useBash = "start the file with #!/bin/bash or give --shell bash"

// explain gives the file's line for an error in the command that starts on line number.
func explain(err error, first string, number int) error {
	if e, ok := errors.AsType[syntax.LangError](err); ok {
		return fmt.Errorf("line %d: the shell (%s) lacks %s; name one that has it (%s) in a first line such as #!/bin/bash, or with --shell",
			number+int(e.Pos.Line())-1, e.LangUsed, e.Feature, strings.Trim(fmt.Sprint(e.Langs), "[]"))
	}
	if e, ok := errors.AsType[syntax.ParseError](err); ok {
		return fmt.Errorf("line %d: %s, in the command that starts with %s; mend it, or name its shell with --shell", number+int(e.Pos.Line())-1, e.Text, excerpt(first))
	}
	return fmt.Errorf("line %d %w", number, err)
}

func excerpt(text string) string { return printable.Line(fmt.Sprintf(`"%.60s"`, text)) }
