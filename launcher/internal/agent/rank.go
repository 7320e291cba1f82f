package agent

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// A rank is a process group, and within it the program that uses the library.
type rank struct {
	number int
	// pid leads the group. It is the program itself, or a wrapper.
	pid int
	// killGroup kills what is left of the group, if the agent had descriptors for that.
	killGroup func()
	// wrapped says that the program is another process. Then program is that
	// process, unless the first one is no ancestor of it.
	wrapped bool
	program *proc.Handle
	// sender is the first process that wrote to the socket, if the system tells.
	sender int
	// init is the first process of the program's PID namespace, if a wrapper has made one.
	init *proc.Handle
	// input is the pipe of rank 0, or nil.
	input os.FileInfo

	socket *drainable
	// unheard counts the messages that are read but still wait for the agent.
	unheard atomic.Int32
	outbox  *link.Outbox[control.ToRank]
	outputs [link.Streams]*drainable
	crash   crashOutput
	// cameByRendezvous says that socket is no longer the one that the rank inherited.
	cameByRendezvous bool

	welcomed bool
	// foreign says that the program is not in Go, so that no runtime disguises its end.
	foreign bool
	// released is true once the rank has been sent Exit.
	released  bool
	heartbeat *coordinator.Relayed
	silence

	// held is true while a signal from --kill keeps the rank stopped.
	held bool
	// resumeAt is when to let the rank leave a point, or zero.
	resumeAt time.Duration

	death
	report coordinator.Ended
}

func (a *agent) listenTo(r *rank, socket *drainable) {
	// A program in a container knows only its ID there.
	if sender, _ := socket.read(proc.Sender); sender != 0 {
		a.posted <- func() { r.sender = sender }
	}
	stream := wire.NewReader[control.FromRank](socket)
	for {
		message, err := stream.Read()
		if err == nil {
			r.unheard.Add(1)
			a.posted <- func() { r.unheard.Add(-1); a.hear(r, message) }
			continue
		}
		// A rank may die in the middle of a message, or with ours unread.
		if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) && !errors.Is(err, syscall.ECONNRESET) {
			a.posted <- func() { a.abort(r, fmt.Sprintf("its control socket carried nonsense: %v", err)) }
			_, _ = io.Copy(io.Discard, socket)
		}
		a.posted <- func() {
			if r.socketClosed = r.socketClosed || socket == r.socket; !r.diedAt.IsZero() {
				a.reapSoon()
			}
		}
		return
	}
}

func (a *agent) hear(r *rank, m control.FromRank) {
	if r.welcomed {
		r.heard(a.clock.Now())
	}
	relayed := coordinator.Relayed{Rank: r.number, Message: m}
	switch {
	case m.Hello != nil:
		a.report(coordinator.Report{Rank: &relayed})
		a.welcome(r, m.Hello)
	case m.AtPoint != "":
		a.atPoint(r, m.AtPoint)
	case m.Status != nil:
		relayed.Uptime = proc.Uptime()
		r.heartbeat = &relayed
		if m.Status.Answers != 0 {
			a.relayHeartbeat(r)
		}
	default:
		if m.Returned != nil {
			r.heartbeat = nil
		}
		a.report(coordinator.Report{Rank: &relayed})
	}
}

// abort fails the job on behalf of a rank.
func (a *agent) abort(r *rank, cause string) {
	a.hear(r, control.FromRank{Abort: &control.Abort{Status: coordinator.StatusFailed, Cause: cause}})
}

func (a *agent) welcome(r *rank, hello *control.Hello) {
	// An older library ignores Welcome.Encrypt.
	const encryptVersion = 4
	a.library.used = true
	switch {
	case hello.Version < control.OldestVersion || hello.Version > control.Version:
		a.abort(r, fmt.Sprintf("its library speaks protocol %d and this ftrun %d: build both from the same release", hello.Version, control.Version))
		return
	case a.setup.Welcome.Encrypt && hello.Version < encryptVersion && len(a.setup.Ranks) < a.setup.Welcome.Size:
		a.abort(r, "its library is from a release without --encrypt, and would send to other hosts in the clear: build the program with this release")
		return
	case r.welcomed:
		a.abort(r, "it started a second program that uses the library, but a rank can join only once")
		return
	case r.reaped:
		return
	}
	pid := cmp.Or(r.sender, hello.PID)
	r.welcomed, r.foreign, r.wrapped = true, hello.Foreign, pid != r.pid
	r.heard(a.clock.Now())
	if r.wrapped && proc.Descends(pid, r.pid) {
		if r.program = proc.Open(pid); pid != hello.PID {
			if init := proc.NamespaceInit(pid, r.pid); init != 0 {
				r.init = proc.Open(init)
			}
		}
		go a.followProgram(r)
	}
	welcome := a.setup.Welcome
	welcome.Rank, welcome.Segment = r.number, a.records.Place(r.number)
	if a.setup.Lease == 0 {
		// A rank counts a lease down by heartbeats, so it needs them short.
		welcome.Heartbeat = max(welcome.Heartbeat, crowdedHeartbeat(welcome.LocalSize, runtime.NumCPU(), a.setup.HangTimeout))
	}
	for _, point := range []control.Point{control.PointToken, control.PointAnnounce} {
		if len(a.ordersAt(r, point)) > 0 {
			welcome.Points = append(welcome.Points, point)
		}
	}
	r.outbox.Send(control.ToRank{Welcome: &welcome})
	if a.setup.Lease > 0 {
		r.outbox.Send(a.leaseForRanks())
	}
	if len(a.crashed) > 0 {
		r.outbox.Send(control.ToRank{Crashed: a.crashed})
	}
}

func (a *agent) relayHeartbeat(r *rank) {
	if r.heartbeat != nil {
		a.report(coordinator.Report{Rank: r.heartbeat})
		r.heartbeat = nil
	}
}

// programIsInit reports whether the program is immune to signals that it does not handle.
func (r *rank) programIsInit() bool { return r.init != nil && r.program.PID == r.init.PID }

// signal reaches the whole group, and the program if it has left the group.
func (r *rank) signal(signal syscall.Signal) {
	if r == nil || r.ended {
		return
	}
	if !r.groupGone {
		_ = syscall.Kill(-r.pid, signal)
	}
	r.signalEach(nil, signal)
}

// signalEach reaches some of the group, and the program if it has left the group.
func (r *rank) signalEach(members []int, signal syscall.Signal) {
	for _, pid := range members {
		_ = syscall.Kill(pid, signal)
	}
	if r.program != nil && !r.programGone {
		if group, err := syscall.Getpgid(r.program.PID); err == nil && group != r.pid {
			r.program.Signal(signal)
		}
	}
}

// signalProgram spares a wrapper, which would die of a signal that the program handles.
func (r *rank) signalProgram(signal syscall.Signal) {
	switch {
	case r.ended:
	case r.program != nil && !r.programGone:
		r.program.Signal(signal)
	case r.program == nil && !r.reaped:
		_ = syscall.Kill(r.pid, signal)
	}
}

// forceCrash ends a rank with a signal. Where the program is known, its wrapper and filters are
// left to finish.
func (r *rank) forceCrash(signal syscall.Signal) {
	if r == nil {
		return
	}
	if r.crashForced = true; r.welcomed && !r.released && (!r.wrapped || r.program != nil) {
		r.signalProgram(signal)
	} else {
		r.signal(signal)
	}
}

func (a *agent) ordersAt(r *rank, point control.Point) []kill.Order {
	var orders []kill.Order
	for _, order := range a.setup.Kills {
		if order.Rank == r.number && order.Point == point {
			orders = append(orders, order)
		}
	}
	return orders
}

// inject carries out orders of --kill.
func (a *agent) inject(orders []kill.Order) {
	var fired []int
	for _, order := range orders {
		r := a.byNumber[order.Rank]
		if r == nil || !r.diedAt.IsZero() || r.released {
			continue
		}
		fired = append(fired, order.ID)
		switch order.Signal {
		case syscall.SIGKILL, syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT, syscall.SIGILL,
			syscall.SIGTRAP, syscall.SIGABRT, syscall.SIGBUS, syscall.SIGFPE, syscall.SIGSEGV, syscall.SIGSYS, signalOfPlatform:
			r.report.Injected = order.Signal
			r.forceCrash(order.Signal)
		case syscall.SIGSTOP, syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU, syscall.SIGCONT:
			r.held = order.Signal != syscall.SIGCONT
			r.signal(order.Signal)
		default:
			r.signalProgram(order.Signal)
		}
	}
	if fired != nil {
		a.launcher.Send(link.FromAgent{Fired: fired})
	}
}

// atPoint signals a rank that waits at a point. A signal takes effect some time
// after it is sent, so the rank may go on only once it has plainly survived.
func (a *agent) atPoint(r *rank, point control.Point) {
	orders := a.ordersAt(r, point)
	a.inject(orders)
	if !slices.ContainsFunc(orders, func(order kill.Order) bool { return order.Signal == syscall.SIGKILL }) {
		r.resumeAt = a.clock.Now() + a.setup.Welcome.Heartbeat/2
	}
}
