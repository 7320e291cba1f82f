package job

import (
	"crypto/rand"
	"io"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// joinTimePerRank is what a crowd of ranks on one host adds to the time in which
// two of them must connect, since they starve each other.
const joinTimePerRank = 50 * time.Millisecond

func (j *job) startHosts() {
	if err := allowLogins(len(j.hosts)); err != nil {
		j.fail(failure{status: StatusFailed, message: err.Error()})
		return
	}
	for _, h := range j.hosts {
		h.state, h.login = hostLoggingIn, j.logIn(h.Host)
		go j.relayLines(h)
		j.when(func() { j.loggedIn(h) }, h.login.Done)
	}
}

func (j *job) loggedIn(h *host) {
	if err := h.login.Err; err != nil {
		h.state = hostLost
		j.fail(failure{status: err.Status, message: err.Message})
		return
	}
	h.state, h.session, h.lastPing = hostStarting, h.login.Session, j.clock.Now()
	h.outbox = link.NewOutbox[link.ToAgent](h.session.Stdin)
	go j.listen(h)
	j.when(func() { j.commandEnded(h) }, h.session.Heard)
}

// logLogins tells of the hosts that the job was still waiting for.
func (j *job) logLogins() {
	const most = 8
	waiting := slices.DeleteFunc(slices.Clone(j.hosts), func(h *host) bool { return h.state != hostLoggingIn })
	for _, h := range waiting[:min(most, len(waiting))] {
		j.log.Warn().Str("host", h.Name).Msg(h.login.Waiting())
	}
}

func (j *job) listen(h *host) {
	stream, err := link.Accept(h.session.Stdout, len(j.ranks), func(rank int) bool { return j.Placement.HostOf[rank] == h.index })
	if err == nil {
		// Nothing is sent earlier, because a login script might read it.
		h.outbox.Send(link.ToAgent{Survey: &link.Survey{Net: j.Net}})
	}
	for err == nil {
		var message link.FromAgent
		if message, err = stream.Read(); err == nil {
			j.posted <- func() { j.hear(h, message) }
		}
	}
	j.posted <- func() { j.streamEnded(h, err) }
	_, _ = io.Copy(io.Discard, h.session.Stdout)
}

func (j *job) relayLines(h *host) {
	for line := range h.login.Lines {
		j.posted <- func() {
			switch {
			case line.Notice && h.state == hostLoggingIn:
				j.log.Warn().Str("host", h.Name).Msg(line.Text)
			case line.Complaint && h.state == hostRunning && j.ending.failure == nil:
				j.log.Warn().Str("host", h.Name).Msgf("host %s: %s", h.Name, line.Text)
			default:
				j.log.Debug().Str("host", h.Name).Msgf("host %s: %s", h.Name, line.Text)
			}
		}
	}
}

// setUpHosts waits for every host, since their addresses decide where ranks listen.
func (j *job) setUpHosts() {
	if j.routes != nil || slices.ContainsFunc(j.hosts, func(h *host) bool { return h.state != hostSurveyed }) {
		return
	}
	machines := make([]remote.Machine, len(j.hosts))
	for i, h := range j.hosts {
		machines[i] = h.machine
	}
	j.routes = remote.NewRoutes(machines)
	welcome := control.Welcome{
		Size:        len(j.ranks),
		Secret:      make([]byte, control.SecretBytes),
		Detector:    j.Detector,
		Eager:       j.Eager,
		Ports:       j.Ports,
		Listen:      j.routes.Listen(),
		Heartbeat:   min(time.Second, j.HangTimeout/5),
		LinkTimeout: j.lease(),
		TraceEvents: j.layOutTrace(),
	}
	_, _ = rand.Read(welcome.Secret)
	if welcome.Listen != "" {
		welcome.LinkTimeout = max(j.lease(), time.Duration(len(j.ranks))*joinTimePerRank)
	}
	for _, h := range j.hosts {
		h.state, h.lastPing = hostRunning, j.clock.Now()
		h.outbox.Send(link.ToAgent{Setup: j.setupFor(h, welcome)})
	}
	j.showStatus()
	go j.forwardInput(j.ranks[0].host)
}

func (j *job) setupFor(h *host, welcome control.Welcome) *link.Setup {
	for _, other := range j.hosts {
		if other == h || other.machine.SameKernel(h.machine) {
			welcome.LocalSize += len(other.ranks)
		}
	}
	if j.Bind {
		welcome.LocalCores = h.machine.CPUs
	}
	setup := &link.Setup{
		Share: link.Share{Bind: j.Bind, SplitGPUs: h.SplitGPUs},
		Args:  j.Args, Env: j.Env, Path: j.Path, Dir: j.Dir, LaunchDir: j.LaunchDir,
		Welcome: welcome, HangTimeout: j.HangTimeout, Habits: j.Habits,
	}
	if h.Via != hosts.Direct {
		setup.Lease = j.lease()
	}
	for _, r := range h.ranks {
		setup.Ranks = append(setup.Ranks, r.number)
	}
	for _, order := range j.kills.orders {
		if order.Point != "" && j.ranks[order.Rank].host == h {
			setup.Kills = append(setup.Kills, order)
		}
	}
	return setup
}
