package agent

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// A rank's group holds its own processes, which could act for it and so must die
// with it, and those that only attend it: a live wrapper with its children, and
// filters. The latter are leftovers once the rank has ended, and may finish.

// isOwn reports whether a member of the group must end before the rank is declared dead.
func (r *rank) isOwn(pid int) bool {
	ofWrapper := !r.reaped && (pid == r.pid || proc.Descends(pid, r.pid))
	return proc.Alive(pid) && !ofWrapper && !r.inFilter(pid, func(os.FileInfo) bool { return true })
}

// filtersLiveOutput is stricter before Hello, when any reader of a pipe could be
// the program.
func (r *rank) filtersLiveOutput(pid int) bool {
	return r.inFilter(pid, func(input os.FileInfo) bool {
		return r.welcomed || os.SameFile(input, proc.Stream(r.pid, 1)) || os.SameFile(input, proc.Stream(r.pid, 2))
	})
}

// inFilter reports whether a process is part of a filter: one that a wrapper
// started to read a pipe. The library's own children lack its variable.
func (r *rank) inFilter(pid int, accept func(input os.FileInfo) bool) bool {
	const deepest = 64
	for range deepest {
		if pid == r.pid || r.program != nil && (pid == r.program.PID || proc.Descends(r.program.PID, pid)) {
			return false
		}
		input := proc.Stream(pid, 0)
		if input != nil && input.Mode()&os.ModeNamedPipe != 0 && !os.SameFile(input, r.input) &&
			proc.StartedWith(pid, control.EnvDescriptor) && accept(input) {
			return true
		}
		info, _ := proc.Inspect(pid)
		if pid = info.Parent; pid <= 1 || pid == os.Getpid() {
			return false
		}
	}
	return false
}

// finish waits for the leftovers, kills what remains, and sends the rest of the output.
func (a *agent) finish() {
	a.finishing = true
	a.sentinel.end()
	looked := make(chan struct{})
	go func(mayRunMPI bool) {
		defer close(looked)
		if mayRunMPI {
			a.reportMPI(a.mpi.named())
		}
	}(a.mayRunMPI())
	go func() {
		if names := awaitLeftovers(a.sweepNow); names != nil {
			a.report(coordinator.Report{Killed: names})
		}
		if !proc.Sweep(sweepLimit) {
			fmt.Fprintln(os.Stderr, "some processes of the job did not end on SIGKILL")
		}
		for _, r := range a.ranks {
			for _, output := range r.outputs {
				output.cutShort()
			}
		}
		a.outputs.Wait()
		select {
		case <-looked:
		case <-a.sweepNow:
		}
		// The agent stays until the launcher closes its input. Slurm resets a
		// connection with unread input, and drops the output in it.
		a.report(coordinator.Report{Done: true})
	}()
}

// awaitLeftovers returns the names of the processes that still run when it gives
// up. It waits for no daemon, which is what leaves the agent's session.
func awaitLeftovers(giveUp <-chan struct{}) (names []string) {
	session, _ := unix.Getsid(0)
	mayFinish := func(info proc.Info) bool {
		// One that has ended since the snapshot calls for another look.
		theirs, err := unix.Getsid(info.PID)
		return theirs == session || err != nil
	}
	for pause := time.Millisecond; proc.Reap(func(int, syscall.WaitStatus) {}); pause = min(pause*3/2, 250*time.Millisecond) {
		live := slices.DeleteFunc(proc.Snapshot().Below(os.Getpid()), func(info proc.Info) bool { return info.Zombie })
		if len(live) == 0 || slices.ContainsFunc(live, mayFinish) {
			select {
			case <-time.After(pause):
				continue
			case <-giveUp:
			}
		}
		for _, info := range live {
			names = addName(names, info.Name)
		}
		return names
	}
	return nil
}

// addName keeps a list of programs short enough for one line.
func addName(names []string, name string) []string {
	const most = 8
	if name == "" || len(names) == most || slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}
