package job

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/agent"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

const (
	// startLimit is the least time that an agent gets to answer.
	startLimit = time.Minute
	// lastWords bounds the wait for the end of a failed command's standard error,
	// which a connection-sharing ssh leaves open.
	lastWords = 250 * time.Millisecond
)

func (j *job) startHosts() {
	// Each command takes three pipes and a process handle.
	const filesPerHost, spareFiles = 4, 32
	self, err := proc.Self()
	if err == nil {
		_, err = proc.RaiseFileLimit(uint64(filesPerHost*len(j.hosts) + spareFiles))
	}
	if err != nil {
		j.fail(failure{status: StatusFailed, message: err.Error()})
		return
	}
	for _, h := range j.hosts {
		if err := j.startHost(h, self); err != nil {
			j.startFailed(h, err)
			return
		}
	}
}

func (j *job) startHost(h *host, self string) (err error) {
	if h.Via == hosts.Direct {
		h.command = exec.Command(self, agent.Argument)
		// The terminal's signals must reach the launcher alone.
		h.command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	} else if h.command, err = j.Starter.Command(h.Host, installedPath(), agent.Argument); err != nil {
		return err
	}
	var reads, writes [3]*os.File
	for i := range reads {
		if reads[i], writes[i], err = os.Pipe(); err != nil {
			return err
		}
	}
	h.command.Stdin, h.command.Stdout, h.command.Stderr = reads[0], writes[1], writes[2]
	err = h.command.Start()
	_, _, _ = reads[0].Close(), writes[1].Close(), writes[2].Close()
	if err != nil {
		return err
	}
	j.log.Debug().Str("host", h.Name).Msgf("starting the agent on %s: %s", h.Name, h.command)
	h.state, h.stdin, h.exited = hostStarting, writes[0], make(chan struct{})
	h.outbox = link.NewOutbox[link.ToAgent](h.stdin)
	complaintsEnded := make(chan struct{})
	go j.listen(h, reads[1])
	go func() {
		defer close(complaintsEnded)
		j.relayComplaints(h, reads[2])
	}()
	go func() {
		err := h.command.Wait()
		close(h.exited)
		select {
		case <-complaintsEnded:
		case <-time.After(lastWords):
		}
		j.posted <- func() { j.commandEnded(h, err) }
	}()
	return nil
}

// installedPath is where every host is expected to have ftrun.
func installedPath() string {
	// This has worked once already, in proc.Self.
	path, _ := os.Executable()
	return path
}

func (j *job) listen(h *host, stdout io.Reader) {
	stream, err := link.Accept(stdout, len(j.ranks), func(rank int) bool { return j.Placement.HostOf[rank] == h.index })
	if err == nil {
		h.greeted.Store(true)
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
	_, _ = io.Copy(io.Discard, stdout)
}

// relayComplaints shows what ssh, srun or the agent says on standard error. What
// comes before the agent's greeting is a login banner, unless the start fails.
func (j *job) relayComplaints(h *host, stderr io.Reader) {
	for lines := bufio.NewReader(stderr); ; {
		line, err := lines.ReadSlice('\n')
		_, _ = h.complaints.Write(line)
		if text := strings.TrimSpace(string(line)); text != "" {
			greeted := h.greeted.Load()
			j.posted <- func() {
				event := j.log.Debug
				if greeted && h.state == hostRunning && j.ending.failure == nil {
					event = j.log.Warn
				}
				event().Str("host", h.Name).Msgf("host %s: %s", h.Name, text)
			}
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return
		}
	}
}

func (j *job) startFailed(h *host, err error) {
	if h.Via == hosts.Direct {
		j.fail(failure{status: StatusFailed, message: strings.TrimSpace(fmt.Sprintf("cannot start the agent: %v\n%s", err, h.complaints.String()))})
		return
	}
	explained := remote.Explain(h.Host, installedPath(), err, h.complaints.String())
	j.fail(failure{status: explained.Status, message: explained.Message})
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
		Listen:      j.routes.Listen(),
		Heartbeat:   min(time.Second, j.HangTimeout/5),
		LinkTimeout: j.lease(),
		TraceEvents: j.layOutTrace(),
	}
	_, _ = rand.Read(welcome.Secret)
	if welcome.Listen != "" {
		// Loopback loses nothing, so only a starved peer could run into the limit.
		welcome.LinkTimeout = max(j.HangTimeout, startLimit)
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
	setup := &link.Setup{
		Args: j.Args, Env: j.Env, Path: j.Path, Dir: j.Dir, LaunchDir: j.LaunchDir,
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
