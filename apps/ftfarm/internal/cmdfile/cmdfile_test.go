package cmdfile

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// useShell makes the named shell the system's sh.
func useShell(t testing.TB, name string) {
	t.Helper()
	path, err := exec.LookPath(name)
	if _, bashErr := exec.LookPath("bash"); err != nil || bashErr != nil {
		t.Skipf("needs bash and %s", name)
	}
	defaultShell = path
	t.Cleanup(func() { defaultShell = DefaultShell })
}

// describe gives each command as line:shell:text, and then the warnings or the error.
func describe(text string, author Author) string {
	file, err := Parse([]byte(text), author)
	if err != nil {
		return err.Error()
	}
	var parts []string
	for _, c := range file.Commands {
		shell := file.Shell
		if c.Extended {
			shell = file.ExtendedShell
		}
		parts = append(parts, fmt.Sprintf("%d:%s:%s", c.Line, filepath.Base(strings.Join(shell, " ")), c.Text))
	}
	return strings.Join(append(parts, file.Warnings...), " | ")
}

// check takes an answer that ends in "..." for the start of one.
func check(t *testing.T, author Author, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		start, partial := strings.CutSuffix(want, "...")
		if got := describe(text, author); got != want && (!partial || !strings.HasPrefix(got, start)) {
			t.Errorf("%q gave\n%q, want\n%q", text, got, want)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	useShell(t, "dash")
	const plain, both = "# two\necho a\n\n  echo b  \n", "2:dash:echo a | 4:dash:echo b"
	crlf := strings.ReplaceAll(plain, "\n", "\r\n")
	wide := strings.Join(strings.Split(crlf, ""), "\x00")
	check(t, Author{}, map[string]string{
		plain:                                 both,
		crlf:                                  both,
		byteOrderMark + crlf + endOfFile:      both,
		strings.TrimSpace(plain):              both,
		strings.ReplaceAll(plain, "\n", "\r"): both,
		"# two\r\necho a\n\r\r\n\recho b\r":   both,
		"\xff\xfe" + wide + "\x00":            both,
		"\xfe\xff\x00" + wide:                 both,
		"":                                    "",
		"a\n" + byteOrderMark + "b\n":         "1:dash:a | 2:dash:b",
		"cat caf\xe9 日本 a\\  \n":              "1:dash:cat caf\xe9 日本 a\\ ",
		"tr -d '\r' <a\n":                     "1:dash:tr -d '\r' <a",
		"a\nsed \"s/\r//\"\n":                 "1:dash:a | 2:dash:sed \"s/\r//\"",
		"cat <<E\r\na\rb\r\nE\r\nb":           "1:dash:cat <<E\na\rb\nE | 4:dash:b",
		"a\nb\rc\nd":                          "line 2 has a carriage return...",
		"a\n# b\rc\nd":                        "line 2 has a carriage return...",
		"a\nb # c\rd\n":                       "line 2 has a carriage return...",
		wide:                                  "line 1 holds a zero byte...",
	})
}

func TestAConstructOverSeveralLinesIsOneCommand(t *testing.T) {
	useShell(t, "dash")
	for shell, constructs := range map[string][]string{
		"dash": {
			"if a; then\n  b\n\n  # c\nfi", "for i in 1 2\ndo a\ndone >out", "while a; do\nb; done", "case a in\nb) c;;\nesac", "{\na\n}", "(\na\n) &",
			"cat <<E\n# a \n\n b \nE", "cat <<-'E' | b\n\ta \\\n\tE", "cat <<A <<B\na\nA\nb\nB", "cat <<É\né\nÉ", "a <<E; b\nE", "a $(cat <<E\n)\nE\n)", "a <<E |\nb\nE\nc", "a $((1<<2)) '<<' # <<E",
			"a \\\n  b \\\n  c", "a\\\nb", "a; \\\nb", "a |\nb", "a &&\n\nb", "a || # b\nc", "awk '\n{ print }\n' f", "a \"b\n\"", "a $(\nb)", "a `\nb`",
			"a; if b; then\nc; fi; d", "a # b \\", `a \\`, "a \\\n", strings.Repeat("a ", 5000) + "|\nb",
			// The parser refuses these, and the shell does not.
			"echo $((1 $op 2))", `echo "${x:-it's}"`, "((a b) | c)",
		},
		"bash": {"a=(\n1 2\n); b", "[[ a &&\nb ]]", "for i in {1..3}; do\na\ndone", "function f\n{ a; }; f", "a \\\n&> b"},
	} {
		for _, text := range constructs {
			want := fmt.Sprintf("1:dash:first | 2:%s:%s | %d:dash:last", shell, text, 3+strings.Count(text, "\n"))
			file := "first\n" + text + "\nlast\n"
			check(t, Author{}, map[string]string{file: want, strings.ReplaceAll(file, "\n", "\r\n"): want})
		}
	}
	check(t, Author{}, map[string]string{
		"# a \\\nb":                  "2:dash:b",
		"a\nif b; then\nc":           "line 2: `if` statement must end with `fi`, in the command that starts with \"if b; then\"...",
		"a\nb\nfi\n":                 "line 3: `fi` can only be used...",
		"a\ncat <<E\nb\n":            "line 2 starts a here-document that no line ends...",
		"a\necho it's \x1b\nb\n":     "line 2: reached EOF without closing quote `'`, in the command that starts with \"echo it's \\x1b\"...",
		"for a in b; do\nc )\ndone":  "line 2: ...",
		"echo it's\nb\necho don't\n": "line 1 has a quote inside a word that only line 3 closes...",
		"a\ncut 5\" b\ncut 7\"\n":    "line 2 has a quote inside a word that only line 3 closes...",
		"perl -e'a;\nb'":             "1:dash:perl -e'a;\nb'",
		"a\nb |":                     "line 2: ...",
		"a\nb \\\n":                  "line 2 ends in a backslash, but no line follows",
	})
}

func TestOnlyLinesThatNeedBashGetIt(t *testing.T) {
	useShell(t, "dash")
	author := Author{LoginShell: "/bin/bash", Functions: map[string]string{"greet": "() { :; }"}}
	for shell, lines := range map[string][]string{
		"bash": {
			"a &> b", "a &>> b", "a >& b", "a >& $x.log", "a |& b", "a <<< b", "a <(b)", "a > >(b)", "[[ a ]]", "((a++))", "let a=1", "a 10>b",
			"source a; b", "a {1..3}", "cp a{,.bak}", "for i in {a,b}; do c; done", "for ((;;)); do a; done", "x=(a b); c", "x+=a; b", "x[1]=a; b",
			"a ${x:1:2}", "a ${x/b/c}", "a ${x^^}", "a ${!x}", "a ${x[0]}", "a $'\\t'", "a $[1+2]", "a $((2**3))", "a $((++i))", `a "$((10#$i))"`,
			"a $RANDOM", "a $((RANDOM % 5))", "SECONDS=0; a; b $SECONDS", "a ${HOSTNAME%%.*}", "a $UID", "declare -i x; a", "export -n x; a",
			"echo -e 'a\\tb'", "echo -ne a", "printf %q a", `printf 'a\x2cb'`, `printf '\u00e9'`, "x=$(<a); b", `b "$(< $a)"`, "printf -v x a", "read -a x", "[ $a == b ]", `test "$a" == b`, "set -euo pipefail; a",
			"trap a ERR; b", "trap 'a b' SIGTERM; c", "pushd a; b", "shopt -s globstar; a", "function f { a; }; f", "time (a)", "dd if=~/a",
			"greet you", "a && x=$(greet)", "parallel greet ::: a", "case a in b) c;& d) e;; esac", "a </dev/tcp/localhost/1", "a $((1 $op 2)) <(b)",
		},
		"dash": {
			`echo 'a\tb'`, "echo -n a", "echo a -e", "echo '-e is an option'", "a 2>&1 >&2 >&- >&$fd", "a & b", "find -exec a {} +", "a '{1..3}' \\{a,b} {a}", "x={a,b} c",
			"awk '{print $1,$2}'", "a ${x:-b} ${x%c} ${#x} $((1+2))", "echo ${BASH_VERSION:-none} $BASH_VERSION ${RANDOM:-1}", "UID=5; a $UID", "read UID; a $UID",
			"for HOSTNAME in a; do b $HOSTNAME; done", "[ a = b ]", "[ 'a == b' ]", "[ -v = a ]", "read -r x", "set -eu; a", "trap 'echo ERR x' TERM; a", ". a; b", "export x=1; a",
			"echo greet source", "bash -c '[[ a ]]; greet'", "a --b=~/c", "printf '%s 100%%' a", `printf '\\xe\n' '\x2c'`, "a $(<b c)", "a '&>' b # &> c", `grep "a$"`,
		},
	} {
		for _, line := range lines {
			check(t, author, map[string]string{line: "1:" + shell + ":" + line})
		}
	}
	check(t, Author{LoginShell: "/bin/sh"}, map[string]string{"a {b,c}\n[[ d ]]": "1:dash:a {b,c} | 2:bash:[[ d ]]"})
}

func TestAnAuthorMayNameTheShell(t *testing.T) {
	useShell(t, "dash")
	check(t, Author{}, map[string]string{
		"#!/bin/bash\na":                    "2:bash:a",
		"#! /bin/bash -eu\r\na":             "2:bash -eu:a",
		"#!/usr/bin/env bash\na":            "2:bash:a",
		"#!/usr/bin/env -S bash -x -\na":    "2:bash -x:a",
		"#!/elsewhere/bash\na":              "2:bash:a",
		"#!/bin/dash\na {1,2}":              "2:dash:a {1,2} | line 2 uses brace expansion...",
		"#!/bin/dash\n[[ a ]]":              "line 2: the shell (posix) lacks `[[ ]]`...",
		"#!/bin/dash\na\nb &> c":            "line 3: the shell (posix) lacks `&>` redirects...",
		"#!/bin/nosuchsh\na":                "line 1: there is no shell /bin/nosuchsh...",
		"#!/usr/bin/env perl\na":            "line 1 names perl, which is no shell...",
		"#!/usr/bin/env -S ftrun ftfarm\na": "2:dash:a",
		"#!!! should finish\na":             "2:dash:a",
		"a\n#!/bin/bash\nb":                 "1:dash:a | 3:dash:b",
	})
	check(t, Author{Shell: "bash -e"}, map[string]string{"#!/usr/bin/perl\na": "2:bash -e:a"})
	check(t, Author{Shell: "absent"}, map[string]string{"a": "--shell: there is no shell absent..."})
}

func TestShellsOtherThanBash(t *testing.T) {
	useShell(t, "zsh")
	useShell(t, "tcsh")
	useShell(t, "dash")
	zsh := Author{LoginShell: "/bin/zsh"}
	check(t, Author{LoginShell: "/bin/zsh", Functions: map[string]string{"greet": "() { :; }"}}, map[string]string{"greet": "1:bash:greet"})
	check(t, zsh, map[string]string{"a\nb ${x:r}\nc *(.)": "1:dash:a | 2:zsh:b ${x:r} | 3:zsh:c *(.)"})
	check(t, Author{Shell: "tcsh"}, map[string]string{
		"if (1) a\nb":                   "1:tcsh:if (1) a | 2:tcsh:b",
		"setenv A b\nc":                 `1:tcsh:setenv A b | 2:tcsh:c | line 1, "setenv A b", has no effect...`,
		"foreach i (1 2)\na $i\nend\nb": "line 3 is part of a construct...",
	})
	useShell(t, "bash")
	check(t, zsh, map[string]string{"x=(a b); c ${x[1]}": "1:bash:x=(a b); c ${x[1]}"})
}

func TestSettingsGetAWarning(t *testing.T) {
	useShell(t, "dash")
	for want, lines := range map[bool][]string{
		true: {
			"cd a", "export A=1", "A=1", "A=$(b) C=2", "set -e", "source a", ". a", "unset A", "umask 077", "module load a", "conda activate a", "exec >log", "wait", "exit",
			"cd a || exit 1", "cd a || { echo no; exit 1; }", "mkdir a && cd a", "cd a; export B=1", "[ -f a ] && . a", "[ -f a ] || cd b", "if a; then\nexport B=1\nfi", "f() { a; }",
		},
		false: {"cd a && b", "cd a; b; cd ..", "A=1 b", "(cd a)", "a || exit 1", "exit 3", "a & wait", "exec a", "module list", "conda run a", "> a", "f() { a; }; f", "cd a | b"},
	} {
		for _, line := range lines {
			if got := describe(line+"\nwork\n", Author{}); strings.Contains(got, "line 1, ") != want {
				t.Errorf("%q gave %s", line, got)
			}
		}
	}
	check(t, Author{}, map[string]string{
		"a &\nwait\ncd ..":            "1:dash:a & | 2:dash:wait | 3:dash:cd ..",
		"f() {\na\n}\nb\nc && f 1":    "line 5 calls the function f of line 1...",
		"f() { a; }\nf() { b; }; f 1": "1:dash:f() { a; } | 2:dash:f() { b; }; f 1 | line 1...",
	})
}

func BenchmarkParse(b *testing.B) {
	data := []byte(strings.Repeat("./simulate --seed 12345 --input 'data/file one.txt' > out/12345.txt 2>&1\n", 10_000))
	for b.Loop() {
		if _, err := Parse(data, Author{}); err != nil {
			b.Fatal(err)
		}
	}
}
