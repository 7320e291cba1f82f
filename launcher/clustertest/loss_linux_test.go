package clustertest

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

const threeHosts = "alpha:2,beta:2,gamma:2"

func named(name string) func(process) bool {
	return func(p process) bool { return p.name == name }
}

func (h *host) runs(name string) bool { return slices.ContainsFunc(h.processes(), named(name)) }

// The launcher's host is the smaller side here, so fencing by numbers alone would
// kill the only ranks that can finish.
func TestACutOffHostIsDeadFirstAndCannotComeBack(t *testing.T) {
	testjob.SkipSlow(t)
	c := newSSHCluster(t, 2)
	j := c.startRelay(4, "-H", "alpha:1,beta:3")
	c.cut(c.beta)
	j.awaitRelay(1)
	c.mend(c.beta)
	j.await("beta's sshd has heard from alpha", func() bool { return len(c.beta.processes()) == 3 })
	j.awaitRelay(1)
	wantParts(t, j.stopRelay(1, 2, 3).Stderr, "beta")
}

// TCP repeats a packet 6.2 s after it was first sent, and then not until 12.6 s.
func TestAnOutageOfHalfTheDefaultLeaseCostsNoRank(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	j := c.startRelay(6, "-H", threeHosts, "--hang-timeout", "10s")
	// One script of high priority does both, so that load cannot lengthen the outage.
	c.fabric.shell(`renice -n -20 $$; ip link set "$1" nomaster; sleep 5; ip link set "$1" master "$2"`, lan.port(c.beta), lan.device)
	j.awaitRelay(6)
	j.stopRelay()
}

func TestTheSmallerOfTwoSeparatedHostsIsFenced(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	j := c.startRelay(6, "-H", "alpha:1,beta:2,gamma:3")
	c.separate(lan, c.beta, c.gamma)
	j.awaitRelay(4)
	j.stopRelay(1, 2)
}

func TestATieSparesTheLaunchersHost(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	c.connect(fast)
	j := c.startRelay(4, "-H", "beta:2,alpha:2", "--net", fast.device)
	c.separate(fast, c.alpha, c.beta)
	j.awaitRelay(2)
	j.stopRelay(0, 1)
}

// The ranks run on and can reach their peers, so only the lease can end them.
func TestAHostWhoseSSHSessionFreezes(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	j := c.startRelay(4, "-H", "alpha:2,beta:2")
	c.beta.signal(syscall.SIGSTOP, named("sshd"))
	j.awaitRelay(2)
	c.beta.signal(syscall.SIGCONT, named("sshd"))
	j.stopRelay(2, 3)
}

// The end of ssh tells the launcher nothing about the ranks behind it.
func TestSSHEndsWhileItsHostIsCutOff(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	j := c.startRelay(4, "-H", "alpha:2,beta:2")
	c.cut(c.beta)
	c.alpha.signal(syscall.SIGKILL, named("ssh"))
	j.awaitRelay(2)
	c.mend(c.beta)
	j.stopRelay(2, 3)
}

func TestLosingEveryHostFailsTheJob(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	j := c.startRelay(2, "-H", "beta:2")
	c.beta.killAll()
	await(t, "the job has ended", j.hasEnded)
	if status := j.cmd.ProcessState.ExitCode(); status <= 0 || j.stdout.String() != "" {
		t.Errorf("status %d, output %q", status, &j.stdout)
	}
	wantParts(t, j.stderr.String(), "beta")
	j.awaitNothingLeft()
}

func TestKillReachesRemoteRanks(t *testing.T) {
	c := newSSHCluster(t, 3)
	j := c.start(append([]string{"-H", threeHosts, "--kill", "2@start", "--kill", "3@token", "--kill", "5@50ms:TERM"}, c.relay()...)...)
	j.awaitRelay(3)
	j.stopRelay(2, 3, 5)
}

func TestNothingOutlivesAKilledLauncher(t *testing.T) {
	testjob.SkipSlow(t)
	c := newSSHCluster(t, 3)
	j := c.start("-H", threeHosts, "sh", "-c", `trap '' HUP TERM; setsid sleep 600 & echo started; wait`)
	j.await("all ranks have started", func() bool { return strings.Count(j.stdout.String(), "started") == 6 })
	c.cut(c.gamma)
	must(t, j.cmd.Process.Kill())
	await(t, "gamma has ended its ranks unasked", func() bool { return !c.gamma.runs("sleep") && !c.gamma.runs("ftrun") })
	await(t, "alpha's ssh to gamma has given up", func() bool { return !c.alpha.runs("ssh") })
	c.mend(c.gamma)
	j.finish(-1)
}

// A suspended host has no lease to lose. Its ranks must stay stopped instead, and
// end when it hears from the launcher again.
func TestAHostIsCutOffDuringCtrlZ(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	terminal := c.openTerminal()
	terminal.run(c.ftrun(append([]string{"-H", threeHosts}, c.relay()...)...))
	terminal.awaitRelay(6)
	terminal.suspend(6)
	c.cut(c.gamma)
	for _, lock := range []string{"lock 4", "lock 5"} {
		must(t, os.Remove(filepath.Join(c.dir, lock)))
	}
	terminal.typeText("fg\n")
	terminal.awaitRelay(4)
	if slices.ContainsFunc(c.gamma.processes(), func(p process) bool { return p.name == "relay" && !p.stopped }) {
		t.Error("a rank runs although it was declared lost")
	}
	c.mend(c.gamma)
	terminal.stop("lost [4 5]")
}

func TestCtrlZEvictsNobody(t *testing.T) {
	testjob.SkipSlow(t)
	c := newSSHCluster(t, 3)
	terminal := c.openTerminal()
	terminal.run(c.ftrun(append([]string{"-H", threeHosts}, c.relay()...)...))
	terminal.awaitRelay(6)
	terminal.suspend(6)
	// The pause itself is the test: it outlasts every lease and time-out.
	time.Sleep(2 * hangTimeout)
	terminal.typeText("fg\n")
	terminal.awaitRelay(6)
	terminal.stop("lost []")
}
