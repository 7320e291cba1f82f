package clustertest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// share is the folder that stands for a file server's. It holds the job's directory.
func (c *cluster) share() string  { return filepath.Join(c.dir, "share") }
func (c *cluster) jobDir() string { return filepath.Join(c.share(), "job") }

// isolate cuts a host off from the others, and from the file server too.
func (c *cluster) isolate(h *host) {
	c.t.Helper()
	c.cut(h)
	h.shell(`mount -t tmpfs none "$1"; touch "$1/job"`, c.share())
}

func (c *cluster) reunite(h *host) {
	c.t.Helper()
	h.shell(`umount "$1"`, c.share())
	c.mend(h)
}

// on starts ftrun with just these arguments.
func (c *cluster) on(h *host, args ...string) *job {
	c.t.Helper()
	j := c.prepare(append([]string{testjob.Build(c.t, "launcher/ftrun")}, args...))
	j.moveTo(h)
	return j.start()
}

type jobStatus struct {
	State       string
	Coordinator struct {
		Host string
		PID  int
	}
	Hosts []struct{ Name, Role string }
}

func (c *cluster) status(from *host) (s jobStatus) {
	c.t.Helper()
	j := c.on(from, "--status", c.jobDir(), "--log-format", "json")
	await(c.t, "--status has ended", j.hasEnded)
	// There is no status before the directory is made.
	_ = json.Unmarshal([]byte(j.stdout.String()), &s)
	return s
}

// awaitHosts waits until just these hosts are part of the job, and all have ranks.
func (c *cluster) awaitHosts(hosts ...*host) {
	c.t.Helper()
	var want []string
	for _, h := range hosts {
		want = append(want, h.name+" running")
	}
	slices.Sort(want)
	await(c.t, fmt.Sprint("the job has the hosts ", want), func() bool {
		var got []string
		for _, h := range c.status(hosts[0]).Hosts {
			got = append(got, h.Name+" "+h.Role)
		}
		return slices.Equal(slices.Sorted(slices.Values(got)), want)
	})
}

// A workload is a program whose progress a test controls.
type workload interface {
	// line returns flags for ftrun, and the command.
	line() []string
	// advance has it do some work, and waits until that is safe in the directory.
	advance(output *job)
	// endAtNextLaunch comes before the last fault, and end after it.
	endAtNextLaunch()
	end()
	check(stdout string)
}

// A stencil is heat, for ever or until a little after the save that it goes on from.
type stencil struct{ *cluster }

func (s stencil) saves() string { return filepath.Join(s.jobDir(), "saves") }

func (s stencil) line() []string {
	const script = `steps=1000000000000
		if [ -e "$HOME/finish" ]; then steps=$(expr "$(ls "$1" | sed -n 's/^save-.*-step-//p' | sort -n | tail -n 1)" + 100); fi
		exec "$0" --size=32 --every=200 --steps="$steps" --dir="$1"`
	return []string{"-x", "HOME=" + s.dir, "sh", "-c", script, testjob.BuildExample(s.t, "heat"), s.saves()}
}

func (s stencil) advance(output *job) {
	seen := map[string]bool{}
	// Two saves are kept, and one may be under way.
	output.await("a new save is on disk", func() bool {
		saves, _ := filepath.Glob(s.saves() + "/save-*")
		for _, save := range saves {
			seen[save] = true
		}
		return len(seen) > 4
	})
}

func (s stencil) endAtNextLaunch() { s.write("finish", "") }
func (s stencil) end()             {}

func (s stencil) check(stdout string) {
	found := regexp.MustCompile(`steps ([1-9]\d*) to (\d+)`).FindStringSubmatch(stdout)
	if found == nil {
		s.t.Fatalf("the job did not go on from a save: %q", stdout)
	}
	first, _ := strconv.Atoi(found[1])
	steps, _ := strconv.Atoi(found[2])
	wantHeat(s.t, stdout, first, steps)
}

// A farm has no log. Its commands come in batches, each of which waits for a file. None is quick
// enough to be prefetched, so they begin in order, and no rank waits while an open one is left.
type farm struct {
	*cluster
	opened int
}

const batches, batchSize = 8, 10

func (f *farm) line() []string {
	var text strings.Builder
	for i := range batches * batchSize {
		fmt.Fprintf(&text, "until test -e open%d; do sleep 0.1; done; sleep 0.02; echo %[2]d $(uname -n) >>ended; echo %[2]d\n", i/batchSize, i)
	}
	return []string{"--grace", "1s", "--wdir", f.dir, testjob.Build(f.t, "apps/ftfarm"), "--keep-order", f.write("commands", text.String())}
}

func (f *farm) advance(output *job) {
	f.write(fmt.Sprint("open", f.opened), "")
	f.opened++
	output.await("a batch is printed", func() bool { return strings.Count(output.stdout.String(), "\n") == f.opened*batchSize })
}

func (f *farm) endAtNextLaunch() {}

func (f *farm) end() {
	for ; f.opened < batches; f.opened++ {
		f.write(fmt.Sprint("open", f.opened), "")
	}
}

func (f *farm) ended() string {
	text, _ := os.ReadFile(filepath.Join(f.dir, "ended"))
	return string(text)
}

func (f *farm) check(stdout string) {
	var want strings.Builder
	for i := range batches * batchSize {
		fmt.Fprintln(&want, i)
	}
	if stdout != want.String() {
		f.t.Errorf("got %q, want %q", stdout, &want)
	}
	if got := strings.Count(f.ended(), "\n"); got != batches*batchSize {
		f.t.Errorf("%d commands ran to their end, want %d:\n%s", got, batches*batchSize, f.ended())
	}
}

var workloads = map[string]func(*cluster) workload{
	"heat":   func(c *cluster) workload { return stencil{c} },
	"ftfarm": func(c *cluster) workload { return &farm{cluster: c} },
}

// A takeover is a job on alpha, beta and gamma, whose output is followed from the last host.
type takeover struct {
	*cluster
	workload
	starter, output *job
}

func forEachWorkload(t *testing.T, size int, test func(k takeover)) {
	t.Parallel()
	for name, newWorkload := range workloads {
		t.Run(name, func(t *testing.T) {
			c := newSSHCluster(t, size)
			must(t, os.Mkdir(c.share(), 0o755))
			k := takeover{cluster: c, workload: newWorkload(c)}
			k.starter = c.start(append([]string{"--job-dir", c.jobDir(), "-H", "alpha:1,beta:2,gamma:1"}, k.line()...)...)
			c.awaitHosts(c.beta, c.alpha, c.gamma)
			last := c.hosts[size-1]
			k.output = c.on(last, "--attach", c.jobDir())
			k.advance(k.output)
			test(k)
			k.end()

			// What the first ftrun found running is all that may be left.
			k.output.before = k.starter.before
			k.check(k.output.finish(0).Stdout)
			if again := c.on(last, "--attach", c.jobDir()); again.finish(0).Stdout != k.output.stdout.String() {
				t.Errorf("after the end, --attach printed %q", &again.stdout)
			}
		})
	}
}

func (k takeover) awaitTakeover() {
	k.t.Helper()
	k.output.await("another host takes over", func() bool { return strings.Contains(k.output.stderr.String(), "has taken over") })
}

func (k takeover) killCoordinator(signal syscall.Signal) {
	k.t.Helper()
	s := k.status(k.beta)
	if s.Coordinator.Host != "alpha" {
		k.t.Fatalf("the first host does not coordinate: %+v", s)
	}
	k.alpha.signal(signal, func(p process) bool { return p.localPID == s.Coordinator.PID })
}

func TestAJobOutlivesItsLauncher(t *testing.T) {
	testjob.SkipUnlessFull(t)
	forEachWorkload(t, 3, func(k takeover) {
		must(k.t, k.starter.cmd.Process.Kill())
		k.advance(k.output)
		k.endAtNextLaunch()
		k.killCoordinator(syscall.SIGKILL)
		k.awaitTakeover()
	})
}

func TestAJobOutlivesItsLaunchersHost(t *testing.T) {
	skipIfShort(t)
	forEachWorkload(t, 3, func(k takeover) {
		k.endAtNextLaunch()
		k.cut(k.alpha)
		k.alpha.killAll()
		k.awaitTakeover()
	})
}

func TestALauncherIsCutOffAndReturns(t *testing.T) {
	testjob.SkipUnlessFull(t)
	forEachWorkload(t, 3, func(k takeover) {
		k.isolate(k.alpha)
		k.awaitTakeover()
		if k.alpha.runs("heat") || k.alpha.runs("ftfarm") {
			k.t.Error("the next launch has begun beside the old ranks")
		}
		k.advance(k.output)
		k.endAtNextLaunch()
		k.reunite(k.alpha)
		k.output.await("alpha joins again", func() bool { return strings.Contains(k.output.stderr.String(), "host alpha joins") })
		k.end()
		await(k.t, "the first ftrun has ended", k.starter.hasEnded)
		if k.check(k.starter.stdout.String()); !k.starter.cmd.ProcessState.Success() {
			k.t.Error(k.starter.cmd.ProcessState)
		}
	})
}

// With the directory, the first host has all that it needs.
func TestACoordinatorThatKeepsTheDirectoryKeepsTheJob(t *testing.T) {
	testjob.SkipUnlessFull(t)
	forEachWorkload(t, 3, func(k takeover) {
		k.cut(k.alpha)
		k.output.await("the other hosts are lost", func() bool { return strings.Count(k.output.stderr.String(), "crashed") == 3 })
		k.advance(k.output)
		k.endAtNextLaunch()
		k.mend(k.alpha)
		k.output.await("a host joins again", func() bool { return strings.Contains(k.output.stderr.String(), " joins") })
		if strings.Contains(k.output.stderr.String(), "has taken over") {
			k.t.Error("another host took over")
		}
	})
}

func TestAStoppedCoordinatorWakesToASuccessor(t *testing.T) {
	testjob.SkipUnlessFull(t)
	forEachWorkload(t, 3, func(k takeover) {
		k.killCoordinator(syscall.SIGSTOP)
		k.awaitTakeover()
		k.advance(k.output)
		k.endAtNextLaunch()
		k.alpha.signal(syscall.SIGCONT, named("ftrun"))
		k.output.await("alpha joins again", func() bool { return strings.Contains(k.output.stderr.String(), "host alpha joins") })
	})
}

func TestEveryFirstHostIsReplaced(t *testing.T) {
	testjob.SkipUnlessFull(t)
	forEachWorkload(t, 6, func(k takeover) {
		hosts := slices.Clone(k.hosts[:3])
		for i, old := range k.hosts[:3] {
			newcomer := k.hosts[3+i]
			k.on(newcomer, "--join", k.jobDir(), "-np", fmt.Sprint(1+i%2))
			hosts = append(hosts, newcomer)
			k.awaitHosts(hosts...)
			k.advance(k.output)
			if hosts = hosts[1:]; old == k.gamma {
				// The last gets a spot machine's notice.
				k.endAtNextLaunch()
				old.signal(syscall.SIGTERM, func(p process) bool { return p.name != "sshd" && p.name != "cat" && p.pid != old.init })
				await(k.t, "gamma has left", func() bool { return !old.runs("ftrun") })
			} else {
				noticed := regexp.MustCompile("has taken over|on " + old.name + " crashed")
				before := len(k.output.stderr.String())
				old.killAll()
				k.output.await("the loss is noticed", func() bool { return noticed.MatchString(k.output.stderr.String()[before:]) })
				k.awaitHosts(hosts...)
				k.advance(k.output)
			}
		}
	})
}

func TestASecondBatchJobJoinsAndLeaves(t *testing.T) {
	testjob.SkipUnlessFull(t)
	t.Parallel()
	for name, newWorkload := range workloads {
		t.Run(name, func(t *testing.T) {
			forEachSlurm(t, func(t *testing.T, c *cluster) {
				w := newWorkload(c)
				first := c.sbatch(quoted(c.ftrun(append([]string{"--job-dir", c.jobDir()}, w.line()...)...)), "-N1", "-n2", "-wbeta").start()
				c.awaitHosts(c.beta)
				w.advance(first)

				join := quoted([]string{testjob.Build(t, "launcher/ftrun"), "--join", c.jobDir()})
				line := []string{"sbatch", "-N1", "-n2", "-wgamma", "--job-name=second", "--output=second.out", "--wrap", join}
				submitted := c.prepare(line).start()
				await(t, "the second job is submitted", submitted.hasEnded)
				c.awaitHosts(c.beta, c.gamma)
				// A farm's newcomer must be in its commands before the next batch lets those end.
				await(t, "gamma works", func() bool { return c.gamma.runs("heat") || c.gamma.runs("sleep") })
				w.advance(first)
				if f, ok := w.(*farm); ok && !strings.Contains(f.ended(), "gamma") {
					t.Error("the newcomer ran no command")
				}

				w.endAtNextLaunch()
				c.alpha.shell("scancel --name=second")
				await(t, "gamma has left", func() bool { return !c.gamma.runs("ftrun") })
				w.end()
				result := first.finish(0)
				w.check(result.Stdout)
				wantParts(t, result.Stderr, "host gamma joins, with 2 slots", "host gamma is leaving")
				if strings.Contains(result.Stderr, "lost") {
					t.Errorf("the second job did not leave in good order: %s", result.Stderr)
				}
			})
		})
	}
}

// The first allocation holds the coordinator, and the ftrun that has started the job.
func TestAJobOutlivesItsFirstAllocation(t *testing.T) {
	testjob.SkipUnlessFull(t)
	forEachSlurm(t, func(t *testing.T, c *cluster) {
		w := stencil{c}
		first := c.sbatch(quoted(c.ftrun(append([]string{"--job-dir", c.jobDir()}, w.line()...)...)), "-N1", "-n2", "-wbeta", "--job-name=first").start()
		c.awaitHosts(c.beta)
		output := c.on(c.alpha, "--attach", c.jobDir())
		join := quoted([]string{testjob.Build(t, "launcher/ftrun"), "--join", c.jobDir()})
		c.prepare([]string{"sbatch", "-N1", "-n1", "-wgamma", "--output=second.out", "--wrap", join}).start()
		c.awaitHosts(c.beta, c.gamma)
		w.advance(output)
		w.endAtNextLaunch()
		c.alpha.shell("scancel --name=first")
		output.before = first.before
		result := output.finish(0)
		w.check(result.Stdout)
		wantParts(t, result.Stderr, "host beta is leaving", "host gamma has taken over")
	})
}

func TestANewcomerIsRefusedByName(t *testing.T) {
	testjob.SkipUnlessFull(t)
	c := newSSHCluster(t, 2)
	must(t, os.Chmod(c.dir, 0o755))
	must(t, os.Chmod(filepath.Dir(testjob.Build(t, "launcher/ftrun")), 0o755))
	for i, h := range c.hosts {
		h.shell(`printf '#!/bin/sh\n# build %s\nexec sleep 600\n' "$1" >/run/program; chmod +x /run/program`, fmt.Sprint(i))
	}
	j := c.start("--job-dir", c.jobDir(), "-np", "1", "/run/program")
	c.awaitHosts(c.alpha)
	refused := func(status int, parts ...string) {
		t.Helper()
		join := c.on(c.beta, "--join", c.jobDir())
		wantParts(t, join.finish(status).Stderr, parts...)
	}
	await(t, "the rank runs", func() bool { return c.alpha.runs("sleep") })
	refused(2, "the program /run/program differs", "on alpha")

	c.beta.shell("sed -i 's/build 1/build 0/' /run/program")
	c.owner = ordinaryUser
	refused(2, "belongs to another user, root")
	c.owner = 0

	c.cut(c.beta)
	refused(1, "cannot reach the job's coordinator on alpha", lan.address(0))

	// The first hosts must share the directory too.
	c.mend(c.beta)
	wantParts(t, c.start("--job-dir", "/run/job", "-H", "alpha,beta", "true").finish(2).Stderr, "host beta: /run/job does not exist on this host", "all its hosts share")
	c.start("--job-dir", "/run/job", "-H", "alpha", "true").finish(0)

	must(t, j.cmd.Process.Signal(syscall.SIGINT))
	j.finish(130)
}
