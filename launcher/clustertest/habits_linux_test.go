package clustertest

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestHostLists(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	where := []string{"sh", "-c", `echo $FTRUN_RANK $(uname -n) $FTRUN_LOCAL_RANK/$FTRUN_LOCAL_SIZE`}
	file := c.write("my hosts", "\ufeff# rack 1\r\ngamma slots=2\r\n\r\nroot@beta:1\r\nalpha")
	result := c.start(append([]string{"--hostfile", file}, where...)...).finish(0)
	wantLines(t, result.Stdout, "0 gamma 0/2", "1 gamma 1/2", "2 beta 0/1", "3 alpha 0/1")
	if result.Stderr != "" {
		t.Errorf("a quiet job printed %q", result.Stderr)
	}

	j := c.prepare(c.ftrun(append([]string{"-ppn", "2", "--map-by", "node"}, where...)...))
	j.cmd.Env = append(j.cmd.Env, "PBS_NODEFILE="+c.write("nodes", "beta\ngamma\n"))
	wantLines(t, j.start().finish(0).Stdout, "0 beta 0/2", "1 gamma 0/2", "2 beta 1/2", "3 gamma 1/2")
}

// install copies a program, on one host, to a path that may be private to it.
func (h *host) install(program, path string) {
	h.t.Helper()
	h.shell(`mkdir -p "${2%/*}"; cp "$1" "$2"`, program, path)
}

func TestArgumentsArriveExactly(t *testing.T) {
	c := newSSHCluster(t, 2)
	dir := filepath.Join(c.dir, `Jo's "$HOME" *`)
	args := []string{"", " ", "a b", `'"\`, "$HOME", "$(id)", "*", ":", "-np", "--help", "two\nlines", "\xff"}
	line := c.ftrun(append([]string{"-H", "beta", "--ssh", "ssh -o 'ConnectionAttempts 2'", dir + "/printf", "<%s>"}, args...)...)
	c.alpha.install("/usr/bin/printf", dir+"/printf")
	c.alpha.install(line[0], dir+"/ftrun")
	line[0] = dir + "/ftrun"
	if got, want := c.prepare(line).start().finish(0).Stdout, "<"+strings.Join(args, "><")+">"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEnvironmentAndDirectory(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	dir := filepath.Dir(c.write("work dir/file", ""))
	show := []string{"sh", "-c", `echo "$GIVEN|$PASSED|$(pwd)"`}
	j := c.prepare(c.ftrun(append([]string{"-H", "beta", "-x", "GIVEN= a,b $c", "-x", "PASSED", "--wdir", dir, "--tag-output"}, show...)...))
	j.cmd.Env = append(j.cmd.Env, "PASSED=`id`")
	wantParts(t, j.start().finish(0).Stdout, "0", " a,b $c|`id`|"+dir+"\n")

	elsewhere := []string{"sh", "-c", `cd "$0" && exec "$@"`, dir}
	wantLines(t, c.prepare(slices.Concat(elsewhere, c.ftrun("-H", "beta"), show)).start().finish(0).Stdout, "||"+dir)
}

// checkStandardStreams sends binary data through a remote rank 0, while another
// rank reads nothing.
func checkStandardStreams(t *testing.T, j *job) {
	t.Helper()
	data := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	input := "\n~.\x03\x04\r\n" + string(data)
	j.cmd.Stdin = strings.NewReader(input)
	if got := j.start().finish(0).Stdout; got != input {
		t.Errorf("%d bytes went in, and %d different ones came out", len(input), len(got))
	}
}

func TestStandardInputReachesARemoteRankZero(t *testing.T) {
	c := newSSHCluster(t, 2)
	checkStandardStreams(t, c.prepare(c.ftrun("-H", "beta,alpha", "cat")))
}

func TestLinesOfHostsDoNotMix(t *testing.T) {
	testjob.SkipSlow(t)
	c := newSSHCluster(t, 3)
	const lines, width = 20, 100_000
	script := fmt.Sprintf(`for i in $(seq %d); do printf %%0%dd 0; echo; done | tr 0 $FTRUN_RANK`, lines, width)
	count := map[string]int{}
	for line := range strings.Lines(c.start("-H", threeHosts, "sh", "-c", script).finish(0).Stdout) {
		count[line]++
	}
	for rank := range 6 {
		if got := count[strings.Repeat(fmt.Sprint(rank), width)+"\n"]; got != lines {
			t.Errorf("rank %d has %d whole lines, want %d", rank, got, lines)
		}
	}
}

func TestAClosedPipeEndsTheJob(t *testing.T) {
	c := newSSHCluster(t, 2)
	line := append([]string{"sh", "-c", `"$@" | head -1`, "sh"}, c.ftrun("-H", "beta:2", "yes")...)
	wantLines(t, c.prepare(line).start().finish(0).Stdout, "y")
}

func TestSignalsReachRemoteRanks(t *testing.T) {
	c := newSSHCluster(t, 2)
	j := c.start("-H", "beta:2", "sh", "-c",
		`for s in USR1 USR2 TERM; do trap "echo $s" $s; done; echo ready; for i in $(seq 600); do sleep 1 & wait; done`)
	awaitTwice := func(word string) {
		j.await("both ranks print "+word, func() bool { return strings.Count(j.stdout.String(), word) == 2 })
	}
	awaitTwice("ready")
	for _, step := range []struct {
		send syscall.Signal
		word string
	}{{syscall.SIGUSR1, "USR1"}, {syscall.SIGUSR2, "USR2"}, {syscall.SIGINT, "TERM"}} {
		must(t, j.cmd.Process.Signal(step.send))
		awaitTwice(step.word)
	}
	must(t, j.cmd.Process.Signal(syscall.SIGINT))
	j.finish(128 + int(syscall.SIGINT))
}

func TestARemoteFailureSetsTheStatus(t *testing.T) {
	c := newSSHCluster(t, 2)
	wantParts(t, c.start("-H", "alpha,beta", "sh", "-c", `[ $FTRUN_RANK = 1 ] && exit 42; sleep 600`).finish(42).Stderr, "beta")
}

func TestMissingFilesAreNamedWithTheirHost(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	line := c.ftrun("-H", threeHosts, "true")
	for _, h := range []*host{c.alpha, c.beta} {
		h.install("/bin/true", "/run/bin/program")
		h.install(line[0], "/run/bin/ftrun")
	}
	wantParts(t, c.start("-H", threeHosts, "/run/bin/program").finish(127).Stderr, "/run/bin/program", "gamma")
	wantParts(t, c.start("-H", threeHosts, "--wdir", "/run/bin", "true").finish(2).Stderr, "/run/bin", "gamma")
	line[0] = "/run/bin/ftrun"
	wantParts(t, c.prepare(line).start().finish(127).Stderr, "/run/bin/ftrun is missing on host gamma")
}

func TestHostsThatCannotBeReached(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	wantParts(t, c.start("-H", "beta,nowhere", "true").finish(1).Stderr, "nowhere", "resolve")
	wantParts(t, c.start("-H", "beta,guest@gamma", "true").finish(1).Stderr, "gamma", "Permission denied")
	c.gamma.signal(syscall.SIGSTOP, named("sshd"))
	wantParts(t, c.start("-H", "beta,gamma", "--timeout", "1", "true").finish(124).Stderr, "gamma")
}
