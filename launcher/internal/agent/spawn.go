package agent

import (
	"math"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// parallelSpawns hides the wait for each child's turn on a core. Spawns run
// outside the agent's goroutine, so that a slow one costs no lease.
const parallelSpawns = 4

// newForkers returns one for each parallel spawn. For a few ranks they are nil,
// since the threads would cost more than they save.
func newForkers(ranks int) []*proc.Forker {
	const few = 64
	forkers := make([]*proc.Forker, parallelSpawns)
	for i := 0; i < len(forkers) && ranks > few; i++ {
		forkers[i] = proc.NewForker()
	}
	return forkers
}

func (a *agent) spawnMore() {
	for len(a.unstarted) > 0 && len(a.forkers) > 0 && a.lease.granted && !a.lease.frozen {
		number, local := a.unstarted[0], len(a.setup.Ranks)-len(a.unstarted)
		if a.unstarted = a.unstarted[1:]; a.setup.Slots != nil {
			local = a.setup.Slots[local]
		}
		forker := a.forkers[0]
		a.forkers = a.forkers[1:]
		a.spawning++
		go func() {
			started, err := a.command.start(number, local, forker)
			a.posted <- func() {
				a.forkers = append(a.forkers, forker)
				if a.spawning--; err != nil {
					a.refuse(cannotRun(a.setup.Args[0], err))
				} else {
					a.adopt(number, started)
				}
				if a.spawning == 0 && len(a.unstarted) == 0 {
					// No rank is left to inherit an ignored SIGINT.
					signal.Notify(a.ends, syscall.SIGINT)
				}
			}
		}()
	}
}

// niceSteps keeps a crowd of ranks from weighing more with the scheduler than a
// few ordinary processes on each core. Hundreds of busy ranks would otherwise
// starve the agent, and ssh, out of the lease.
func niceSteps(ranks, cores int) int {
	// Each step of niceness divides a process's weight by 1.25.
	const ordinaryPerCore, weightPerStep = 8, 1.25
	return int(math.Log(float64(max(ranks, 1))/float64(ordinaryPerCore*cores)) / math.Log(weightPerStep))
}

// adopt takes charge of a new rank, and makes up for what it missed while spawning.
func (a *agent) adopt(number int, started child) {
	r := &rank{
		number: number,
		pid:    started.pid,
		socket: newDrainable(started.socket),
		outbox: link.NewOutbox[control.ToRank](started.socket),
		report: coordinator.Ended{Rank: number},
	}
	a.ranks, a.byNumber[number], a.byPID[r.pid] = append(a.ranks, r), r, r
	a.running++
	r.heard(a.clock.Now())
	// Most ranks say Hello before anyone looks at them.
	r.lookAt = a.nextLook(r.since + a.setup.HangTimeout/10)
	a.report(coordinator.Report{Spawned: &coordinator.Process{Rank: number, PID: r.pid}})
	if steps := niceSteps(a.setup.Welcome.LocalSize, runtime.NumCPU()); steps > 0 {
		proc.Demote(r.pid, steps)
	}
	r.killGroup = func() {}
	if a.command.hasOptionalFiles {
		r.killGroup = proc.KillOnExit(r.pid)
	}
	if started.stdin != nil {
		r.input, _ = started.stdin.Stat()
		go a.feed(started.stdin)
	}
	for stream, file := range started.outputs {
		r.outputs[stream] = newDrainable(file)
		a.outputs.Go(func() { a.forward(r, link.Stream(stream)) })
	}
	go a.listenTo(r, r.socket)

	// An ID that is in use again was some earlier orphan's.
	if status, ended := a.unclaimed[r.pid]; ended && syscall.Kill(r.pid, 0) != nil {
		a.reaped(r.pid, status)
		a.reap()
	}
	delete(a.unclaimed, r.pid)
	a.inject(a.ordersAt(r, kill.PointStart))
	if a.stop != 0 {
		r.signal(a.stop)
	} else if a.lease.frozen {
		r.signal(syscall.SIGSTOP)
	}
}
