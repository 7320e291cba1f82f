// Package remote reaches other hosts: it starts an agent there, explains a start
// that failed, and works out by which addresses the hosts' ranks can reach each
// other.
package remote

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/launcher/internal/hosts"
)

// sshOptions keep the stream binary and make ssh fail where it would prompt. ssh may
// use a shared connection but must not own one, which would end with the job.
// Each is one word, so that a wrapper can skip them by their leading dash.
var sshOptions = []string{"-T", "-x", "-oBatchMode=yes", "-oConnectTimeout=30", "-oControlMaster=no"}

// noRemoteCommand is unknown before OpenSSH 7.6. IgnoreUnknown is no help, since
// it would replace the user's own.
const noRemoteCommand = "-oRemoteCommand=none"

const (
	// execScript gives a missing file status 127 and one that cannot run 126,
	// whatever the login shell or srun would have made of it.
	execScript = `exec "$0" "$@"`
	// ignoreSignalsScript keeps ssh alive when a scheduler signals every process, so that
	// the ranks behind it get their warning and their grace.
	ignoreSignalsScript = `trap '' TERM INT HUP USR1 USR2 XCPU; ` + execScript
)

// A Starter starts agents on other hosts.
type Starter struct {
	// Encrypt says that the agents' streams must not cross the network in the clear.
	Encrypt bool
	// Lasting lets the commands outlive this process.
	Lasting bool

	ssh []string
	// openSSH says that the command takes OpenSSH's options.
	openSSH bool
	// Each login in progress holds a permit from one of these.
	wide, narrow chan struct{}
}

// NewStarter takes the value of --ssh: a program and its arguments, quoted as in
// a shell but with nothing expanded. The empty string means ssh.
func NewStarter(sshCommand string) (Starter, error) {
	words, err := splitWords(sshCommand)
	switch {
	case err != nil && !isFile(sshCommand):
		return Starter{}, fmt.Errorf("--ssh %q: %w", sshCommand, err)
	case sshCommand == "":
		words = []string{"ssh"}
	case isFile(sshCommand):
		words = []string{sshCommand}
	case len(words) == 0 || words[0] == "":
		return Starter{}, errors.New("--ssh names no command")
	}
	return Starter{
		ssh: words, openSSH: filepath.Base(words[0]) == "ssh",
		wide: make(chan struct{}, wideLogins), narrow: make(chan struct{}, narrowLogins),
	}, nil
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return strings.Contains(path, "/") && err == nil && info.Mode().IsRegular()
}

// A plan is how to reach one host.
type plan struct {
	// command returns a new command that joins the agent's standard streams to its own. The
	// agent gets the extra arguments after its usual ones.
	command func(fallback bool, extra ...string) (*exec.Cmd, error)
	// attributes give it a session of its own, out of reach of the terminal's signals.
	attributes *syscall.SysProcAttr
	// outdated matches the complaint of an old program, which the fallback may suit.
	outdated *regexp.Regexp
	// stop ends the command.
	stop syscall.Signal
	// proxied says that other hosts' logins may pass through the same bastion.
	proxied bool
	// callsBack says that the command cannot carry the agent's streams after all, or may
	// not. The extra argument is then the file of a callback.
	callsBack bool
}

func (s Starter) plan(ctx context.Context, h hosts.Host, ftrun string, args ...string) plan {
	p := plan{stop: syscall.SIGTERM}
	if h.Via == hosts.SSH {
		p.stop = syscall.SIGKILL
	}
	agent := append([]string{"/bin/sh", "-c", execScript, ftrun}, args...)
	switch {
	case h.Via == hosts.Direct:
		p.command = func(bool, ...string) (*exec.Cmd, error) { return exec.Command(ftrun, args...), nil }
		p.attributes = &syscall.SysProcAttr{Setsid: true}
		return p
	case h.Via == hosts.Srun:
		p.outdated, p.callsBack = refusedGRES, s.Encrypt
		p.command = func(fallback bool, extra ...string) (*exec.Cmd, error) {
			return srunCommand(h, slices.Concat(agent, extra), fallback), nil
		}
	case s.openSSH:
		var options []string
		options, p.proxied = s.proxyOptions(ctx, destination(h))
		p.outdated = unknownOption
		p.command = func(fallback bool, _ ...string) (*exec.Cmd, error) {
			// Ours follow the user's options, because ssh keeps the first value that it sees.
			words := slices.Concat(s.ssh, sshOptions, options)
			if !fallback {
				words = append(words, noRemoteCommand)
			}
			return loginCommand(words, h, agent)
		}
	case slices.Contains(callbackCommands, filepath.Base(s.ssh[0])):
		p.callsBack = true
		p.command = func(_ bool, extra ...string) (*exec.Cmd, error) {
			return ignoringSignals(slices.Concat(s.ssh, []string{h.Name, ftrun}, args, extra))
		}
	default:
		// Only ssh is known to encrypt.
		p.callsBack = s.Encrypt
		p.command = func(_ bool, extra ...string) (*exec.Cmd, error) {
			return loginCommand(s.ssh, h, slices.Concat(agent, extra))
		}
	}
	if p.attributes = detached(p.stop); s.Lasting {
		p.attributes = &syscall.SysProcAttr{Setsid: true}
	}
	return p
}

func loginCommand(ssh []string, h hosts.Host, agent []string) (*exec.Cmd, error) {
	line, err := shellLine(agent)
	if err != nil {
		return nil, err
	}
	return ignoringSignals(slices.Concat(ssh, []string{destination(h), "exec " + line}))
}

// ignoringSignals returns a command that only SIGKILL is sure to end.
func ignoringSignals(words []string) (*exec.Cmd, error) {
	program, err := exec.LookPath(words[0])
	if err != nil {
		return nil, err
	}
	return exec.Command("/bin/sh", slices.Concat([]string{"-c", ignoreSignalsScript, program}, words[1:])...), nil
}

func destination(h hosts.Host) string {
	if h.User == "" {
		return h.Name
	}
	return h.User + "@" + h.Name
}
