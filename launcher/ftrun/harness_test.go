//go:build linux

package main

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/report"
)

func TestMain(m *testing.M) {
	// Most of these tests wait for a time-out, and use no processor meanwhile.
	_ = flag.Set("test.parallel", "8")
	testjob.Main(m)
}

// patience turns a hang into a failure.
const patience = time.Minute

func program(t *testing.T, name string) string {
	t.Helper()
	return testjob.Build(t, "launcher/ftrun/testdata/"+name)
}

// A launch is one run of ftrun, in a folder of its own. Every process of the job
// inherits a mark, by which the test finds what is left.
type launch struct {
	*exec.Cmd
	t              *testing.T
	mark           string
	stdout, stderr testjob.Transcript
	ended          chan struct{}
}

func prepare(t *testing.T, args ...string) *launch {
	t.Helper()
	l := &launch{t: t, mark: "FTRUN_TEST_MARK=" + rand.Text(), ended: make(chan struct{})}
	l.Cmd = exec.Command(testjob.Build(t, "launcher/ftrun"), args...)
	l.Dir, l.Stdout, l.Stderr = t.TempDir(), &l.stdout, &l.stderr
	l.Env = append(os.Environ(), l.mark, "GORACE=halt_on_error=1 atexit_sleep_ms=0", "PWD="+l.Dir)
	return l
}

func start(t *testing.T, args ...string) *launch {
	t.Helper()
	return prepare(t, args...).start()
}

func (l *launch) start() *launch {
	l.t.Helper()
	if err := l.Start(); err != nil {
		l.t.Fatal(err)
	}
	go func() {
		_ = l.Wait()
		close(l.ended)
	}()
	l.t.Cleanup(func() { signalAll(l.processes(), syscall.SIGKILL) })
	return l
}

func (l *launch) fatalf(format string, args ...any) {
	l.t.Helper()
	const shown = 1500
	stdout, stderr := l.stdout.String(), l.stderr.String()
	l.t.Fatalf("%s\n%q\nstdout:\n%s\nstderr:\n%s", fmt.Sprintf(format, args...), l.Args,
		stdout[:min(len(stdout), shown)], stderr[max(0, len(stderr)-shown):])
}

func (l *launch) await(what string, condition func() bool) {
	l.t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			l.fatalf("gave up waiting for %s", what)
		}
	}
}

func (l *launch) awaitStderr(pattern string, count int) {
	l.t.Helper()
	l.await(fmt.Sprintf("%d of %q", count, pattern), func() bool { return matches(pattern, l.stderr.String()) >= count })
}

func matches(pattern, text string) int {
	return len(regexp.MustCompile("(?m)"+pattern).FindAllStringIndex(text, -1))
}

// ready waits for that many ranks to print "ready RANK PID", and returns the IDs.
func (l *launch) ready(ranks int) []int {
	l.t.Helper()
	const pattern = `^ready (\d+) (\d+)$`
	l.awaitStderr(pattern, ranks)
	pids := make([]int, ranks)
	for _, match := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(l.stderr.String(), -1) {
		rank, _ := strconv.Atoi(match[1])
		pids[rank], _ = strconv.Atoi(match[2])
	}
	return pids
}

// release lets a probe that runs "until go" finish.
func (l *launch) release() *launch {
	l.t.Helper()
	l.write("go", "", 0o666)
	return l
}

func (l *launch) write(name, content string, mode os.FileMode) {
	l.t.Helper()
	// A process forked while the file is open would make it busy for exec.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	path := filepath.Join(l.Dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		l.t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), mode); err != nil {
		l.t.Fatal(err)
	}
}

func (l *launch) read(name string) string {
	l.t.Helper()
	content, err := os.ReadFile(filepath.Join(l.Dir, name))
	if err != nil {
		l.fatalf("%v", err)
	}
	return string(content)
}

// pids reads the file of "--pid-file pids".
func (l *launch) pids() (pids []int) {
	l.t.Helper()
	for line := range strings.Lines(l.read("pids")) {
		pid, _ := strconv.Atoi(strings.Fields(line)[2])
		pids = append(pids, pid)
	}
	return pids
}

func (l *launch) report() (r report.Report) {
	l.t.Helper()
	if err := json.Unmarshal([]byte(l.read("report.json")), &r); err != nil {
		l.fatalf("%v", err)
	}
	return r
}

// exits checks the status, and that nothing of the job outlives the launcher.
func (l *launch) exits(status int) *launch {
	l.t.Helper()
	select {
	case <-l.ended:
	case <-time.After(2 * patience):
		l.fatalf("ftrun hung")
	}
	if got := l.ProcessState.ExitCode(); got != status {
		l.fatalf("status %d, want %d", got, status)
	}
	if left := l.processes(); len(left) > 0 {
		l.fatalf("processes %v outlived ftrun", left)
	}
	return l
}

func (l *launch) awaitNothingLeft() {
	l.t.Helper()
	l.await("the job's processes to end", func() bool { return len(l.processes()) == 0 })
}

func (l *launch) prints(stdout string) *launch {
	l.t.Helper()
	if l.stdout.String() != stdout {
		l.fatalf("want stdout %.200q", stdout)
	}
	return l
}

// printsLines checks standard output, in any order of lines.
func (l *launch) printsLines(lines ...string) *launch {
	l.t.Helper()
	got := strings.Split(strings.TrimSuffix(l.stdout.String(), "\n"), "\n")
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(lines))) {
		l.fatalf("want the lines %.200q", lines[:min(len(lines), 20)])
	}
	return l
}

// says checks that ftrun's own lines are exactly one for each pattern, in any order.
func (l *launch) says(patterns ...string) *launch {
	l.t.Helper()
	for _, pattern := range patterns {
		if matches("^ftrun: "+pattern, l.stderr.String()) != 1 {
			l.fatalf("want one line that matches %q", pattern)
		}
	}
	if got := matches("^ftrun: ", l.stderr.String()); got != len(patterns) {
		l.fatalf("ftrun wrote %d lines, want %d", got, len(patterns))
	}
	return l
}

// processes returns the job's live processes.
func (l *launch) processes() []int {
	var marked []int
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if env, _ := os.ReadFile("/proc/" + entry.Name() + "/environ"); bytes.Contains(env, []byte(l.mark)) {
				marked = append(marked, pid)
			}
		}
	}
	return marked
}

// guardedKill refuses the ID that a failed look-up gives, which would address the
// test's own process group, and that of init, which adopts orphans.
func guardedKill(pid int, signal syscall.Signal) error {
	if pid <= 1 {
		return errors.New("no process to signal")
	}
	return syscall.Kill(pid, signal)
}

// signalAll is for processes that may have ended already.
func signalAll(pids []int, signal syscall.Signal) {
	for _, pid := range pids {
		_ = guardedKill(pid, signal)
	}
}

func (l *launch) signal(pid int, signal syscall.Signal) {
	l.t.Helper()
	if err := guardedKill(pid, signal); err != nil {
		l.fatalf("signalling %d: %v", pid, err)
	}
}

func parent(pid int) int {
	info, _ := proc.Inspect(pid)
	return info.Parent
}

func stopped(pids ...int) bool {
	return !slices.ContainsFunc(pids, func(pid int) bool {
		info, _ := proc.Inspect(pid)
		return !info.Stopped
	})
}

// Two hosts that only the stand-in for ssh can reach.
const hostA, hostB = "127.0.0.2", "127.0.0.3"

// everywhere runs a test with local ranks and with remote ones. Its second
// parameter puts the flags that choose between them before the given arguments.
func everywhere(t *testing.T, test func(t *testing.T, with func(args ...string) []string)) {
	t.Parallel()
	t.Run("local", func(t *testing.T) {
		if testing.Short() {
			t.Skip("remote ranks run the same code and more")
		}
		t.Parallel()
		test(t, func(args ...string) []string { return args })
	})
	t.Run("remote", func(t *testing.T) {
		t.Parallel()
		test(t, func(args ...string) []string {
			return append([]string{"--ssh", program(t, "fakessh"), "-H", hostA + "," + hostB}, args...)
		})
	})
}
