package client

import (
	"crypto/rand"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/member"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// A group is the members that one ftrun has started, on the hosts of its command line.
type group struct {
	name    string
	log     zerolog.Logger
	signals <-chan os.Signal
	members []groupMember
	// job is set once there is one.
	job *jobfiles.Job
	// copier copies the job's input, if it has any and this group has started it.
	copier *os.Process

	// ended closes when all the members' commands have. endSeen is for pause.
	ended     chan struct{}
	endSeen   bool
	withdrawn atomic.Bool
}

type groupMember struct {
	host  hosts.Host
	login *remote.Login
	// brief is filled in while the login is watched.
	brief *member.Brief
}

// logIn starts a member on each host of a placement, which then waits for its brief.
func logIn(config *job.Config, log zerolog.Logger, signals <-chan os.Signal) (*group, error) {
	g := &group{name: rand.Text(), log: log, signals: signals, ended: make(chan struct{})}
	logins, err := config.LogInAll()
	if err != nil {
		return nil, &Error{coordinator.StatusFailed, err.Error()}
	}
	for i, h := range config.Placement.Hosts {
		// A scheduler ends what a task leaves behind. Elsewhere, nothing is to wait on a login.
		daemon := h.Via == hosts.SSH && !hosts.InAllocation()
		offer := link.Offer{Group: g.name, Name: h.Name, SplitGPUs: h.SplitGPUs}
		g.members = append(g.members, groupMember{h, logins[i], &member.Brief{Offer: offer, Env: h.JobEnvironment(), Daemon: daemon}})
		go g.relayLines(h, logins[i])
	}
	for _, index := range config.Placement.HostOf {
		g.members[index].brief.Offer.Slots++
	}
	go g.awaitCommands()
	err = g.each(g.members, func(m groupMember) *link.Refusal {
		if <-m.login.Done; m.login.Err != nil {
			return &link.Refusal{Status: m.login.Err.Status, Cause: m.login.Err.Message}
		}
		return nil
	})
	if err != nil {
		g.cancel()
	}
	return g, err
}

func (g *group) relayLines(h hosts.Host, login *remote.Login) {
	for line := range login.Lines {
		switch {
		case line.Notice:
			g.log.Warn().Str("host", h.Name).Msg(line.Text)
		case line.Complaint && !g.withdrawn.Load():
			g.log.Warn().Str("host", h.Name).Msgf("host %s: %s", h.Name, line.Text)
		default:
			g.log.Debug().Str("host", h.Name).Msgf("host %s: %s", h.Name, line.Text)
		}
	}
}

func (g *group) awaitCommands() {
	defer close(g.ended)
	for _, m := range g.members {
		if <-m.login.Done; m.login.Session != nil {
			<-m.login.Session.Heard
		}
	}
}

// each does something for some members at once, and returns the first refusal. A signal to end
// cuts it short.
func (g *group) each(members []groupMember, do func(groupMember) *link.Refusal) error {
	refusals := make(chan *link.Refusal, len(members))
	for _, m := range members {
		go func() { refusals <- do(m) }()
	}
	for left := len(members); left > 0; {
		select {
		case r := <-refusals:
			if left--; r != nil {
				return &Error{r.Status, r.Cause}
			}
		case received := <-g.signals:
			if s := received.(syscall.Signal); s == syscall.SIGINT || s == syscall.SIGTERM || s == syscall.SIGHUP {
				return &Error{coordinator.StatusSignal + int(s), "ending on " + coordinator.SignalName(s) + ", before all hosts had joined"}
			}
		}
	}
	return nil
}

// enlist makes some members part of the job.
func (g *group) enlist(members []groupMember) error {
	return g.each(members, func(m groupMember) *link.Refusal {
		m.brief.Dir, m.brief.ID = g.job.Home(), g.job.ID
		r := member.Enlist(m.login, *m.brief)
		if r != nil && (len(g.members) > 1 || m.host.Via != hosts.Direct) {
			r.Cause = fmt.Sprintf("host %s: %s", m.host.Name, r.Cause)
		}
		return r
	})
}

// withdraw has the members leave in good order.
func (g *group) withdraw() {
	if !g.withdrawn.Swap(true) {
		go func() { _ = jobdir.RequestLeave(g.job.State, g.name) }()
		// These need not wait for their next look at the directory.
		for _, m := range g.members {
			if m.host.Via == hosts.Direct {
				go func() {
					if <-m.login.Done; m.login.Session != nil {
						m.login.Session.Signal(syscall.SIGTERM)
					}
				}()
			}
		}
	}
}

// commandsAreMembers reports whether each member ends with the command that started it.
func (g *group) commandsAreMembers() bool {
	return !slices.ContainsFunc(g.members, func(m groupMember) bool { return m.brief.Daemon })
}

func (g *group) commandsEnded() bool {
	select {
	case <-g.ended:
		return true
	default:
		return false
	}
}

// hasLeft reports whether a group that was withdrawn is gone.
func (g *group) hasLeft(w *watcher) bool {
	if !g.withdrawn.Load() || !g.commandsEnded() {
		return false
	}
	status := w.status()
	return g.commandsAreMembers() || w.deserted() || status.Epoch != 0 && !g.isListed(status)
}

func (g *group) isListed(status jobfiles.Status) bool {
	return slices.ContainsFunc(status.Hosts, func(h jobfiles.HostStatus) bool { return h.Group == g.name })
}

// cancel ends the members that have had no brief, and asks the others to leave.
func (g *group) cancel() {
	if g.withdrawn.Store(true); g.job != nil {
		_ = jobdir.RequestLeave(g.job.State, g.name)
	}
	for _, m := range g.members {
		m.login.Cancel()
	}
	g.awaitEnd()
}

// awaitEnd leaves no ssh, srun or member of this host behind, after a job that is over.
func (g *group) awaitEnd() {
	if g.copier != nil && g.copier.Kill() == nil {
		_, _ = g.copier.Wait()
	}
	select {
	case <-g.ended:
	case <-time.After(remote.KillDelay):
		for _, m := range g.members {
			if m.host.Via != hosts.Direct {
				m.login.Cancel()
			}
		}
		select {
		case <-g.ended:
		case <-time.After(remote.KillDelay):
		}
	}
}
