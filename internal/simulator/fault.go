package simulator

import (
	"math"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
)

// Forever is the length of a fault that does not pass.
const Forever = time.Duration(math.MaxInt64 / 4)

// connectionTimeout is how long TCP takes to give up on the launcher.
const connectionTimeout = time.Minute

// A Fault befalls a host or the launcher, which runs on host 0.
type Fault struct {
	Kind FaultKind
	Host int
	// At counts from when all ranks have joined or, if Early, from the launch.
	At, For time.Duration
	Early   bool
	Signal  syscall.Signal
}

// A FaultKind says what happens.
type FaultKind string

// The kinds of fault. Nobody is told of a silence.
const (
	// Partition silences the links between the host's ranks and all others, and
	// Isolation its connection to the launcher as well.
	Partition FaultKind = "partition"
	Isolation FaultKind = "isolation"
	// ClosedConnection ends that connection, and only the launcher notices.
	ClosedConnection FaultKind = "closed connection"
	PowerLoss        FaultKind = "power loss"
	// A stall is SIGSTOP, to one process alone, and SIGCONT after a while.
	AgentStall    FaultKind = "agent stall"
	LauncherStall FaultKind = "launcher stall"
	// LauncherSignal sends Signal, and HostSigterm sends SIGTERM to the agent.
	LauncherSignal FaultKind = "launcher signal"
	HostSigterm    FaultKind = "host SIGTERM"
	// CaughtSigterm has the host's ranks outlive SIGTERM, and Leftover has them start a
	// process that never ends.
	CaughtSigterm FaultKind = "caught SIGTERM"
	Leftover      FaultKind = "leftover"
)

// A cut is a time in which nothing passes between a host and the other hosts' ranks,
// or the launcher, or both.
type cut struct {
	host            int
	begin, end      time.Duration
	ranks, launcher bool
}

// parts takes a host, and another or the Launcher.
func (c cut) parts(a, b int) bool {
	if b == Launcher {
		return c.launcher && a == c.host
	}
	return c.ranks && (a == c.host) != (b == c.host)
}

// silence returns the cut that parts two hosts at a time, joined with those that overlap it.
func (s *simulation) silence(a, b int, at time.Duration) (begin, end time.Duration, silent bool) {
	begin, end = at, at
	for i := 0; i < len(s.cuts); i++ {
		if c := s.cuts[i]; c.parts(a, b) && c.begin <= end && end < c.end {
			begin, end, i = min(begin, c.begin), c.end, -1
		}
	}
	return begin, end, end > at
}

// planFaults makes the cuts known ahead, since they hold up what is sent before them.
func (s *simulation) planFaults(early bool) {
	for _, f := range s.Faults {
		if f.Early != early {
			continue
		}
		c := cut{host: f.Host, begin: s.now + f.At, end: min(s.now+f.At+f.For, Forever)}
		c.ranks = f.Kind == Partition || f.Kind == Isolation || f.Kind == PowerLoss
		if c.launcher = f.Kind == Isolation || f.Kind == PowerLoss || f.Kind == ClosedConnection; c.ranks || c.launcher {
			s.cuts = append(s.cuts, c)
		}
		if a := s.agents[f.Host]; c.launcher && c.end == Forever {
			a.at(c.begin+connectionTimeout, a.exit)
		}
		s.at(c.begin, func() { s.inject(f) })
	}
}

func (s *simulation) inject(f Fault) {
	l, a := s.launcher, s.agents[f.Host]
	if l.exited() {
		return
	}
	s.log("FAULT: %+v", f)
	switch f.Kind {
	case Partition, Isolation:
	case ClosedConnection:
		l.at(s.now, func() { l.deliver(coordinator.Disconnected{Host: f.Host, Cause: "the connection closed"}) })
	case PowerLoss:
		a.exit()
	case AgentStall:
		s.setStopped(&a.stopper, true)
		s.at(s.now+f.For, func() {
			s.setStopped(&a.stopper, false)
			a.at(s.now, a.tendLease)
		})
	case LauncherStall:
		// The launcher first takes the signals that it has had.
		l.at(s.now, func() { s.setStopped(&l.stopper, true) })
		s.at(s.now+f.For, func() { s.setStopped(&l.stopper, false) })
	case LauncherSignal:
		if l.killed = f.Signal == syscall.SIGKILL; !l.killed {
			l.at(s.now, func() { l.deliver(coordinator.Signalled{Signal: f.Signal}) })
		}
	case HostSigterm:
		a.at(s.now, func() {
			a.report(coordinator.Report{Signalled: syscall.SIGTERM})
			a.signalRanks(syscall.SIGTERM)
		})
	case CaughtSigterm:
		a.catchesTerm = true
	case Leftover:
		a.leftover = !a.exited
	}
}
