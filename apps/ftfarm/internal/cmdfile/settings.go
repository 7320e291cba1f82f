package cmdfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// settings collects the commands that, in a script, would act on the lines after them.
// Each command has a shell of its own, so here they do not.
type settings struct {
	lines []Command
	// functions holds the line of each function that such a command defines.
	functions map[string]int
}

func (s *settings) add(tree *syntax.File, c Command) error {
	if len(s.functions) > 0 {
		if err := s.checkCalls(tree, c); err != nil {
			return err
		}
	}
	effects := effectsOf(tree.Stmts)
	// One such as "cd a; make; cd .." has used its own settings.
	if first := slices.Index(effects, sets); first < 0 || slices.Contains(effects[first:], works) {
		return nil
	}
	s.lines = append(s.lines, c)
	for _, name := range definedIn(tree) {
		s.functions[name] = c.Line
	}
	return nil
}

func (s *settings) checkCalls(tree *syntax.File, c Command) error {
	for node := range syntax.Preorder(tree) {
		if call, ok := node.(*syntax.CallExpr); ok && len(call.Args) > 0 {
			if name := literal(call.Args[0]); s.functions[name] != 0 && !slices.Contains(definedIn(tree), name) {
				return fmt.Errorf("line %d calls the function %s of line %d, but each command runs in a shell of its own; define it in bash before ftrun, and pass it on with: export -f %[2]s",
					c.Line, name, s.functions[name])
			}
		}
	}
	return nil
}

func definedIn(tree *syntax.File) (names []string) {
	for node := range syntax.Preorder(tree) {
		if function, ok := node.(*syntax.FuncDecl); ok && function.Name != nil {
			names = append(names, function.Name.Value)
		}
	}
	return names
}

// warnings leaves out the settings that no work follows.
func (s *settings) warnings(all []Command) (warnings []string) {
	const mostNamed = 5
	lines := s.lines
	for len(lines) > 0 && lines[len(lines)-1].Line == all[len(all)-1].Line {
		lines, all = lines[:len(lines)-1], all[:len(all)-1]
	}
	for _, c := range lines[:min(len(lines), mostNamed)] {
		warnings = append(warnings, fmt.Sprintf("line %d, %s, has no effect on later lines", c.Line, excerpt(c.Text)))
	}
	if len(lines) > mostNamed {
		warnings = append(warnings, fmt.Sprintf("the same goes for %d more", len(lines)-mostNamed))
	}
	if len(lines) > 0 {
		warnings = append(warnings, "each command runs in a shell of its own, and at the same time as others; make such settings before ftrun, or on the line that needs them")
	}
	return warnings
}

// An effect is what a simple command is for.
type effect int

const (
	works effect = iota
	sets
)

var (
	setting = regexp.MustCompile(`^(cd|chdir|pushd|popd|export|readonly|unset|set|shopt|setopt|setenv|alias|umask|ulimit|trap|source|\.|workon) ` +
		`|^(module|ml|spack) (load|add|use|purge|unload|rm|swap|switch|restore|reset) |^(conda|mamba|micromamba) (de)?activate |^(exec|ml [^ ]+) $`)
	// control matches what, as a whole line, waits for earlier lines or skips later ones.
	control = regexp.MustCompile(`^(wait|exit|exit 0) $`)
	neutral = []string{"test", "[", ":", "true", "exit", "return"}
)

// effectsOf lists the effects in their order, without those of conditions and of what
// follows "||", which handles an error.
func effectsOf(statements []*syntax.Stmt) (effects []effect) {
	if len(statements) == 1 {
		if call, ok := statements[0].Cmd.(*syntax.CallExpr); ok && len(call.Args) <= 2 && control.MatchString(wordsOf(call)) {
			return []effect{sets}
		}
	}
	var visit func(...*syntax.Stmt)
	visit = func(statements ...*syntax.Stmt) {
		for _, statement := range statements {
			switch c := statement.Cmd.(type) {
			case *syntax.DeclClause, *syntax.FuncDecl:
				effects = append(effects, sets)
			case *syntax.TestClause:
			case *syntax.Block:
				visit(c.Stmts...)
			case *syntax.IfClause:
				for ; c != nil; c = c.Else {
					visit(c.Then...)
				}
			case *syntax.BinaryCmd:
				if c.Op != syntax.AndStmt && c.Op != syntax.OrStmt {
					effects = append(effects, works)
					break
				}
				before := len(effects)
				if visit(c.X); c.Op == syntax.AndStmt || len(effects) == before {
					visit(c.Y)
				}
			case *syntax.CallExpr:
				if len(c.Args) == 0 || setting.MatchString(wordsOf(c)) {
					effects = append(effects, sets)
				} else if !slices.Contains(neutral, literal(c.Args[0])) {
					effects = append(effects, works)
				}
			default:
				effects = append(effects, works)
			}
		}
	}
	visit(statements...)
	return effects
}

// wordsOf returns the first words of a call, each followed by a blank.
func wordsOf(call *syntax.CallExpr) string {
	const enough = 3
	return strings.Join(append(literals(call.Args[:min(len(call.Args), enough)]), ""), " ")
}
