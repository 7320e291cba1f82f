package job

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

type hostState int

const (
	hostUnstarted hostState = iota
	hostLoggingIn
	hostStarting
	hostSurveyed
	hostRunning
	// hostDone and hostLost are final.
	hostDone
	hostLost
)

// A host is one agent and the command that leads to it.
type host struct {
	hosts.Host
	index int
	ranks []*rank
	state hostState

	login *remote.Login
	// session and outbox are set once the agent has greeted.
	session *remote.Session
	outbox  *link.Outbox[link.ToAgent]
	// commandEnded and streamEnded come in either order.
	commandEnded, streamEnded bool

	machine  remote.Machine
	agentPID int
	// lastPing is when the launcher last extended the host's lease.
	lastPing time.Duration
	// trouble says why the host is about to be lost, where more is known than silence.
	trouble   string
	suspended bool
	// unlinked says that the agent has looked for the library and not found it.
	unlinked bool
}

func (j *job) hear(h *host, m link.FromAgent) {
	if h.state >= hostDone {
		return
	}
	switch {
	case m.Refusal != nil:
		cause := m.Refusal.Cause
		if len(j.hosts) > 1 || h.Via != hosts.Direct {
			cause = fmt.Sprintf("host %s: %s", h.Name, cause)
		}
		j.fail(failure{status: failureStatus(m.Refusal.Status), message: cause})
	case m.Machine != nil && h.state == hostStarting:
		h.state, h.machine, h.agentPID = hostSurveyed, *m.Machine, m.PID
		j.log.Debug().Str("host", h.Name).Msgf("the agent on %s is ready, with addresses %v", h.Name, h.machine.Addresses)
	case h.state != hostRunning:
	case m.Ping != nil:
		h.lastPing = j.clock.Now()
		h.outbox.Send(link.ToAgent{Renew: m.Ping})
	case m.Spawned != nil:
		r := j.ranks[m.Spawned.Rank]
		r.pid = m.Spawned.PID
		j.advance(r, spawned)
	case m.Linked:
		j.library.linked = true
	case m.Unlinked:
		h.unlinked = true
	case m.Rank != nil:
		j.hearRank(j.ranks[m.Rank.Rank], m.Rank)
	case m.Fired != nil:
		j.kills.markFired(m.Fired)
	case m.Ended != nil:
		j.ended(j.ranks[m.Ended.Rank], *m.Ended)
	case m.Output != nil:
		credit := link.Credit{Stream: m.Output.Stream, Bytes: len(m.Output.Data)}
		j.console.Output(*m.Output, func() { h.outbox.Send(link.ToAgent{Credit: &credit}) })
	case m.InputCredit > 0:
		select {
		case <-j.input:
		default:
		}
	case m.Suspended:
		h.suspended = true
	case m.Terminated:
		j.hostTerminated(h)
	case m.Killed != nil:
		j.ending.killed = append(j.ending.killed, m.Killed...)
	case m.Done:
		h.state = hostDone
		_ = h.session.Stdin.Close()
	}
}

func (j *job) streamEnded(h *host, err error) {
	h.streamEnded = true
	// An agent that is still there kills its ranks when its input ends.
	_ = h.session.Stdin.Close()
	garbled := !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF)
	switch {
	case garbled && h.state < hostRunning:
		j.fail(failure{status: StatusFailed, message: fmt.Sprintf("host %s: %v", h.Name, err)})
	case garbled:
		h.trouble = fmt.Sprintf("its agent's messages were garbled: %v", err)
	}
	j.loseIfSwept(h)
}

func (j *job) commandEnded(h *host) {
	h.commandEnded = true
	if h.state < hostRunning {
		err := h.login.Explain()
		j.fail(failure{status: err.Status, message: err.Message})
	}
	j.loseIfSwept(h)
}

// loseIfSwept declares a host lost ahead of its lease, given proof that its ranks
// are gone. A connection that has closed is no proof.
func (j *job) loseIfSwept(h *host) {
	if h.state != hostRunning || !h.commandEnded || !h.streamEnded {
		return
	}
	swept := h.session.Status() == link.StatusSwept
	if h.Via == hosts.Direct && !swept {
		swept = !slices.ContainsFunc(h.ranks, func(r *rank) bool { return !r.gone && r.pid != 0 && proc.Alive(r.pid) })
	}
	if h.trouble == "" {
		if h.trouble = "the connection closed"; swept || h.Via == hosts.Direct {
			h.trouble = "its agent ended"
		}
	}
	if swept {
		j.lose(h)
	}
}

func (j *job) watchHosts(now time.Duration) {
	// The margin covers the agent's tick, its kills, and clocks that drift.
	expiry := j.lease() + j.lease()/4 + 500*time.Millisecond
	// A local agent has no lease, so nothing hurries the launcher.
	localLimit := max(expiry, 5*time.Second)
	for _, h := range j.hosts {
		quiet := now - h.lastPing
		switch {
		case h.state == hostStarting && quiet > j.startLimit():
			j.fail(failure{status: StatusFailed, message: fmt.Sprintf("host %s: its agent did not answer within %v", h.Name, j.startLimit())})
		case h.state != hostRunning:
		case h.Via != hosts.Direct && quiet > expiry:
			if h.trouble == "" {
				h.trouble = fmt.Sprintf("no word for %v", expiry)
			}
			j.lose(h)
		case h.Via == hosts.Direct && quiet > localLimit && !h.commandEnded:
			if agent, _ := proc.Inspect(h.agentPID); !agent.Stopped {
				// The agent is only starved, as its own ranks can make it.
				h.lastPing = now
				continue
			}
			h.trouble = fmt.Sprintf("its agent was stopped for %v", localLimit)
			h.login.Cancel()
		default:
			j.loseIfSwept(h)
		}
	}
}

func (j *job) lose(h *host) {
	h.state = hostLost
	h.login.Cancel()
	if slices.ContainsFunc(h.ranks, func(r *rank) bool { return r.gone && !r.crashed }) && j.ending.failure == nil {
		message := fmt.Sprintf("host %s was lost (%s), perhaps with output of ranks that had ended well", h.Name, h.trouble)
		if j.library.used {
			j.log.Warn().Str("host", h.Name).Msg(message)
		} else {
			j.fail(failure{status: StatusFailed, message: message})
		}
	}
	for _, r := range h.ranks {
		if !r.gone {
			r.gone = true
			j.crashed(r, statusSignal+int(syscall.SIGKILL), fmt.Sprintf("its host was lost (%s)", h.trouble))
		}
	}
}

// awaitCommands leaves no ssh, srun or keeper behind.
func (j *job) awaitCommands() {
	started := slices.DeleteFunc(slices.Clone(j.hosts), func(h *host) bool { return h.login == nil })
	for _, h := range started {
		if h.state != hostDone {
			h.login.Cancel()
		}
	}
	deadline := time.Now().Add(remote.Patience)
	for _, h := range started {
		if <-h.login.Done; h.login.Session == nil {
			continue
		}
		select {
		case <-h.login.Session.Ended:
		case <-time.After(time.Until(deadline)):
			// A keeper that is still sweeping had better finish.
			if h.Via != hosts.Direct {
				h.login.Session.Signal(syscall.SIGKILL)
			}
		}
	}
}
