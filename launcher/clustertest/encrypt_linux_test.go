package clustertest

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// These are in what the ranks of testdata/exchange are given, send and print.
const markedArgument, markedMessage, markedOutput = "marked argument", "marked message", "marked output"

func (c *cluster) exchange() []string {
	c.t.Helper()
	return []string{testjob.Build(c.t, "launcher/clustertest/testdata/exchange"), c.dir, markedArgument + ", " + markedArgument}
}

// capture returns a socket in which all packets on the cluster's switches collect.
func (c *cluster) capture() (socket int) {
	c.t.Helper()
	namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", c.fabric.init))
	must(c.t, err)
	opened := make(chan error)
	go func() {
		// The thread is changed for good, and ends with this goroutine.
		runtime.LockOSThread()
		err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET)
		if err == nil {
			// The protocol is in network byte order.
			socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.ETH_P_ALL<<8)
		}
		opened <- err
	}()
	must(c.t, errors.Join(<-opened, namespace.Close()))
	c.t.Cleanup(func() { _ = unix.Close(socket) })
	must(c.t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 256<<20))
	return socket
}

// wantInTheClear runs one round of exchange, and checks which texts pass the switch.
func (c *cluster) wantInTheClear(line []string, want ...string) {
	c.t.Helper()
	c.write("stop", "")
	socket := c.capture()
	wantParts(c.t, c.prepare(line).start().stopRelay().Stderr, markedOutput)
	counts, err := unix.GetsockoptTpacketStats(socket, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	must(c.t, err)
	var seen []string
	packet, total := make([]byte, 1<<20), 0
	for range counts.Packets - counts.Drops {
		n, err := unix.Read(socket, packet)
		must(c.t, err)
		total += n
		for _, text := range []string{markedArgument, markedMessage, markedOutput} {
			if !slices.Contains(seen, text) && bytes.Contains(packet[:n], []byte(text)) {
				seen = append(seen, text)
			}
		}
	}
	if slices.Sort(seen); !slices.Equal(seen, want) || counts.Drops > 0 || total < 2<<20 {
		c.t.Errorf("%q showed %q in %d bytes, with %d packets dropped; want %q", line, seen, total, counts.Drops, want)
	}
	if left, _ := filepath.Glob(c.dir + "/.ftrun-*"); left != nil {
		c.t.Errorf("%v is left", left)
	}
}

func TestEncryptHidesAJobOverSSH(t *testing.T) {
	c := newSSHCluster(t, 3)
	line := append([]string{"-H", "alpha,beta:2,gamma"}, c.exchange()...)
	c.wantInTheClear(c.ftrun(line...), markedMessage)
	for _, connect := range []string{"lazy", "eager"} {
		c.wantInTheClear(c.ftrun(append([]string{"--encrypt", "--connect", connect}, line...)...))
	}
}

func TestEncryptHidesAJobUnderSlurm(t *testing.T) {
	testjob.SkipSlow(t)
	forEachSlurm(t, func(t *testing.T, c *cluster) {
		c.wantInTheClear(salloc([]string{"-n3"}, c.ftrun(c.exchange()...)), markedArgument, markedMessage, markedOutput)
		c.wantInTheClear(salloc([]string{"-n3"}, c.ftrun(append([]string{"--encrypt"}, c.exchange()...)...)))
		checkStandardStreams(t, c.prepare(salloc(nil, c.ftrun("--encrypt", "cat"))))
		// Here the launcher shares its node with an agent.
		wantLines(t, c.sbatch(quoted(c.ftrun("--encrypt", "uname", "-n")), "-n2").start().finish(0).Stdout, "beta", "gamma")
	})
}

func TestEncryptHidesAJobWhoseAgentsCallBack(t *testing.T) {
	testjob.SkipUnlessFull(t)
	c := newSSHCluster(t, 3)
	// This command carries no input, so the job runs only if its agents call back.
	c.alpha.shell(`printf %s "$1" >pbs_tmrsh; printf '#!/bin/sh\nexec ssh -n "$@"' >rsh; chmod +x pbs_tmrsh rsh`, tmrsh)
	line := append([]string{"-H", "beta,gamma"}, c.exchange()...)
	c.wantInTheClear(c.ftrun(append([]string{"--ssh", "./pbs_tmrsh"}, line...)...), markedMessage)
	for _, ssh := range []string{"./pbs_tmrsh", "./rsh"} {
		c.wantInTheClear(c.ftrun(append([]string{"--encrypt", "--ssh", ssh}, line...)...))
	}
}

func TestAnEncryptedJobIsExactUnderKillsAndALostHost(t *testing.T) {
	testjob.SkipUnlessFull(t)
	c := newSSHCluster(t, 3)
	j := c.start(append([]string{"--encrypt", "-H", threeHosts}, c.exchange()...)...)
	for i, victim := range []int{2, 0} {
		j.awaitRelay(6 - i)
		p, alive := j.process(victim)
		if !alive {
			t.Fatalf("rank %d is gone too early", victim)
		}
		must(t, syscall.Kill(p.pid, syscall.SIGKILL))
	}
	j.awaitRelay(4)
	c.cut(c.gamma)
	j.awaitRelay(2)
	c.mend(c.gamma)
	j.stopRelay(0, 2, 4, 5)
}

func TestAnEncryptedSearchIsExactWhenAHostIsKilled(t *testing.T) {
	testjob.SkipUnlessFull(t)
	c := newSSHCluster(t, 3)
	line, check := bfs(c)
	j := c.start(append([]string{"--encrypt", "-H", threeHosts, holdFlag}, line...)...)
	j.whileHeld(c.gamma.killAll)
	a := j.answer()
	if check(a); !slices.Equal(a.Crashed, []int{4, 5}) {
		t.Errorf("ranks %v crashed", a.Crashed)
	}
}

func TestAnEncryptedJobUnderSlurmLosesANodeAndThenItsLauncher(t *testing.T) {
	testjob.SkipUnlessFull(t)
	c := newSlurmCluster(t)
	// The allocation outlives the launcher, so Slurm's own clean-up cannot help.
	line := append([]string{"sh", "-c", `"$@"; exec sleep 600`, "sh"}, c.ftrun(append([]string{"--encrypt"}, c.relay()...)...)...)
	j := c.prepare(salloc([]string{"-n4", "--no-kill"}, line)).start()
	j.awaitRelay(4)
	c.gamma.killAll()
	j.awaitRelay(2)
	c.alpha.signal(syscall.SIGKILL, named("ftrun"))
	j.await("the job's processes have ended", func() bool {
		return !c.beta.runs("relay") && !c.beta.runs("ftrun") && c.alpha.runs("sleep")
	})
}

func TestAnEncryptedJobSavesOnScancel(t *testing.T) {
	testjob.SkipUnlessFull(t)
	c := newSlurmCluster(t)
	line := c.ftrun(append([]string{"--encrypt"}, saver...)...)
	c.prepare(salloc([]string{"-n4"}, line)).start().checkAllSave(4, func() { c.scancel() })
	c.sbatch("exec "+quoted(line), "-n4").start().checkAllSave(4, func() { c.scancel() })
}

func TestAnEncryptedJobIsSuspendedBySlurm(t *testing.T) {
	testjob.SkipUnlessFull(t)
	c := newSlurmCluster(t)
	j := c.sbatch("exec "+quoted(c.ftrun(append([]string{"--encrypt"}, c.relay()...)...)), "-n4").start()
	j.awaitRelay(4)
	c.alpha.shell("scontrol suspend $(squeue --noheader --format=%i)")
	// The pause is the test: it outlasts a lease.
	time.Sleep(2 * hangTimeout)
	c.alpha.shell("scontrol resume $(squeue --noheader --format=%i)")
	j.awaitRelay(4)
	j.stopRelay()
}
