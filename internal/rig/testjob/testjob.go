// Package testjob builds this module's programs and runs them as real jobs, for
// tests.
package testjob

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	module = "github.com/ftrun/ftrun/"
	// Deadline turns a hang into a failure. It is no measure of speed.
	Deadline = 3 * time.Minute
	// QuickCompiler is a setting for the go command's environment. It saves a sixth of the compiler's time.
	QuickCompiler = "GOGC=400"
	// envRace set to 1 builds the programs with the race detector.
	envRace = "FTRUN_TEST_RACE"
)

var programs struct {
	sync.Mutex
	dir   string
	paths map[string]string
}

// Main runs a package's tests and removes what Build made. Call it from TestMain.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "ftrun-test-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	programs.dir, programs.paths = dir, map[string]string{}
	// Under nohup or in a script's background, children would inherit these as
	// ignored. A signal that has a handler is back at its default in a child.
	for _, s := range []os.Signal{syscall.SIGHUP, syscall.SIGINT} {
		if signal.Ignored(s) {
			signal.Notify(make(chan os.Signal, 1), s)
		}
	}
	status := m.Run()
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

// Race reports whether Build uses the race detector, which makes programs
// several times slower and larger.
func Race() bool { return os.Getenv(envRace) == "1" }

// Build compiles the main package at a path inside the module, such as
// "apps/workpool", once for each test binary, and returns the executable.
func Build(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, pkg, ".", fmt.Sprintf("-race=%t", Race()), module+pkg)
}

// build returns the executable of pkg, which args name to the go command in dir.
func build(t testing.TB, pkg, dir string, args ...string) string {
	t.Helper()
	programs.Lock()
	defer programs.Unlock()
	if programs.dir == "" {
		t.Fatal("TestMain must call testjob.Main")
	}
	if built, ok := programs.paths[pkg]; ok {
		return built
	}
	built := filepath.Join(programs.dir, path.Base(pkg))
	// Unlike go build, go run keeps the executable in the build cache, so the many test
	// binaries that need it link it once between them. Here it runs "cp EXECUTABLE built".
	command := exec.Command("go", slices.Concat([]string{"run", "-C", dir, "-exec", "cp"}, args, []string{built})...)
	command.Env = append(os.Environ(), QuickCompiler)
	if out, err := command.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", pkg, err, out)
	}
	programs.paths[pkg] = built
	return built
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Status         int
}

func (r Result) String() string {
	return fmt.Sprintf("status %d\nstdout:\n%s\nstderr:\n%s", r.Status, r.Stdout, r.Stderr)
}

// Ftrun runs the launcher with args.
func Ftrun(t testing.TB, args ...string) Result {
	t.Helper()
	return Run(t, Build(t, "launcher/ftrun"), args...)
}

// Run runs a program to its end, and fails the test if it outlasts Deadline.
func Run(t testing.TB, program string, args ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Deadline)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	// A race ends the program with a failure, and a clean exit does not linger.
	cmd.Env = append(os.Environ(), "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 10 * time.Second
	err := cmd.Run()
	result := Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
	var exit *exec.ExitError
	if ctx.Err() != nil {
		t.Fatalf("%s %q hung: %v", program, args, result)
	} else if err != nil && !errors.As(err, &exit) {
		t.Fatalf("%s %q: %v: %v", program, args, err, result)
	}
	return result
}
