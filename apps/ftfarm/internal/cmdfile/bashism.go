package cmdfile

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"mvdan.cc/sh/v3/syntax"
)

// bashism names the first thing in a command that POSIX's grammar lets through, but that
// dash does not treat as bash does. It returns "" if there is none.
func bashism(tree *syntax.File, author Author) (feature string) {
	var variables, own []string
	syntax.Walk(tree, func(node syntax.Node) bool {
		switch n := node.(type) {
		case *syntax.ParamExp:
			// With a default, as in ${RANDOM:-0}, the author has allowed for other shells.
			if n.Param != nil && (n.Exp == nil || n.Exp.Op > syntax.AssignUnsetOrNull) && bashVariables.MatchString(n.Param.Value) {
				variables = append(variables, n.Param.Value)
			}
		case *syntax.Assign:
			if n.Name != nil && n.Name.Value != "RANDOM" && n.Name.Value != "SECONDS" {
				own = append(own, n.Name.Value)
			}
		case *syntax.WordIter:
			own = append(own, n.Name.Value)
		case *syntax.CallExpr:
			if args := literals(n.Args); len(args) > 0 && args[0] == "read" {
				own = append(own, args...)
			}
		}
		if feature == "" {
			feature = bashismAt(node, author)
		}
		return feature == ""
	})
	for _, name := range variables {
		if feature == "" && !slices.Contains(own, name) {
			feature = "$" + name
		}
	}
	return feature
}

var (
	// BASH_VERSION is left out, since it is how a command asks which shell it has.
	bashVariables = regexp.MustCompile(`^(S?RANDOM|SECONDS|EPOCH(SECONDS|REALTIME)|HOSTNAME|HOSTTYPE|OSTYPE|MACHTYPE|E?UID|GROUPS|PIPESTATUS|BASHPID|BASH_REMATCH|FUNCNAME|REPLY)$`)
	bashBuiltins  = []string{"source", "shopt", "pushd", "popd", "dirs", "mapfile", "readarray", "disown", "builtin", "compgen"}
	// bashArguments matches, for each builtin of dash, the arguments that only bash's takes.
	bashArguments = map[string]*regexp.Regexp{
		"echo":   regexp.MustCompile(`^(-n )?-n*[eE][neE]* `),
		"printf": regexp.MustCompile(`^-v |^[^ ]*(%[q(]|(^|[^\\ ])(\\\\)*\\[xuU][[:xdigit:]])`),
		"read":   regexp.MustCompile(`^(-r )?($|-r*[adnNstu])`),
		"set":    regexp.MustCompile(`\b(pipefail|errtrace|functrace) |^-[a-z]*[ET]`),
		"trap":   regexp.MustCompile(` (ERR|DEBUG|RETURN|SIG[A-Z0-9]+) `),
		"kill":   regexp.MustCompile(`^(-|-s )SIG`),
		"wait":   regexp.MustCompile(`^-n `),
		"exec":   regexp.MustCompile(`^-[acl] `),
		"type":   regexp.MustCompile(`^-`),
		"ulimit": regexp.MustCompile(`^-[SH]*u `),
		"test":   regexp.MustCompile(`(^| )== |^(! )?-v [^ ]+ $`),
		"[":      regexp.MustCompile(`(^| )== |^(! )?-v [^ ]+ ] $`),
	}
	tildeInArgument = regexp.MustCompile(`^\w+=~(/|$)`)
	descriptor      = regexp.MustCompile(`^(\d+|-|)$`)
	hasTimeProgram  = sync.OnceValue(func() bool {
		_, err := exec.LookPath("time")
		return err == nil
	})
)

func bashismAt(node syntax.Node, author Author) string {
	is := func(found bool, feature string) string {
		if found {
			return feature
		}
		return ""
	}
	switch n := node.(type) {
	case *syntax.CallExpr:
		return bashismInCall(n.Args, author)
	case *syntax.WordIter:
		return is(hasBraces(n.Items, author), "brace expansion")
	case *syntax.CmdSubst:
		return is(len(n.Stmts) == 1 && n.Stmts[0].Cmd == nil && len(n.Stmts[0].Redirs) == 1 && n.Stmts[0].Redirs[0].Op == syntax.RdrIn, "$(<file)")
	case *syntax.TestClause:
		return "[[ ]]"
	case *syntax.ArithmCmd:
		return "(( ))"
	case *syntax.LetClause:
		return "let"
	case *syntax.CoprocClause:
		return "coproc"
	case *syntax.TimeClause:
		// The program cannot time a builtin or a function, but then it fails in plain sight.
		return is(!hasTimeProgram(), "time")
	case *syntax.DeclClause:
		withOption := len(n.Args) > 0 && n.Args[0].Name == nil && strings.HasPrefix(literal(n.Args[0].Value), "-") && literal(n.Args[0].Value) != "-p"
		return is(withOption || !slices.Contains([]string{"export", "readonly", "local"}, n.Variant.Value), n.Variant.Value)
	case *syntax.Assign:
		return is(n.Append || n.Index != nil, "an assignment with += or [ ]")
	case *syntax.SglQuoted:
		return is(n.Dollar, "$'...'")
	case *syntax.DblQuoted:
		return is(n.Dollar, `$"..."`)
	case *syntax.ArithmExp:
		return is(n.Bracket, "$[ ]")
	case *syntax.UnaryArithm:
		return is(n.Op == syntax.Inc || n.Op == syntax.Dec, n.Op.String())
	case *syntax.BinaryArithm:
		return is(n.Op == syntax.Pow || n.Op == syntax.Comma, n.Op.String())
	case *syntax.Word:
		return bashismInWord(n)
	case *syntax.Redirect:
		toFile := n.Op == syntax.DplOut && (!descriptor.MatchString(literal(n.Word)) || literal(n.Word) == "" && len(n.Word.Parts) > 1)
		return is(toFile || n.N != nil && len(n.N.Value) > 1, "the redirection "+n.Op.String())
	}
	return ""
}

var (
	numberBase = regexp.MustCompile(`^(2|8|10|16)#`)
	devSocket  = regexp.MustCompile(`^/dev/(tcp|udp)/`)
)

func bashismInWord(word *syntax.Word) string {
	for _, part := range word.Parts {
		if arithmetic, ok := part.(*syntax.ArithmExp); ok {
			for node := range syntax.Preorder(arithmetic) {
				if text, ok := node.(*syntax.Lit); ok && (numberBase.MatchString(text.Value) || bashVariables.MatchString(text.Value)) {
					return text.Value
				}
			}
		} else if quoted, ok := part.(*syntax.DblQuoted); ok {
			if feature := bashismInWord(&syntax.Word{Parts: quoted.Parts}); feature != "" {
				return feature
			}
		}
	}
	return devSocket.FindString(leadingText(word))
}

func bashismInCall(words []*syntax.Word, author Author) string {
	if len(words) == 0 {
		return ""
	}
	name := literal(words[0])
	if slices.Contains(bashBuiltins, name) {
		return name
	}
	if only := bashArguments[name]; only != nil && only.MatchString(strings.Join(append(literals(words[1:]), ""), " ")) {
		return "bash's own " + name
	}
	// Programs such as GNU parallel hand a function's name to the shell that started them.
	passesOn := slices.Contains([]string{"parallel", "eval", "type", "command"}, name)
	for i, word := range words {
		if _, exported := author.Functions[literal(word)]; exported && (i == 0 || passesOn) {
			return "the function " + literal(word)
		} else if tildeInArgument.MatchString(leadingText(word)) {
			return "~ after ="
		}
	}
	if hasBraces(words, author) {
		return "brace expansion"
	}
	return ""
}

// hasBraces believes an author whose own shell is sh, and to whom {a,b} is plain text.
func hasBraces(words []*syntax.Word, author Author) bool {
	if login := filepath.Base(author.LoginShell); login == "sh" || login == "dash" {
		return false
	}
	return slices.ContainsFunc(words, func(word *syntax.Word) bool {
		split := *word
		return syntax.SplitBraces(&split) && slices.ContainsFunc(split.Parts, func(part syntax.WordPart) bool {
			_, expands := part.(*syntax.BraceExp)
			return expands
		})
	})
}

// literal returns the text of a word without its quotes, or "" if it has an expansion.
func literal(word *syntax.Word) string {
	if word == nil {
		return ""
	}
	var text string
	for _, part := range word.Parts {
		switch p := part.(type) {
		case *syntax.Lit:
			text += p.Value
		case *syntax.SglQuoted:
			text += p.Value
		case *syntax.DblQuoted:
			text += literal(&syntax.Word{Parts: p.Parts})
		default:
			return ""
		}
	}
	return text
}

// literals returns one text for each word, and replaces the blanks in them.
func literals(words []*syntax.Word) (texts []string) {
	for _, word := range words {
		texts = append(texts, strings.ReplaceAll(literal(word), " ", "_"))
	}
	return texts
}

// leadingText returns what comes before a word's first quote or expansion.
func leadingText(word *syntax.Word) string {
	if len(word.Parts) > 0 {
		if text, ok := word.Parts[0].(*syntax.Lit); ok {
			return text.Value
		}
	}
	return ""
}
