package clustertest

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestThirtyHostsThroughABastion(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 32)
	c.write(".ssh/config", sshConfig+"Host !beta *\nProxyJump beta\n")
	var names, want []string
	for _, h := range c.hosts[2:] {
		names, want = append(names, h.name), append(want, h.name+" from "+lan.address(1))
	}
	whence := []string{"--hang-timeout", "30s", "sh", "-c", `echo $(uname -n) from ${SSH_CONNECTION%% *}`}
	result := c.start(append([]string{"-H", strings.Join(names, ",")}, whence...)...).finish(0)
	wantLines(t, result.Stdout, want...)

	// This bastion drops most of even the paced connections.
	c.beta.daemon("listening on 0.0.0.0", "sshd", "-D", "-e", "-f", filepath.Join(c.dir, "sshd_config"), "-p", "2222", "-oMaxStartups=2")
	c.write(".ssh/config", sshConfig+"Host !beta *\nProxyJump beta:2222\n")
	// On a busy machine the logins may not overlap, so two idle connections fill it at first.
	idle := c.hold("idle", "bash", "-c", `exec 3<>/dev/tcp/beta/2222 4<>/dev/tcp/beta/2222 && read <&3 && read <&4 && exec "$@"`, "-")
	j := c.start(append([]string{"-v", "-H", strings.Join(names[:6], ",")}, whence...)...)
	j.await("a login is tried again", func() bool { return strings.Contains(j.stderr.String(), "is tried again") })
	idle.release("idle")
	wantLines(t, j.finish(0).Stdout, want[:6]...)
}

// hold starts a command that says "ready", and then waits for a file with its name.
func (c *cluster) hold(name string, prefix ...string) *job {
	c.t.Helper()
	script := c.write(name+".sh", `echo ready $SSH_CONNECTION; for i in $(seq 3000); do [ -e ~/`+name+` ] && break; sleep 0.05; done; echo done`)
	j := c.prepare(append(prefix, "sh", script)).start()
	j.await(name+" is ready", func() bool { return strings.Contains(j.stdout.String(), "ready") })
	return j
}

// release ends a held command, which must not have been disturbed.
func (j *job) release(name string) {
	j.t.Helper()
	j.cluster.write(name, "")
	await(j.t, name+" has ended", j.hasEnded)
	if !j.cmd.ProcessState.Success() || !strings.HasSuffix(j.stdout.String(), "done\n") {
		j.t.Errorf("%s: %v", name, j.cmd.ProcessState)
	}
}

func TestAJobsEndSparesSharedConnections(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 4)
	c.write(".ssh/config", sshConfig+"ControlMaster auto\nControlPath ~/%h.socket\nHost gamma\nProxyJump beta\nHost delta\nProxyJump root@beta:22,gamma\n")
	for _, target := range []string{"beta", "gamma", "delta"} {
		// The job comes first, and so could come to own the connection to beta.
		first := c.hold("first-"+target, c.ftrun("-H", target)...)
		second := c.hold("second-"+target, c.ftrun("-H", target)...)
		login := c.hold("login-"+target, "ssh", "beta")
		first.release("first-" + target)
		second.release("second-" + target)
		login.release("login-" + target)
		first.awaitNothingLeft()
	}
}

func TestTwoJobsOverOneSharedConnection(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	c.write(".ssh/config", sshConfig+"ControlMaster auto\nControlPath ~/%h.socket\n")
	login := c.hold("login", "ssh", "beta")
	first, second := c.hold("first", c.ftrun("-H", "beta")...), c.hold("second", c.ftrun("-H", "beta")...)
	// The line names the connection's ports.
	for _, j := range []*job{first, second} {
		wantParts(t, login.stdout.String(), j.stdout.String())
	}
	first.release("first")
	second.release("second")
	first.awaitNothingLeft()
	login.release("login")
}

func TestSkipUnreachable(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 4)
	c.gamma.killAll()
	where := []string{"--skip-unreachable", "-H", "gamma:2,nowhere,beta:2,delta", "sh", "-c", "echo $FTRUN_RANK/$FTRUN_SIZE $(uname -n)"}
	result := c.start(where...).finish(0)
	wantLines(t, result.Stdout, "0/3 beta", "1/3 beta", "2/3 delta")
	wantParts(t, result.Stderr, "without host gamma", "refused", "without host nowhere")
	wantLines(t, c.start(slices.Concat([]string{"-np", "2"}, where)...).finish(0).Stdout, "0/2 beta", "1/2 beta")
	wantParts(t, c.start("--skip-unreachable", "-H", "gamma,nowhere", "true").finish(1).Stderr, "cannot reach host nowhere")
}

func TestALoginThatHangs(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	c.write(".bashrc", "printf 'Accept the new terms? '; read answer\n")
	j := c.start("-H", "beta", "true")
	j.await("ftrun has shown the question", func() bool { return strings.Contains(j.stderr.String(), "Accept the new terms?") })
	must(t, j.cmd.Process.Signal(syscall.SIGINT))
	j.finish(128 + int(syscall.SIGINT))
}

// saver is a rank that needs a while to save, and says so through the launcher.
var saver = []string{"sh", "-c", `trap 'sleep 2; echo saved $FTRUN_RANK; exit' TERM; echo ready; for i in $(seq 600); do sleep 1 & wait; done`}

// checkAllSave stops a job of savers once they are ready.
func (j *job) checkAllSave(ranks int, stop func()) {
	j.t.Helper()
	j.await("all ranks are ready", func() bool { return strings.Count(j.stdout.String(), "ready") == ranks })
	stop()
	await(j.t, "the job has ended", j.hasEnded)
	j.awaitNothingLeft()
	for rank := range ranks {
		wantParts(j.t, j.stdout.String(), fmt.Sprintln("saved", rank))
	}
	if said := j.stderr.String(); !strings.Contains(said, "ending the job on SIG") || strings.Contains(said, "lost") || strings.Contains(said, "crashed") {
		j.t.Errorf("a cancelled job said %q", said)
	}
}

// This is what LSF sends at a job's run limit, to the processes that it knows of.
func TestSignalsToEveryProcessOfTheLaunchersHost(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	c.write(".ssh/config", sshConfig+"Host gamma\nProxyJump beta\n")
	warned := `ulimit -c 0; for s in USR2 XCPU; do trap "echo $s" $s; done; ` + saver[2]
	j := c.prepare(c.ftrun("--grace", "60s", "-H", threeHosts, "sh", "-c", warned))
	j.cmd.Env = append(j.cmd.Env, "LSB_JOBID=1")
	ofJob := func(p process) bool { return !slices.Contains(j.before, p.pid) }
	j.start().checkAllSave(6, func() {
		for word, signal := range map[string]syscall.Signal{"USR2\n": syscall.SIGUSR2, "XCPU\n": syscall.SIGXCPU} {
			c.alpha.signal(signal, ofJob)
			j.await("every rank is warned", func() bool { return strings.Count(j.stdout.String(), word) >= 6 })
		}
		c.alpha.signal(syscall.SIGINT, ofJob)
	})
}

// tmrsh stands in for PBS's pbs_tmrsh, which has no shell, and joins none of a task's streams to its own.
const tmrsh = `#!/bin/bash
host=$1; shift
exec ssh -n "$host" "exec $(printf '%q ' "$@") >>pbs.out 2>&1"`

func TestAgentsCallBackUnderPBS(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	c.alpha.shell(`printf %s "$1" >pbs_tmrsh; chmod +x pbs_tmrsh`, tmrsh)
	checkStandardStreams(t, c.prepare(c.ftrun("--ssh", "./pbs_tmrsh", "-H", "beta,gamma", "cat")))
	wantParts(t, c.start("--ssh", "./pbs_tmrsh", "-H", "beta,nowhere", "true").finish(1).Stderr, "nowhere")
	j := c.startRelay(3, "--ssh", "./pbs_tmrsh", "-H", "alpha,beta,gamma")
	c.gamma.signal(syscall.SIGKILL, named("relay"))
	j.awaitRelay(2)
	j.stopRelay(2)
	if left, _ := filepath.Glob(c.dir + "/.ftrun-*"); left != nil {
		t.Errorf("%v is left", left)
	}
}
