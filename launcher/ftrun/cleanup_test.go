//go:build linux

package main

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// family is a wrapper that ignores SIGTERM, with a child, and maybe a daemon.
const (
	family = `trap '' TERM; sleep 600 & echo ready $FTRUN_RANK $$ >&2; wait`
	daemon = `(setsid sh -c 'echo daemon >&2; exec sleep 600' &); `
)

func TestNothingOutlivesASignalledLauncher(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP} {
			t.Run(signal.String(), func(t *testing.T) {
				t.Parallel()
				l := start(t, with("-np", "3", "sh", "-c", daemon+family)...)
				l.awaitStderr("^daemon", 3)
				l.signal(l.ready(3)[1], syscall.SIGSTOP)
				if l.signal(l.Process.Pid, signal); signal == syscall.SIGKILL {
					l.awaitNothingLeft()
				} else {
					l.exits(128+int(signal)).says("ending the job on SIG", `killing ranks 0-2, still running after 1.5s`, "killed what the ranks left running: sleep")
				}
			})
		}
	})
}

func TestNothingOutlivesAKilledAgent(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "2", "sh", "-c", daemon+family)
	l.awaitStderr("^daemon", 2)
	l.signal(parent(l.ready(2)[0]), syscall.SIGKILL)
	l.exits(137)
}

func TestWrappersChildrenDieWithEveryFtrunProcess(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "2", "sh", "-c", family)
	agent := parent(l.ready(2)[0])
	all := []int{agent, parent(agent), l.Process.Pid}
	signalAll(all, syscall.SIGSTOP)
	l.await("ftrun to stop", func() bool { return stopped(all...) })
	signalAll(all, syscall.SIGKILL)
	l.awaitNothingLeft()
}

func TestNothingOutlivesAJobThatEndsWell(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		start(t, with("-np", "2", "--grace", "1", "sh", "-c", daemon+"sleep 600 & echo done")...).exits(0).
			says("killed what the ranks left running: .*sleep").prints("done\ndone\n")
	})
}

func TestInterruptGivesRanksTimeToCleanUp(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "2", "sh", "-c", `trap 'echo cleaned; exit' TERM; sleep 600 & echo ready $FTRUN_RANK $$ >&2; wait`)...)
		l.ready(2)
		l.signal(l.Process.Pid, syscall.SIGINT)
		l.exits(130).prints("cleaned\ncleaned\n")
	})
}

func TestProgramOutlivesItsWrapperForTheGrace(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "1", "sh", "-c", `sh -c "$0"; exit $?`, `trap 'sleep 0.1; echo cleaned; exit' TERM; sleep 600 & echo ready 0 $$ >&2; wait`)
	l.ready(1)
	l.signal(l.Process.Pid, syscall.SIGTERM)
	l.exits(143).prints("cleaned\n")
}

func TestSecondInterruptKillsAtOnce(t *testing.T) {
	t.Parallel()
	// The first interrupt alone would leave time for the last line.
	l := start(t, "-np", "1", "sh", "-c", `trap 'echo term >&2; sleep 1.3; echo too late' TERM; sleep 600 & echo ready 0 $$ >&2; wait`)
	l.ready(1)
	l.signal(l.Process.Pid, syscall.SIGINT)
	l.awaitStderr("^term", 1)
	time.Sleep(100 * time.Millisecond)
	l.signal(l.Process.Pid, syscall.SIGINT)
	l.exits(130).prints("")
}

func TestNohup(t *testing.T) {
	t.Parallel()
	l := prepare(t, "-np", "2", program(t, "probe"), "until", "go")
	l.Args, l.Path = append([]string{"sh", "-c", `trap '' HUP; exec "$@"`, "sh"}, l.Args...), "/bin/sh"
	l.start().ready(2)
	l.signal(l.Process.Pid, syscall.SIGHUP)
	l.release().exits(0).prints("lost []\n")
}

func TestUserSignalsReachTheProgramBehindItsWrapper(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "2", "sh", "-c", `"$0" until go; exit $?`, program(t, "probe"))...)
		l.ready(2)
		l.signal(l.Process.Pid, syscall.SIGUSR1)
		l.signal(l.Process.Pid, syscall.SIGUSR2)
		l.await("four signals", func() bool { return matches("^got", l.stdout.String()) == 4 })
		one, two := "got user defined signal 1", "got user defined signal 2"
		l.release().exits(0).says().printsLines(one, one, two, two, "lost []")
	})
}

func withSSH(t *testing.T, script string, args ...string) *launch {
	t.Helper()
	l := prepare(t, append([]string{"--ssh", "./shell", "-H", "localhost," + hostA}, args...)...)
	l.write("shell", "#!/bin/sh\n"+script+"\n", 0o777)
	return l.start()
}

func TestTimeoutCoversStartUp(t *testing.T) {
	t.Parallel()
	l := withSSH(t, "exec sleep 600", "--timeout", "1", "echo", "ran").exits(124).prints("")
	if matches("rank.* not started, because host "+hostA+" has not answered", l.stderr.String()) != 1 {
		l.fatalf("want the silent host named")
	}
}

func TestHostThatCannotBeReached(t *testing.T) {
	t.Parallel()
	withSSH(t, "echo 'No route to host' >&2; exit 255", "echo", "ran").exits(1).prints("").says(".*" + hostA + "(.|\n)*No route to host")
}

func TestAgentOfAnotherRelease(t *testing.T) {
	t.Parallel()
	var stream strings.Builder
	for _, c := range link.Encode(link.FromAgent{Version: link.Version + 1}) {
		fmt.Fprintf(&stream, `\%03o`, c)
	}
	withSSH(t, `printf '\001ftrun agent\n`+stream.String()+`'; exec sleep 600`, "echo", "ran").exits(1).prints("").
		says("host " + hostA + ": its ftrun speaks protocol .*: install the same release")
}

func TestSecretIsFreshAndStaysOutOfSight(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		seen := map[string]bool{}
		for range 2 {
			l := start(t, with("-np", "2", "-v", "-x", "HIDDEN=swordfish", program(t, "puppet"), "show-welcome", "1")...)
			l.await("two welcomes", func() bool { return matches(`^127\.0\.0\.1 2 0 [0-9a-f]{64}$`, l.stdout.String()) == 2 })
			secret := strings.Fields(l.stdout.String())[3]
			for _, pid := range l.processes() {
				args, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
				env, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
				if strings.Contains(string(args)+string(env)+l.stderr.String(), secret) || pid != l.Process.Pid && strings.Contains(string(args), "swordfish") {
					l.fatalf("process %d shows a secret: %q", pid, args)
				}
			}
			seen[secret] = true
			l.signal(l.Process.Pid, syscall.SIGTERM)
			l.exits(143)
		}
		if len(seen) != 2 {
			t.Fatal("two jobs had the same secret")
		}
	})
}
