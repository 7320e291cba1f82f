package job

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// A Connection leads to an agent.
type Connection struct {
	// Input is the agent's. Output starts after its greeting.
	Input  io.WriteCloser
	Output io.Reader
	// Cancel ends the connection without a word to the agent, which then ends its ranks.
	Cancel func()
}

// A host is the connection to one agent, and the command that carries it.
type host struct {
	hosts.Host
	// view is what the coordinator knows of the host.
	view *coordinator.Host
	// Connection and outbox are set once the agent has been reached.
	Connection
	outbox *link.Outbox[link.ToAgent]
	// machine and pid are set once the agent has answered the Survey.
	machine *remote.Machine
	pid     int

	// heardAt is the watched time of the agent's last sign of life.
	heardAt time.Duration
	// commandEnded and streamEnded come in either order. status is the command's.
	commandEnded, streamEnded bool
	status                    int
	// trouble says why the connection is ending, where more is known than that it does.
	trouble   string
	suspended bool
}

// agents carries messages to and from the hosts' agents.
type agents struct {
	config      *Config
	coordinator *coordinator.Coordinator
	loop        *Loop
	log         zerolog.Logger
	// handle takes events for the coordinator, and hear each message of a running agent.
	handle func(coordinator.Event)
	hear   func(*host, link.FromAgent)

	list   []*host
	routes *remote.Routes
}

func newAgents(config *Config, c *coordinator.Coordinator, l *Loop, log zerolog.Logger, handle func(coordinator.Event), hear func(*host, link.FromAgent)) *agents {
	all := &agents{config: config, coordinator: c, loop: l, log: log, handle: handle, hear: hear}
	for index, h := range config.Placement.Hosts {
		all.list = append(all.list, &host{Host: h, view: c.Job.Hosts[index]})
	}
	return all
}

func (all *agents) of(rank int) *host { return all.list[all.config.Placement.HostOf[rank]] }

// fail ends a launch that a host keeps from starting.
func (all *agents) fail(h *host, status int, message string) {
	all.handle(coordinator.Failure{Status: status, Message: message, Suspects: []int{h.view.Index}})
}

func (all *agents) connect(h *host, c Connection) {
	h.Connection, h.heardAt, h.outbox = c, all.loop.clock.Now(), link.NewOutbox[link.ToAgent](c.Input)
	go all.listen(h)
}

func (all *agents) listen(h *host) {
	stream, err := link.Accept(h.Output, len(all.config.Placement.HostOf), func(rank int) bool { return all.of(rank) == h })
	if err == nil {
		// Nothing is sent earlier, because a login script might read it.
		h.outbox.Send(link.ToAgent{Survey: &link.Survey{Net: cmp.Or(h.Net, all.config.Net)}})
	}
	for err == nil {
		var message link.FromAgent
		if message, err = stream.Read(); err == nil {
			all.loop.Post(func() { all.receive(h, message) })
		}
	}
	all.loop.Post(func() { all.endStream(h, err) })
	_, _ = io.Copy(io.Discard, h.Output)
}

func (all *agents) receive(h *host, m link.FromAgent) {
	switch {
	case h.view.State >= coordinator.HostDone:
	case m.Refusal != nil:
		cause := m.Refusal.Cause
		if len(all.list) > 1 || h.view.Remote {
			cause = fmt.Sprintf("host %s: %s", h.Name, cause)
		}
		all.fail(h, m.Refusal.Status, cause)
	case m.Machine != nil && h.machine == nil:
		h.machine, h.pid = m.Machine, m.PID
		all.log.Debug().Str("host", h.Name).Msgf("the agent on %s is ready, with addresses %v", h.Name, h.machine.Addresses)
	case h.view.Running():
		h.heardAt, h.suspended = all.loop.clock.Now(), h.suspended || m.Suspended
		all.hear(h, m)
		if all.handle(coordinator.Heard{Host: h.view.Index, Report: m.Report}); m.Done {
			_ = h.Input.Close()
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
	_ = h.Input.Close()
	garbled := !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF)
	switch {
	case garbled && h.view.State == coordinator.HostStarting:
		all.fail(h, coordinator.StatusFailed, fmt.Sprintf("host %s: %v", h.Name, err))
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
	swept, cause := h.status == link.StatusSwept, "its agent ended"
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
		case h.outbox != nil && h.machine == nil && quiet > all.config.startLimit():
			all.fail(h, coordinator.StatusFailed, fmt.Sprintf("host %s: its agent did not answer within %v", h.Name, all.config.startLimit()))
		case h.view.Remote || !h.view.Running():
		case h.commandEnded:
			all.reportEnd(h)
		case quiet > localLimit:
			if process, _ := proc.Inspect(h.pid); process.Stopped {
				h.trouble = fmt.Sprintf("its agent was stopped for %v", localLimit)
				h.Cancel()
			} else {
				// The agent is only starved, as its own ranks can make it.
				h.heardAt = now
			}
		}
	}
}
