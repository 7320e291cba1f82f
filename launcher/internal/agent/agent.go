// Package agent is the part of ftrun that runs on each host, the launcher's own
// included. It starts the host's ranks, relays their messages and output, evicts
// those that hang, and reports a death only once it is a fact.
//
// It is two processes. The launcher starts a watchdog, the watchdog starts the agent,
// and the agent is the parent of the ranks. Each of the two cleans up if the
// other dies.
package agent

import (
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/taskrecord"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

const (
	// Argument makes ftrun serve a launcher on its standard input and output or, if a
	// file follows it, through [remote.CallBack].
	Argument      = "--internal-keeper"
	agentArgument = "--internal-agent"
)

// MinHangTimeout is the shortest time-out that ticks and heartbeats can serve.
const MinHangTimeout = 100 * time.Millisecond

// Main serves a launcher if args, without the program's name, ask for that. It
// returns the status to exit with.
func Main(args []string) (status int, served bool) {
	if len(args) == 1 && args[0] == Argument {
		return runWatchdog(), true
	}
	if len(args) == 2 && args[0] == Argument {
		if err := remote.CallBack(args[1]); err != nil {
			fmt.Fprintln(os.Stderr, "ftrun: the agent cannot call the launcher back:", err)
			return 1, true
		}
		return runWatchdog(), true
	}
	if len(args) == 1 && args[0] == agentArgument {
		return serve(), true
	}
	return 0, false
}

// An agent's state belongs to the goroutine in run. Others post functions to it.
type agent struct {
	launcher *link.Outbox[link.FromAgent]
	posted   chan func()
	children chan os.Signal
	ends     chan os.Signal

	setup   *link.Setup
	command *command
	clock   *watch.Clock
	ticks   <-chan time.Time
	lease   lease

	// A rank moves from unstarted, through the count of spawning, to ranks.
	unstarted []int
	spawning  int
	// forkers holds those that are idle.
	forkers  []*proc.Forker
	ranks    []*rank
	byNumber map[int]*rank
	byPID    map[int]*rank
	running  int
	// unclaimed holds the ends of processes that may be ranks still spawning.
	unclaimed map[int]syscall.WaitStatus
	// stop is the last signal of a Stop, if any.
	stop syscall.Signal
	// terminated says that the agent got a signal to end, and alone that the launcher's
	// connection has closed.
	terminated, alone bool
	watchdog          int
	sentinel          sentinel
	// warning holds the warnings that wait to be passed on.
	warning map[syscall.Signal]bool
	// sweepNow is closed by endWait, to end the wait for leftovers.
	sweepNow chan struct{}
	endWait  func()
	// dying holds the ranks whose first process or program is gone, until they have ended.
	dying   []*rank
	recheck <-chan time.Time
	// crashed is what a rank that says Hello late has missed.
	crashed []int
	library libraryWatch
	mpi     mpiWatch
	records taskrecord.Segment

	credit  [link.Streams]*semaphore.Weighted
	outputs sync.WaitGroup
	// input has room for all that the launcher's credit allows, and for the end.
	input chan []byte

	finishing, exiting bool
	status             int
}

func serve() int {
	proc.AdoptOrphans()
	// A goroutine keeps its processor while it forks.
	runtime.GOMAXPROCS(parallelSpawns + 2)
	syscall.CloseOnExec(leaseDescriptor())
	_ = syscall.SetNonblock(leaseDescriptor(), true)
	a := &agent{
		launcher:  link.NewOutbox[link.FromAgent](os.Stdout),
		posted:    make(chan func(), 256),
		children:  make(chan os.Signal, 1),
		ends:      make(chan os.Signal, 8),
		sentinel:  sentinel{diedAt: map[os.Signal]time.Time{}},
		warning:   map[syscall.Signal]bool{},
		byNumber:  map[int]*rank{},
		byPID:     map[int]*rank{},
		unclaimed: map[int]syscall.WaitStatus{},
		input:     make(chan []byte, link.WindowChunks+1),
		watchdog:  os.Getppid(),
		sweepNow:  make(chan struct{}),
	}
	a.endWait = sync.OnceFunc(func() { close(a.sweepNow) })
	for stream := range a.credit {
		a.credit[stream] = semaphore.NewWeighted(link.WindowBytes)
	}
	signal.Notify(a.children, syscall.SIGCHLD)
	signal.Notify(a.ends, control.EndSignals...)
	// A caught signal is back to its default in a rank; an ignored one would not be.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE, syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU)
	if _, err := os.Stdout.WriteString(remote.Greeting); err != nil {
		return 1
	}
	a.launcher.Send(link.FromAgent{Version: link.Version})
	go a.listen()
	a.run()
	a.signalAll(syscall.SIGKILL)
	return sweep(a.status)
}

func (a *agent) run() {
	for !a.exiting {
		select {
		case do := <-a.posted:
			do()
		case <-a.children:
			a.reap()
		case <-a.recheck:
			a.reap()
		case <-a.ticks:
			// Waiting heartbeats come first, or a starved agent would blame its ranks.
			for range len(a.posted) {
				(<-a.posted)()
			}
			now := a.clock.Tick()
			a.tendLease()
			a.watchRanks(now)
		case received := <-a.ends:
			a.signalled(received.(syscall.Signal))
		}
		a.spawnMore()
		if a.setup != nil && len(a.unstarted) == 0 && a.spawning == 0 && a.running == 0 && !a.finishing {
			if a.finish(); a.alone {
				a.exit(0)
			}
		}
	}
}

func (a *agent) exit(status int) {
	if !a.exiting {
		a.exiting, a.status = true, status
	}
}

func (a *agent) listen() {
	stream := wire.NewReader[link.ToAgent](os.Stdin)
	for {
		message, err := stream.Read()
		if err != nil {
			a.posted <- a.launcherLeft
			return
		}
		a.posted <- func() { a.handle(message) }
	}
}

func (a *agent) handle(m link.ToAgent) {
	switch {
	case m.Survey != nil:
		if machine, err := remote.Describe(m.Survey.Net); err != nil {
			a.refuse(refusal(coordinator.StatusUsage, err))
		} else {
			a.launcher.Send(link.FromAgent{Machine: &machine, PID: os.Getpid()})
		}
	case m.Setup != nil:
		a.prepare(m.Setup)
	case a.setup == nil:
	case m.Renew != nil:
		a.renew(*m.Renew)
		// Heartbeats go at the launcher's pace, so nothing piles up while it is stopped.
		for _, r := range a.ranks {
			a.relayHeartbeat(r)
		}
	case m.Ranks != nil:
		a.tellRanks(*m.Ranks)
	case m.Rank != nil:
		if r := a.byNumber[m.Rank.Rank]; r != nil && r.welcomed && !r.ended {
			r.outbox.Send(m.Rank.Message)
		}
	case m.Library:
		a.library.used = true
	case m.Kill != nil:
		a.inject(m.Kill)
	case m.Fence != nil:
		for _, number := range m.Fence {
			a.byNumber[number].forceCrash(syscall.SIGKILL)
		}
	case m.Forward != 0:
		a.warnRanks(m.Forward)
	case m.Stop != 0:
		a.stopRanks(m.Stop, m.Echo)
	case m.Sweep:
		a.endWait()
	case m.Suspend:
		a.suspend()
	case m.Continue:
		a.resume()
	case m.Input != nil, m.InputEnd:
		a.input <- m.Input
	case m.Credit != nil:
		a.credit[m.Credit.Stream].Release(int64(m.Credit.Bytes))
	}
}

func (a *agent) prepare(setup *link.Setup) {
	interval := watch.Interval(setup.HangTimeout)
	a.setup, a.clock, a.ticks = setup, watch.NewClock(interval), time.Tick(interval)
	a.lease.Length, a.lease.Renewed.Uptime = setup.Lease, proc.Uptime()
	a.tendLease()
	var refusal *link.Refusal
	if a.command, refusal = newCommand(setup); refusal != nil {
		a.refuse(refusal)
		return
	}
	a.mpi.named = sync.OnceValue(func() string { return namedMPI(setup) })
	a.openRendezvous()
	a.forkers = newForkers(len(setup.Ranks))
	a.unstarted = setup.Ranks
	a.sentinel.start()
	if setup.Options.IgnoreInterrupt {
		// Only what the agent itself ignores can be ignored in a child from its start.
		signal.Ignore(syscall.SIGINT)
	}
}

func (a *agent) report(m coordinator.Report) { a.launcher.Send(link.FromAgent{Report: m}) }

func (a *agent) refuse(refusal *link.Refusal) {
	a.unstarted = nil
	a.launcher.Send(link.FromAgent{Refusal: refusal})
}

func (a *agent) tellRanks(m control.ToRank) {
	a.crashed = append(a.crashed, m.Crashed...)
	encoded := link.Encode(m)
	for _, r := range a.ranks {
		if r.welcomed && !r.ended {
			r.released = r.released || m.Exit
			r.outbox.SendEncoded(encoded)
		}
	}
}

func (a *agent) signalAll(signal syscall.Signal) {
	for _, r := range a.ranks {
		r.signal(signal)
	}
}
