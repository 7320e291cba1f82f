package cmdfile

import (
	"cmp"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// DefaultShell runs every command that is not plainly for another shell.
const DefaultShell = "/bin/sh"

// A shell is a program that takes "-c command", and its grammar.
type shell struct {
	// words holds the program and its options.
	words  []string
	parser *syntax.Parser
	// strict says that it knows no more than POSIX, and lineByLine that the parser does
	// not know its grammar.
	strict, lineByLine bool
}

// shells holds a file's shell, and, if its author has named none, one for the commands
// that need more than POSIX.
type shells struct{ plain, extended *shell }

// defaultShell is replaced by tests, which need the same answers on every system.
var defaultShell = DefaultShell

func chooseShells(firstLine string, author Author) (s shells, err error) {
	words, source := strings.Fields(author.Shell), "--shell"
	if len(words) == 0 {
		source = "line 1"
		if words, err = interpreter(firstLine); err != nil {
			return shells{}, err
		}
	}
	if len(words) > 0 {
		if words[0], err = Locate(words[0]); err != nil {
			return shells{}, fmt.Errorf("%s: %w; install it, or name another with --shell", source, err)
		}
		return shells{plain: newShell(words)}, nil
	}
	s.plain = newShell([]string{defaultShell})
	names := []string{"bash"}
	// Exported functions show that bash is at work, whatever the login shell is. And where
	// /bin/sh is bash, that has given such commands their meaning all along.
	if login := filepath.Base(author.LoginShell); len(author.Functions) == 0 && s.plain.strict && (login == "zsh" || strings.Contains(login, "ksh")) {
		names = []string{author.LoginShell, "bash"}
	}
	for _, name := range names {
		if path, err := Locate(name); err == nil {
			s.plain.parser = syntax.NewParser(syntax.Variant(syntax.LangPOSIX))
			return shells{s.plain, newShell([]string{path})}, nil
		}
	}
	return s, nil
}

// interpreter returns the shell that a #! line names, if any.
func interpreter(line string) ([]string, error) {
	rest, found := strings.CutPrefix(line, "#!")
	words := strings.Fields(rest)
	if !found || len(words) == 0 {
		return nil, nil
	}
	isPath := filepath.IsAbs(words[0])
	if filepath.Base(words[0]) == "env" && len(words) > 1 {
		words = words[1:]
		if words[0] == "-S" && len(words) > 1 {
			words = words[1:]
		}
	}
	// The lone dash only ends the options, and -c has yet to come.
	words = slices.DeleteFunc(words, func(word string) bool { return word == "-" || word == "--" })
	runsFarm := func(word string) bool { return slices.Contains([]string{"ftfarm", "parallel"}, filepath.Base(word)) }
	switch {
	case len(words) == 0, slices.ContainsFunc(words, runsFarm):
		return nil, nil
	case strings.Contains(filepath.Base(words[0]), "sh") && (isPath || len(words) == 1):
		return words, nil
	case isPath:
		return nil, fmt.Errorf("line 1 names %s, which is no shell; remove that line, or name a shell with --shell", words[0])
	}
	return nil, nil
}

// Locate finds a shell on this host, which may keep it in another place than its name says.
func Locate(name string) (string, error) {
	for _, try := range []string{name, filepath.Base(name), filepath.Join("/bin", filepath.Base(name))} {
		if path, err := exec.LookPath(try); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("there is no shell %s", name)
}

func newShell(words []string) *shell {
	path, _ := filepath.EvalSymlinks(words[0])
	name, grammar := filepath.Base(cmp.Or(path, words[0])), syntax.LangBash
	switch {
	case name == "dash":
		grammar = syntax.LangPOSIX
	case strings.HasPrefix(name, "zsh"):
		grammar = syntax.LangZsh
	case name == "mksh":
		grammar = syntax.LangMirBSDKorn
	}
	return &shell{
		words: words, parser: syntax.NewParser(syntax.Variant(grammar)),
		strict: grammar == syntax.LangPOSIX, lineByLine: strings.HasSuffix(name, "csh") || name == "fish",
	}
}
