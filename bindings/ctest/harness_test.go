//go:build linux

package ctest

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMain(m *testing.M) { testjob.Main(m) }

// begin starts a test that needs these tools besides those that all need.
func begin(t *testing.T, tools ...string) {
	t.Helper()
	testjob.SkipUnlessFull(t)
	for _, tool := range append(tools, "make", "cc", "pkg-config") {
		if _, err := exec.LookPath(tool); err != nil {
			lacks(t, tool)
		}
	}
	t.Parallel()
}

func lacks(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("FTRUN_TEST_BINDINGS") == "require" {
		t.Fatalf("needs %s", what)
	}
	t.Skipf("needs %s", what)
}

// command runs a tool in a directory, and returns what it prints.
func command(dir string, env []string, words ...string) (string, error) {
	// The first build of the library compiles the standard library too.
	ctx, cancel := context.WithTimeout(context.Background(), 3*testjob.Deadline)
	defer cancel()
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Dir, cmd.Env = dir, slices.Concat(os.Environ(), env, []string{testjob.QuickCompiler})
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%q: %w\n%s", words, err, out)
	}
	return string(out), nil
}

func mustRun(t *testing.T, env []string, words ...string) string {
	t.Helper()
	out, err := command(".", env, words...)
	must(t, err)
	return out
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An installation is the one that all tests share.
type installation struct{ build, prefix, programs string }

var shared struct {
	once sync.Once
	installation
	err error
}

func installed(t *testing.T) installation {
	t.Helper()
	// What is beside a program that testjob has built lasts until all tests have ended.
	dir := filepath.Dir(goRanks(t))
	shared.once.Do(func() {
		shared.installation = installation{filepath.Join(dir, "build"), filepath.Join(dir, "prefix"), dir}
		var out string
		out, shared.err = command(".", nil, "make", "-C", "../c", "install", "PREFIX="+shared.prefix, "BUILD="+shared.build)
		// Users' compilers may warn of more, so the library itself is not built with -Werror.
		if strings.Contains(out, "[-W") {
			shared.err = fmt.Errorf("the C compiler warns:\n%s", out)
		}
	})
	must(t, shared.err)
	return shared.installation
}

func goRanks(t *testing.T) string { return testjob.Build(t, "bindings/ctest/testdata/mixed") }

// flags returns pkg-config's.
func (i installation) flags(options ...string) ([]string, error) {
	out, err := command(i.programs, []string{"PKG_CONFIG_PATH=" + i.prefix + "/lib/pkgconfig"}, append([]string{"pkg-config", "ftrun"}, options...)...)
	return strings.Fields(out), err
}

var strict = []string{"-Wall", "-Wextra", "-pedantic", "-Werror"}

// A program is compiled once, when a test first needs it.
type program struct {
	name string
	// line is the compiler and its arguments. A word with a slash is a source, relative to this package.
	line      string
	sanitized bool

	once sync.Once
	err  error
}

func testProgram(name string) *program {
	return &program{name: name + "-test", line: "cc -std=c11 -pthread testdata/" + name + ".c", sanitized: true}
}

var hasSanitizers = sync.OnceValue(func() bool {
	// For a library that it lacks, the compiler repeats the name.
	path, _ := command(".", nil, "cc", "-print-file-name=libasan.so")
	return filepath.IsAbs(path)
})

func (p *program) path(t *testing.T) string {
	t.Helper()
	if p.sanitized && !hasSanitizers() {
		lacks(t, "AddressSanitizer")
	}
	i := installed(t)
	p.once.Do(func() { p.err = p.compile(i) })
	must(t, p.err)
	return filepath.Join(i.programs, p.name)
}

func (p *program) compile(i installation) error {
	words := strings.Fields(p.line)
	for n, word := range words {
		if strings.Contains(word, "/") {
			words[n], _ = filepath.Abs(word)
		}
	}
	if p.sanitized {
		words = append(words, "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
	}
	flags, err := i.flags("--cflags", "--libs")
	if err == nil {
		_, err = command(i.programs, nil, slices.Concat(words, strict, flags, []string{"-o", p.name})...)
	}
	return err
}

// A job is one that has ended.
type job struct {
	testjob.Result
	t      *testing.T
	args   []string
	report struct {
		Crashes  []struct{ Rank int }
		Messages int
		PerRank  []struct {
			Received int `json:"messages_received"`
		} `json:"per_rank"`
	}
}

// launch runs the installed ftrun. Its flags are separated by spaces.
func launch(t *testing.T, flags string, commandLine ...string) *job {
	t.Helper()
	j, report := &job{t: t, args: append(strings.Fields(flags), commandLine...)}, filepath.Join(t.TempDir(), "report")
	usual := []string{"--timeout", "2m", "--wdir", filepath.Dir(report), "--report", report, "-x", "ASAN_OPTIONS=detect_leaks=1"}
	j.Result = testjob.Run(t, filepath.Join(installed(t).prefix, "bin/ftrun"), append(usual, j.args...)...)
	text, err := os.ReadFile(report)
	if err != nil || json.Unmarshal(text, &j.report) != nil {
		j.fail("a report")
	}
	return j
}

// run starts the program with arguments that are separated by spaces.
func (p *program) run(t *testing.T, flags, args string) *job {
	t.Helper()
	return launch(t, flags, append([]string{p.path(t)}, strings.Fields(args)...)...)
}

func (j *job) fail(want string, details ...any) {
	j.t.Helper()
	j.t.Fatalf("ftrun %q: want %s, got %v", j.args, fmt.Sprintf(want, details...), j.Result)
}

func (j *job) answers(want string) *job {
	j.t.Helper()
	if j.Status != 0 || j.Stdout != want+"\n" {
		j.fail("the answer %q", want)
	}
	return j
}

func (j *job) crashed(want int) *job {
	j.t.Helper()
	if len(j.report.Crashes) != want {
		j.fail("%d crashes", want)
	}
	return j
}

// aborts requires a status, and a text that is printed once.
func (j *job) aborts(status int, text string) *job {
	j.t.Helper()
	if j.Status != status || strings.Count(j.Stderr, text) != 1 || j.Stdout != "" || strings.Contains(j.Stderr, "goroutine ") {
		j.fail("status %d, and %q once", status, text)
	}
	return j
}
