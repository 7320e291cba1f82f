// Package member is the process that makes a host part of a job that has a directory. It
// connects to whichever host coordinates the job, and runs agents for it. If none does, it
// stands for that itself. It depends on no other process, not even the ftrun that started it.
package member

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/launcher/internal/agent"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// Argument makes ftrun a member. It greets, reads a [Brief] and writes a reply, on its standard
// streams or, if a file follows, through [remote.CallBack].
const Argument = "--internal-member"

// A Brief tells a member its part.
type Brief struct {
	// Dir and ID are the job's.
	Dir, ID string
	// Offer lacks only Member.
	Offer link.Offer
	// Env holds the variables of a scheduler's job that the member has not inherited.
	Env []string
	// Daemon has the member leave the login that has started it.
	Daemon bool
}

// A reply says that a coordinator has admitted the member, unless it has a Refusal.
type reply struct{ Refusal *link.Refusal }

// Enlist gives the member behind a login its brief, and waits until it is part of the job.
func Enlist(login *remote.Login, brief Brief) *link.Refusal {
	if <-login.Done; login.Err != nil {
		return &link.Refusal{Status: login.Err.Status, Cause: login.Err.Message}
	}
	session := login.Session
	defer func() { _ = session.Stdin.Close() }()
	_ = wire.NewWriter[Brief](session.Stdin).Write(brief)
	r, err := wire.NewReader[reply](session.Stdout).Read()
	// The session is not over until its output has been read to the end.
	go func() { _, _ = io.Copy(io.Discard, session.Stdout) }()
	if err != nil {
		<-session.Heard
		failure := login.Explain()
		return &link.Refusal{Status: failure.Status, Cause: failure.Message}
	}
	return r.Refusal
}

// Main is a member if args, without the program's name, ask for that. It returns the status to
// exit with.
func Main(args []string) (status int, served bool) {
	if len(args) == 0 || len(args) > 2 || args[0] != Argument {
		return 0, false
	}
	// Each message passes through several goroutines, and waking another thread for each would
	// cost a farm of short commands more than all the rest of this process.
	runtime.GOMAXPROCS(1)
	// With this, a write to a launcher that has gone fails instead of ending the process.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ends := make(chan os.Signal, 1)
	signal.Notify(ends, control.EndSignals...)
	var err error
	if len(args) == 2 {
		err = remote.CallBack(args[1])
	}
	if err == nil {
		err = serve(ends)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return coordinator.StatusFailed, true
	}
	return 0, true
}

func serve(ends <-chan os.Signal) error {
	if _, err := os.Stdout.WriteString(remote.Greeting); err != nil {
		return err
	}
	brief, err := wire.NewReader[Brief](os.Stdin).Read()
	if err != nil {
		// The launcher has given up.
		return nil
	}
	// The launcher closes the input once it has the reply, which may have a relay to pass.
	heard := make(chan struct{})
	go func() {
		defer close(heard)
		_, _ = io.Copy(io.Discard, os.Stdin)
	}()
	defer func() {
		select {
		case <-heard:
		case <-time.After(remote.KillDelay):
		}
	}()
	answer := func(refusal *link.Refusal) { _ = wire.NewWriter[reply](os.Stdout).Write(reply{refusal}) }
	if brief.Daemon {
		brief.Daemon = false
		answer(Enlist(startSelf(Argument), brief))
		return nil
	}
	m, refusal := prepare(brief, answer)
	if refusal != nil {
		answer(refusal)
		return nil
	}
	return m.run(ends)
}

// startSelf starts ftrun on this host, in a session of its own.
func startSelf(argument string) *remote.Login {
	// If the file cannot be found, the login says so.
	self, _ := proc.Self()
	name, _ := os.Hostname()
	return remote.Starter{}.Start(hosts.Host{Name: name, Via: hosts.Direct}, time.Minute, self, argument)
}

func refuse(err error) *link.Refusal {
	return &link.Refusal{Status: coordinator.StatusUsage, Cause: err.Error()}
}

// prepare finds whatever keeps this host from being one of the job's.
func prepare(brief Brief, answer func(*link.Refusal)) (*member, *link.Refusal) {
	for _, pair := range brief.Env {
		name, value, _ := strings.Cut(pair, "=")
		_ = os.Setenv(name, value)
	}
	job, err := jobfiles.Open(brief.Dir)
	if err == nil && job.ID != brief.ID {
		err = errors.New(brief.Dir + " holds another job here; a job's directory must be on a file system that all its hosts share")
	}
	if err == nil {
		err = job.CheckCanRun()
	}
	if err != nil {
		return nil, refuse(err)
	}
	m, err := newMember(job, brief, answer)
	if err != nil {
		return nil, refuse(err)
	}
	// The job's first hosts are the user's own choice, and may have builds for other processors.
	if offer := brief.Offer; offer.Founder <= 1 && offer.Slots > 0 {
		c := m.config
		digests, refusal := agent.Digests(&link.Setup{Args: c.Args, Path: c.Path, Dir: c.Dir, LaunchDir: c.LaunchDir})
		switch {
		case refusal != nil:
			return nil, refusal
		case offer.Founder == 1:
			err = job.SetProgram(offer.Name, digests)
		default:
			err = job.CheckProgram(digests)
		}
	}
	if err != nil {
		return nil, refuse(err)
	}
	return m, nil
}
