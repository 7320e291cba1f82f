package clustertest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// need ends a test that lacks root or one of the programs.
func need(t *testing.T, programs ...string) {
	t.Helper()
	if os.Geteuid() != 0 {
		lacking(t, "root")
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			lacking(t, program+" on PATH")
		}
	}
}

func lacking(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("FTRUN_TEST_CLUSTER") == "require" {
		t.Fatal("FTRUN_TEST_CLUSTER=require, but this test needs " + what)
	}
	t.Skip("this test needs " + what)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await polls a condition. The deadline only turns a hang into a failure.
func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(testjob.Deadline / 3)
	// Many conditions read all of /proc, so a long wait looks less often.
	for pause := 5 * time.Millisecond; !done(); pause = min(pause*3/2, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
		time.Sleep(pause)
	}
}

// A host has its own name, network, process IDs and /run, and shares all other files.
type host struct {
	t    *testing.T
	name string
	// init is the host's first process. The kernel ends all the others with it.
	init int
	env  []string
}

func newHost(t *testing.T, name string, env []string) *host {
	t.Helper()
	// The shell reaps orphans while it waits for cat, which waits for this test binary.
	cmd := exec.Command("sh", "-c", "cat; exit")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   unix.CLONE_NEWNET | unix.CLONE_NEWPID | unix.CLONE_NEWUTS,
		Unshareflags: unix.CLONE_NEWNS, // unlike a clone flag, this also makes every mount private
	}
	lifeline, err := cmd.StdinPipe()
	must(t, err)
	if err := cmd.Start(); err != nil {
		lacking(t, "permission to make namespaces: "+err.Error())
	}
	t.Cleanup(func() {
		_, _ = lifeline.Close(), cmd.Process.Kill()
		_ = cmd.Wait()
	})
	h := &host{t, name, cmd.Process.Pid, env}
	h.shell(`mount -t proc proc /proc; mount -t tmpfs -o mode=755 run /run; echo "$1" >/proc/sys/kernel/hostname; ip link set lo up`, name)
	return h
}

// command prepares a program to start in the home folder.
func (h *host) command(program string, args ...string) *exec.Cmd {
	enter := []string{"--target", strconv.Itoa(h.init), "--net", "--mount", "--uts", "sh", "-c", `cd && exec "$0" "$@"`, program}
	cmd := exec.Command("nsenter", append(enter, args...)...)
	cmd.Env = slices.Clone(h.env)
	cmd.WaitDelay = 10 * time.Second
	return cmd
}

// start makes the program itself our child, which nsenter --pid would not.
func (h *host) start(cmd *exec.Cmd) {
	h.t.Helper()
	// nsenter runs among the host's process IDs, but reads the /proc that we see.
	namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/pid", h.init))
	must(h.t, err)
	started := make(chan error)
	go func() {
		// The thread is changed for good, and ends with this goroutine.
		runtime.LockOSThread()
		err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWPID)
		if err == nil {
			err = cmd.Start()
		}
		started <- err
	}()
	must(h.t, errors.Join(<-started, namespace.Close()))
}

// shell runs a script that must succeed, and returns its output.
func (h *host) shell(script string, args ...string) string {
	h.t.Helper()
	var out testjob.Transcript
	cmd := h.command("sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Stdout, cmd.Stderr = &out, &out
	h.start(cmd)
	if err := cmd.Wait(); err != nil {
		h.t.Fatalf("on %s, %s %q: %v\n%s", h.name, script, args, err, &out)
	}
	return out.String()
}

// daemon starts a program that runs until the host ends, and waits until it has
// said ready.
func (h *host) daemon(ready, program string, args ...string) {
	h.t.Helper()
	path, err := exec.LookPath(program)
	must(h.t, err)
	var out testjob.Transcript
	cmd := h.command(path, args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	h.start(cmd)
	go func() { _ = cmd.Wait() }()
	h.t.Cleanup(func() {
		if h.t.Failed() {
			h.t.Logf("%s on %s:\n%s", program, h.name, &out)
		}
	})
	await(h.t, program+" is ready on "+h.name, func() bool { return strings.Contains(out.String(), ready) })
}

// A process is a live process of a host.
type process struct {
	// pid is its ID for the test, and localPID its ID on the host.
	pid, localPID int
	name          string
	stopped       bool
}

func (h *host) processes() []process {
	h.t.Helper()
	namespace, err := os.Readlink(fmt.Sprintf("/proc/%d/ns/pid", h.init))
	must(h.t, err)
	dirs, err := filepath.Glob("/proc/[0-9]*")
	must(h.t, err)
	var found []process
	for _, dir := range dirs {
		if link, _ := os.Readlink(dir + "/ns/pid"); link != namespace {
			continue
		}
		status, _ := os.ReadFile(dir + "/status")
		field := map[string][]string{}
		for line := range strings.Lines(string(status)) {
			key, value, _ := strings.Cut(line, ":")
			field[key] = strings.Fields(value)
		}
		if ids := field["NSpid"]; len(ids) > 0 && field["State"][0] != "Z" {
			p := process{name: strings.Join(field["Name"], " "), stopped: field["State"][0] == "T"}
			p.pid, _ = strconv.Atoi(ids[0])
			p.localPID, _ = strconv.Atoi(ids[len(ids)-1])
			found = append(found, p)
		}
	}
	return found
}

// signal signals the processes of this host that match.
func (h *host) signal(signal syscall.Signal, matches func(process) bool) {
	h.t.Helper()
	for _, p := range h.processes() {
		if matches(p) {
			_ = syscall.Kill(p.pid, signal)
		}
	}
}

// killAll kills every process but the two that keep the host's network up. They
// are stopped first, so that none can react to another's death.
func (h *host) killAll() {
	h.t.Helper()
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		h.signal(signal, func(p process) bool { return p.pid != h.init && p.name != "cat" })
	}
}
