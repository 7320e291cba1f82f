//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// containers holds scripts that run a program with no variables, in a PID namespace of its own.
var containers = map[string]string{
	"as its first process":    `exec unshare -rpf --mount-proc env -i "$@"`,
	"without descriptors":     `exec unshare -rpf --mount-proc env -i "$@" 64>&- 2>/dev/null`,
	"in a session of its own": `exec unshare -rpf --mount-proc env -i setsid sh -c '"$@"; exit $?' sh "$@"`,
}

func needNamespaces(t *testing.T) {
	t.Helper()
	if out, err := exec.Command("unshare", "-rnpf", "--mount-proc", "true").CombinedOutput(); err != nil {
		t.Skipf("no namespaces here: %v: %s", err, out)
	}
}

// In its namespace, saver looks at no other rank's ID, as probe would.
func TestRanksInContainersAreOneJob(t *testing.T) {
	t.Parallel()
	needNamespaces(t)
	for name, script := range containers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := start(t, "-np", "4", "-v", "--hang-timeout", "2s", "--pid-file", "pids", "bash", "-c", script, "bash", program(t, "saver"), "fail")
			l.awaitStderr("all ranks have joined", 1)
			programs := l.innermost()
			l.signal(programs[1], syscall.SIGKILL)
			l.signal(programs[2], syscall.SIGHUP)
			l.signal(programs[3], syscall.SIGSTOP)
			if l.awaitStderr("rank [123] crashed", 3); slices.ContainsFunc(programs[1:], proc.Alive) {
				l.fatalf("a rank was declared dead while it lived")
			}
			l.write("finish", "", 0o666)
			if matches(`^lost \[1 2 3\]`, l.exits(0).stdout.String()) != 1 {
				l.fatalf("want one result")
			}
		})
	}
}

// innermost returns the last descendant of each process in the file "pids".
func (l *launch) innermost() []int {
	l.t.Helper()
	pids, tree := l.pids(), proc.Snapshot()
	for rank, pid := range pids {
		below := tree.Below(pid)
		pids[rank] = below[len(below)-1].PID
	}
	return pids
}

func TestContainerIsEmptyBeforeItsRankIsDeclared(t *testing.T) {
	t.Parallel()
	needNamespaces(t)
	// Once the program is killed, the container's first process would go on, and so would the orphan.
	const script = `(setsid sleep 600 &); "$0" fail; sleep 600`
	l := start(t, "-np", "2", "--grace", "0", "--kill", "1@0s", "--pid-file", "pids", "unshare", "-rpf", "--mount-proc", "sh", "-c", script, program(t, "saver"))
	l.awaitStderr("rank 1 crashed", 1)
	for _, pid := range l.processes() {
		env, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
		if pid != l.pids()[1] && bytes.Contains(env, []byte("\x00FTRUN_RANK=1\x00")) {
			l.fatalf("process %d outlived its rank", pid)
		}
	}
	l.signal(l.Process.Pid, syscall.SIGTERM)
	l.exits(143)
}

func TestBugInAContainerStaysABug(t *testing.T) {
	t.Parallel()
	needNamespaces(t)
	for _, script := range containers {
		start(t, "-np", "2", "bash", "-c", script, "bash", program(t, "probe"), "nil-aside").exits(2).says("rank 1 exited with status 2")
	}
}

func TestContainerThatCutsEveryWayToTheAgentFails(t *testing.T) {
	t.Parallel()
	needNamespaces(t)
	l := start(t, "-np", "2", "bash", "-c", `exec unshare -rnpf env -i "$0" ring 64>&-`, program(t, "probe")).exits(1).prints("")
	if matches("^probe: cannot reach ftrun on descriptor 64", l.stderr.String()) == 0 {
		l.fatalf("want the cause")
	}
}

func TestAContainersScriptCleansUpAfterAnError(t *testing.T) {
	t.Parallel()
	needNamespaces(t)
	l := prepare(t, "-np", "1", "unshare", "-rpf", "--mount-proc", "sh", "-c", `"$0" commands; s=$?; sleep 0.3; echo yes >cleaned; exit $s`, testjob.Build(t, "apps/ftfarm"))
	l.write("commands", "false\n", 0o666)
	if l.start().exits(1); l.read("cleaned") != "yes\n" {
		l.fatalf("the script was cut short")
	}
}

func TestASecondProgramWithoutVariablesRunsAloneOnlyOutsideAContainer(t *testing.T) {
	t.Parallel()
	needNamespaces(t)
	run := func(wrapper string) *launch {
		l := prepare(t, "-np", "2", "bash", "-c", `"$0" commands; `+wrapper+` "$0" commands`, testjob.Build(t, "apps/ftfarm"))
		l.write("commands", "echo ran\n", 0o666)
		return l.start()
	}
	run("env -i").exits(0).prints("ran\nran\nran\n")
	run("unshare -rpf env -i").exits(1).prints("ran\n")
	run("64>&- unshare -rpf env -i").exits(1).prints("ran\n")
}
