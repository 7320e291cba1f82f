package job

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// A host is the connection to one agent, and the command that carries it.
type host struct {
	hosts.Host
	// view is what the coordinator knows of the host.
	view  *coordinator.Host
	login *remote.Login
	// loggedIn says that the login has ended. If it went well, session and outbox are set.
	loggedIn bool
	session  *remote.Session
	outbox   *link.Outbox[link.ToAgent]
	// machine and pid are set once the agent has answered the Survey.
	machine *remote.Machine
	pid     int

	// heardAt is the watched time of the agent's last sign of life.
	heardAt time.Duration
	// commandEnded and streamEnded come in either order.
	commandEnded, streamEnded bool
	// trouble says why the connection is ending, where more is known than that it does.
	trouble   string
	suspended bool
}

// agents starts the hosts' agents, and carries messages to and from them.
type agents struct {
	config      *Config
	coordinator *coordinator.Coordinator
	loop        *loop
	log         zerolog.Logger
	// handle takes events for the coordinator, and hear each message of a running agent.
	handle func(coordinator.Event)
	hear   func(*host, link.FromAgent)

	list   []*host
	routes *remote.Routes
}

func newAgents(config *Config, c *coordinator.Coordinator, l *loop, log zerolog.Logger, handle func(coordinator.Event), hear func(*host, link.FromAgent)) *agents {
	all := &agents{config: config, coordinator: c, loop: l, log: log, handle: handle, hear: hear}
	for index, h := range config.Placement.Hosts {
		all.list = append(all.list, &host{Host: h, view: c.Job.Hosts[index]})
	}
	return all
}

func (all *agents) of(rank int) *host { return all.list[all.config.Placement.HostOf[rank]] }

func (all *agents) fail(status int, message string) {
	all.handle(coordinator.Failure{Status: status, Message: message})
}

func (all *agents) logIn() {
	if err := allowLogins(len(all.list)); err != nil {
		all.fail(coordinator.StatusFailed, err.Error())
		return
	}
	for _, h := range all.list {
		h.login = all.config.logIn(h.Host)
		go all.relayLines(h)
		all.loop.when(func() { all.connect(h) }, h.login.Done)
	}
}

func (all *agents) connect(h *host) {
	if h.loggedIn = true; h.login.Err != nil {
		all.fail(h.login.Err.Status, h.login.Err.Message)
		return
	}
	h.session, h.heardAt = h.login.Session, all.loop.clock.Now()
	h.outbox = link.NewOutbox[link.ToAgent](h.session.Stdin)
	go all.listen(h)
	all.loop.when(func() {
		if h.commandEnded = true; h.view.State == coordinator.HostStarting {
			err := h.login.Explain()
			all.fail(err.Status, err.Message)
		}
		all.reportEnd(h)
	}, h.session.Heard)
}

// logPendingLogins tells of the hosts that the job was still waiting for.
func (all *agents) logPendingLogins() {
	const most = 8
	waiting := slices.DeleteFunc(slices.Clone(all.list), func(h *host) bool { return h.login == nil || h.loggedIn })
	for _, h := range waiting[:min(most, len(waiting))] {
		all.log.Warn().Str("host", h.Name).Msg(h.login.Waiting())
	}
}

func (all *agents) relayLines(h *host) {
	for line := range h.login.Lines {
		all.loop.posted <- func() {
			switch {
			case line.Notice && !h.loggedIn:
				all.log.Warn().Str("host", h.Name).Msg(line.Text)
			case line.Complaint && h.view.Running() && all.coordinator.Failure() == nil:
				all.log.Warn().Str("host", h.Name).Msgf("host %s: %s", h.Name, line.Text)
			default:
				all.log.Debug().Str("host", h.Name).Msgf("host %s: %s", h.Name, line.Text)
			}
		}
	}
}

func (all *agents) listen(h *host) {
	stream, err := link.Accept(h.session.Stdout, len(all.config.Placement.HostOf), func(rank int) bool { return all.of(rank) == h })
	if err == nil {
		// Nothing is sent earlier, because a login script might read it.
		h.outbox.Send(link.ToAgent{Survey: &link.Survey{Net: all.config.Net}})
	}
	for err == nil {
		var message link.FromAgent
		if message, err = stream.Read(); err == nil {
			all.loop.posted <- func() { all.receive(h, message) }
		}
	}
	all.loop.posted <- func() { all.endStream(h, err) }
	_, _ = io.Copy(io.Discard, h.session.Stdout)
}

func (all *agents) receive(h *host, m link.FromAgent) {
	switch {
	case h.view.State >= coordinator.HostDone:
	case m.Refusal != nil:
		cause := m.Refusal.Cause
		if len(all.list) > 1 || h.view.Remote {
			cause = fmt.Sprintf("host %s: %s", h.Name, cause)
		}
		all.fail(m.Refusal.Status, cause)
	case m.Machine != nil && h.machine == nil:
		h.machine, h.pid = m.Machine, m.PID
		all.log.Debug().Str("host", h.Name).Msgf("the agent on %s is ready, with addresses %v", h.Name, h.machine.Addresses)
	case h.view.Running():
		h.heardAt, h.suspended = all.loop.clock.Now(), h.suspended || m.Suspended
		all.hear(h, m)
		if all.handle(coordinator.Heard{Host: h.view.Index, Report: m.Report}); m.Done {
			_ = h.session.Stdin.Close()
		}
	}
}

func (all *agents) send(to []int, order coordinator.Order) {
	encoded := link.Encode(link.ToAgent{Order: order})
	for _, index := range to {
		h := all.list[index]
		h.outbox.SendEncoded(encoded)
		h.suspended = h.suspended && !order.Suspend
	}
}

func (all *agents) sendToRank(rank int, m control.ToRank) {
	if r := all.coordinator.Job.Ranks[rank]; !r.Gone && r.Host.Running() {
		all.send([]int{r.Host.Index}, coordinator.Order{Rank: &coordinator.Addressed{Rank: rank, Message: m}})
	}
}

func (all *agents) endStream(h *host, err error) {
	h.streamEnded = true
	// An agent that is still there kills its ranks when its input ends.
	_ = h.session.Stdin.Close()
	garbled := !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF)
	switch {
	case garbled && h.view.State == coordinator.HostStarting:
		all.fail(coordinator.StatusFailed, fmt.Sprintf("host %s: %v", h.Name, err))
	case garbled:
		h.trouble = fmt.Sprintf("its agent's messages were garbled: %v", err)
		all.handle(coordinator.Disconnected{Host: h.view.Index, Cause: h.trouble})
	}
	all.reportEnd(h)
}

// reportEnd tells the coordinator of a connection that has ended, and whether that
// came with proof that the host's ranks are gone.
func (all *agents) reportEnd(h *host) {
	if !h.view.Running() || !h.commandEnded || !h.streamEnded {
		return
	}
	swept, cause := h.session.Status() == link.StatusSwept, "its agent ended"
	if !swept && h.view.Remote {
		cause = "the connection closed"
	} else if !swept {
		swept = !slices.ContainsFunc(h.view.Ranks, func(r *coordinator.Rank) bool { return !r.Gone && r.PID != 0 && proc.Alive(r.PID) })
	}
	all.handle(coordinator.Disconnected{Host: h.view.Index, Cause: cmp.Or(h.trouble, cause), Swept: swept})
}

// watch looks after the agents that hold no lease: those that are starting, and the
// one on this host, whose processes the launcher can see for itself.
func (all *agents) watch(now time.Duration) {
	localLimit := max(all.coordinator.Job.Expiry(), 5*time.Second)
	for _, h := range all.list {
		switch quiet := now - h.heardAt; {
		case h.session != nil && h.machine == nil && quiet > all.config.startLimit():
			all.fail(coordinator.StatusFailed, fmt.Sprintf("host %s: its agent did not answer within %v", h.Name, all.config.startLimit()))
		case h.view.Remote || !h.view.Running():
		case h.commandEnded:
			all.reportEnd(h)
		case quiet > localLimit:
			if process, _ := proc.Inspect(h.pid); process.Stopped {
				h.trouble = fmt.Sprintf("its agent was stopped for %v", localLimit)
				h.login.Cancel()
			} else {
				// The agent is only starved, as its own ranks can make it.
				h.heardAt = now
			}
		}
	}
}

// awaitCommands leaves no ssh, srun or watchdog behind.
func (all *agents) awaitCommands() {
	started := slices.DeleteFunc(slices.Clone(all.list), func(h *host) bool { return h.login == nil })
	for _, h := range started {
		if h.view.State != coordinator.HostDone {
			h.login.Cancel()
		}
	}
	deadline := time.Now().Add(remote.KillDelay)
	for _, h := range started {
		if <-h.login.Done; h.login.Session == nil {
			continue
		}
		select {
		case <-h.login.Session.Ended:
		case <-time.After(time.Until(deadline)):
			// A local watchdog that is still killing processes had better finish.
			if h.view.Remote {
				h.login.Session.Signal(syscall.SIGKILL)
			}
		}
	}
}
