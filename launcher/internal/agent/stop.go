package agent

import (
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// termSpread is how far apart the processes of a host may get the SIGTERM that a
// scheduler or service manager sends to them all.
const termSpread = 200 * time.Millisecond

// The SIGTERM sentinel is an idle process that does not bear ftrun's name. If it
// dies of SIGTERM, the sender addressed every process, so the ranks need no second
// one, which would interrupt what they do about the first.
type sentinel struct {
	// pid is zero if there is no sentinel, or no longer.
	pid      int
	termedAt time.Time
}

func startSentinel() sentinel {
	// The write end is never closed, so the shell reads until the agent ends.
	read, _, err := proc.Pipe()
	if err != nil {
		return sentinel{}
	}
	defer func() { _ = syscall.Close(read) }()
	pid, _ := syscall.ForkExec("/bin/sh", []string{"sh", "-c", "read sentinel"}, &syscall.ProcAttr{
		Env: os.Environ(), Files: []uintptr{uintptr(read)}, Sys: proc.Dependent(syscall.SIGKILL),
	})
	return sentinel{pid: pid}
}

func (w *sentinel) reaped(status syscall.WaitStatus) {
	if w.pid = 0; status.Signal() == syscall.SIGTERM {
		w.termedAt = time.Now()
	}
}

// end kills and reaps the sentinel. It need not wait for a starved one to notice
// SIGTERM, because the first fatal signal decides its status.
func (w *sentinel) end() {
	if w.pid != 0 {
		_ = syscall.Kill(w.pid, syscall.SIGKILL)
		var status syscall.WaitStatus
		_, _ = syscall.Wait4(w.pid, &status, 0, nil)
		w.reaped(status)
	}
}

// signalled acts on a signal to the agent itself.
func (a *agent) signalled(received os.Signal) {
	switch {
	case a.setup == nil, os.Getppid() != a.watchdog:
		a.exit(1)
	case a.terminated:
		// A service manager may follow its SIGTERM with SIGHUP.
	case received == syscall.SIGTERM:
		a.terminated = true
		a.report(coordinator.Report{Terminated: true})
		a.stopRanks(syscall.SIGTERM, true)
	default:
		a.exit(1)
	}
}

// launcherLeft ends the agent, unless ranks are in their grace and a lease bounds
// the wait: the same SIGTERM may have ended the connection.
func (a *agent) launcherLeft() {
	if !a.terminated || a.stop != syscall.SIGTERM || a.setup.Lease == 0 || a.finishing {
		a.exit(0)
	}
	a.alone = true
}

// stopRanks signals the ranks and starts no more. Echo says that this host may have
// got the same SIGTERM directly, so the ranks get it only if the sentinel has not.
func (a *agent) stopRanks(signal syscall.Signal, echo bool) {
	if a.stop == signal || a.stop == syscall.SIGKILL {
		return
	}
	for _, number := range a.unstarted {
		a.report(coordinator.Report{Ended: &coordinator.Ended{Rank: number, Signal: signal}})
	}
	a.unstarted, a.stop = nil, signal
	switch {
	case signal == syscall.SIGKILL:
		a.signalAll(signal)
	case echo:
		time.AfterFunc(termSpread, func() { a.posted <- a.passOnTerm })
	default:
		a.passOnTerm()
	}
}

func (a *agent) passOnTerm() {
	const recently = 2 * time.Second
	if a.sentinel.end(); time.Since(a.sentinel.termedAt) > recently {
		groups := proc.Groups()
		for _, r := range a.ranks {
			r.terminate(groups[r.pid])
		}
	}
	// A stopped process acts on SIGTERM only once it runs.
	if !a.lease.frozen {
		a.signalAll(syscall.SIGCONT)
	}
}

// terminate spares the filters among the group's members. They end with their
// input, and would lose what they hold.
func (r *rank) terminate(members []int) {
	if r.ended {
		return
	}
	others := slices.DeleteFunc(slices.Clone(members), r.filtersLiveOutput)
	if len(others) == len(members) {
		r.signal(syscall.SIGTERM)
		return
	}
	r.signalEach(others, syscall.SIGTERM)
}
