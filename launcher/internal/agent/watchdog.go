package agent

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

// leaseDescriptor is the agent's end of the pipe on which it tells its watchdog how
// much of the lease is left. A high number gives the agent and its ranks large
// descriptor tables from birth: each later doubling stalls a Go program for 10 ms.
var leaseDescriptor = sync.OnceValue(func() int {
	const highest, roomToFork = 1023, 8
	limit, _ := proc.RaiseFileLimit(0)
	return int(min(max(limit, 2*roomToFork)-roomToFork, highest))
})

// sweepLimit bounds the wait for processes that SIGKILL does not end.
const sweepLimit = 10 * time.Second

// runWatchdog runs the agent as a child, and kills whatever is left if the agent dies,
// or freezes while its lease runs out. Ranks' orphans would otherwise outlive a
// killed agent, and ranks would act after a frozen agent's lease.
func runWatchdog() int {
	proc.AdoptOrphans()
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGCHLD)
	signal.Notify(signals, control.EndSignals...)
	agent, pipe, err := startAgent()
	if err != nil {
		fmt.Fprintln(os.Stderr, "ftrun: starting the agent:", err)
		return 1
	}
	leases := make(chan time.Duration)
	go func() {
		for left := time.Duration(0); binary.Read(pipe, binary.BigEndian, &left) == nil; {
			leases <- left
		}
	}()

	var clock *watch.Clock
	var ticks <-chan time.Time
	var expiry time.Duration
	for {
		select {
		case left := <-leases:
			if clock == nil {
				// The first report is close to a whole lease.
				interval := watch.Interval(max(left, MinHangTimeout))
				clock, ticks = watch.NewClock(interval), time.Tick(interval)
			}
			expiry = clock.Now() + left
		case <-ticks:
			if clock.Tick() > expiry {
				return sweep(link.StatusSwept)
			}
		case received := <-signals:
			// The launcher closes the agent's input before it gives up a host.
			switch {
			case received == syscall.SIGCHLD:
			case proc.HungUp(0):
				return sweep(link.StatusSwept)
			default:
				_ = syscall.Kill(agent, received.(syscall.Signal))
			}
			ended, finished := false, false
			proc.Reap(func(pid int, status syscall.WaitStatus) {
				if pid == agent {
					ended, finished = true, status == 0
				}
			})
			if finished {
				return sweep(0)
			} else if ended {
				return sweep(link.StatusSwept)
			}
		}
	}
}

func startAgent() (pid int, leases *os.File, err error) {
	self, err := proc.Self()
	if err != nil {
		return 0, nil, err
	}
	leases, theirs, err := os.Pipe()
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = theirs.Close() }()
	files := inheritedFiles(leaseDescriptor())
	files[leaseDescriptor()] = theirs.Fd()
	pid, err = syscall.ForkExec(self, []string{os.Args[0], agentArgument}, &syscall.ProcAttr{
		Env:   os.Environ(),
		Files: files,
		Sys:   proc.Dependent(syscall.SIGHUP),
	})
	return pid, leases, err
}

// tellWatchdog never waits: a watchdog that does not read is not counting either.
func tellWatchdog(left time.Duration) {
	_, _ = syscall.Write(leaseDescriptor(), binary.BigEndian.AppendUint64(nil, uint64(left)))
}

// sweep returns status once no descendant is left.
func sweep(status int) int {
	if !proc.Sweep(sweepLimit) {
		return 1
	}
	return status
}
