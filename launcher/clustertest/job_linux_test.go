package clustertest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// hangTimeout sets the lease and the links' time-out, which most tests wait out.
const hangTimeout = 3 * time.Second

// A job is a command that runs on alpha, unless it is moved.
type job struct {
	t              *testing.T
	cluster        *cluster
	host           *host
	line           []string
	cmd            *exec.Cmd
	stdout, stderr testjob.Transcript
	ended          chan struct{}
	// before holds the processes that the hosts had without the job.
	before []int
}

// ftrun returns the start of a command line for the launcher.
func (c *cluster) ftrun(args ...string) []string {
	c.t.Helper()
	return append([]string{testjob.Build(c.t, "launcher/ftrun"), "--hang-timeout", hangTimeout.String(), "--pid-file", c.pidFile()}, args...)
}

func (c *cluster) pidFile() string { return filepath.Join(c.dir, "pids") }

// prepare returns a job that can be adjusted before it starts.
func (c *cluster) prepare(line []string) *job {
	c.t.Helper()
	if c.owner != 0 {
		id := strconv.Itoa(c.owner)
		line = append([]string{"setpriv", "--reuid", id, "--regid", id, "--clear-groups"}, line...)
	}
	j := &job{t: c.t, cluster: c, line: line, ended: make(chan struct{})}
	j.moveTo(c.alpha)
	for _, h := range c.hosts {
		for _, p := range h.processes() {
			j.before = append(j.before, p.pid)
		}
	}
	c.t.Cleanup(func() {
		if c.t.Failed() && !slices.Contains(line, "--status") {
			c.t.Logf("%q\nstdout:\n%.4000s\nstderr:\n%.4000s", line, &j.stdout, &j.stderr)
		}
	})
	return j
}

func (j *job) moveTo(h *host) {
	j.host, j.cmd = h, h.command(j.line[0], j.line[1:]...)
	j.cmd.Stdout, j.cmd.Stderr = &j.stdout, &j.stderr
}

func (j *job) start() *job {
	j.t.Helper()
	j.host.start(j.cmd)
	go func() {
		_ = j.cmd.Wait()
		close(j.ended)
	}()
	return j
}

func (c *cluster) start(args ...string) *job {
	c.t.Helper()
	return c.prepare(c.ftrun(args...)).start()
}

func (j *job) hasEnded() bool {
	select {
	case <-j.ended:
		return true
	default:
		return false
	}
}

// await waits for a condition that must come about while the job runs.
func (j *job) await(what string, done func() bool) {
	j.t.Helper()
	await(j.t, what, func() bool {
		j.t.Helper()
		ended := j.hasEnded()
		if done() {
			return true
		}
		if ended {
			j.t.Fatal("the job ended before " + what)
		}
		return false
	})
}

// finish waits for the job to end with a status, and to leave nothing behind.
func (j *job) finish(status int) testjob.Result {
	j.t.Helper()
	await(j.t, "the job has ended", j.hasEnded)
	if got := j.cmd.ProcessState.ExitCode(); got != status {
		j.t.Fatalf("%v, want status %d", j.cmd.ProcessState, status)
	}
	j.awaitNothingLeft()
	return testjob.Result{Stdout: j.stdout.String(), Stderr: j.stderr.String(), Status: status}
}

func (j *job) awaitNothingLeft() {
	j.t.Helper()
	var left []process
	defer func() {
		if len(left) > 0 {
			j.t.Logf("left behind: %+v", left)
		}
	}()
	await(j.t, "no process of the job is left", func() bool {
		left = nil
		for _, h := range j.cluster.hosts {
			left = append(left, slices.DeleteFunc(h.processes(), func(p process) bool { return slices.Contains(j.before, p.pid) })...)
		}
		return len(left) == 0
	})
}

// process finds a live rank through the PID file.
func (j *job) process(rank int) (process, bool) {
	j.t.Helper()
	table, _ := os.ReadFile(j.cluster.pidFile())
	for _, h := range j.cluster.hosts {
		_, rest, onHost := strings.Cut("\n"+string(table), fmt.Sprintf("\n%d %s ", rank, h.name))
		if !onHost {
			continue
		}
		for _, p := range h.processes() {
			if strings.HasPrefix(rest, fmt.Sprintln(p.localPID)) {
				return p, true
			}
		}
	}
	return process{}, false
}

// startRelay starts a job that runs until stopRelay, and waits until all its ranks
// exchange messages.
func (c *cluster) startRelay(ranks int, args ...string) *job {
	c.t.Helper()
	j := c.prepare(c.ftrun(append(args, c.relay()...)...)).start()
	j.awaitRelay(ranks)
	return j
}

func (c *cluster) relay() []string {
	c.t.Helper()
	return []string{testjob.Build(c.t, "launcher/clustertest/testdata/relay"), c.dir}
}

// awaitRelay waits until a round, from now on, is completed by this many ranks.
func (j *job) awaitRelay(ranks int) {
	j.t.Helper()
	sign := filepath.Join(j.cluster.dir, fmt.Sprint("running ", ranks))
	_ = os.Remove(sign)
	j.await(fmt.Sprint(ranks, " ranks exchange messages"), func() bool {
		_, err := os.Stat(sign)
		return err == nil
	})
}

// stopRelay ends the job, which must have lost exactly the given ranks.
func (j *job) stopRelay(lost ...int) testjob.Result {
	j.t.Helper()
	j.cluster.write("stop", "")
	result := j.finish(0)
	if want := fmt.Sprintln("lost", lost); result.Stdout != want {
		j.t.Errorf("got %q, want %q", result.Stdout, want)
	}
	return result
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", text, part)
		}
	}
}

// wantLines compares lines in any order.
func wantLines(t *testing.T, text string, want ...string) {
	t.Helper()
	got := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("got lines %q, want %q", got, want)
	}
}
