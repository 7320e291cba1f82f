package takeover

import (
	"fmt"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
)

// A rank is the part of the library that talks to its agent, and a model of the program.
type rank struct {
	*process
	agent  *agent
	launch *launch
	number int
	// knownDead holds the crashes that it has been told of.
	knownDead []bool
	// working is true from the order to start until the program's function returns.
	working, askedToStop bool
	// crashed says that a fault has killed it alone.
	crashed bool

	// tasks holds those of a farm that it has been given. The first is running.
	tasks []int
}

func (r *rank) String() string { return fmt.Sprintf("rank %d of %v", r.number, r.launch) }

func (a *agent) startRank(number int) *rank {
	one := a.link.launch
	r := &rank{process: a.newProcess(), agent: a, launch: one, number: number, knownDead: make([]bool, len(one.mesh.ranks))}
	one.mesh.ranks[number] = r
	r.hear(control.ToRank{Crashed: a.crashes})
	a.log("%s: %v starts", a.name, r)
	a.oracle.spawned(r)
	if a.program == plain {
		a.workBegins()
		r.after(time.Duration(a.steps)*a.stepTime, func() { r.exit(coordinator.Ended{}) })
		return r
	}
	r.after(r.upTo(20*time.Millisecond), func() {
		r.say(control.FromRank{Hello: &control.Hello{Version: control.Version}})
		r.say(control.FromRank{Joined: true})
	})
	return r
}

// goOn follows a time in which the rank could not run.
func (r *rank) goOn() {
	if r.runs() {
		r.oracle.acts(r)
		r.catchUp()
	}
}

func (r *rank) say(m control.FromRank) {
	r.agent.do(func() { r.agent.report(coordinator.Report{Rank: &coordinator.Relayed{Rank: r.number, Message: m}}) })
}

func (r *rank) hear(m control.ToRank) {
	switch {
	case m.Start:
		r.workBegins()
		if r.working = true; r.program == farm {
			r.enterMap()
		} else {
			r.startSteps()
		}
	case m.SaveAndStop:
		r.askedToStop = true
	case m.Exit:
		r.exit(coordinator.Ended{})
	case m.Service != nil:
		r.hearScheduler(m.Service)
	}
	for _, dead := range m.Crashed {
		r.knownDead[dead] = true
	}
}

func (r *rank) signal(signal syscall.Signal) {
	if signal == syscall.SIGKILL {
		r.exit(coordinator.Ended{Signal: signal})
		return
	}
	r.do(func() {
		if r.askedToStop = true; r.program != saving || !r.working {
			r.exit(coordinator.Ended{Signal: signal})
		}
	})
}

func (r *rank) returnWith(result string) {
	r.working = false
	r.say(control.FromRank{Returned: &control.Returned{Result: result, HasResult: true}})
}

func (r *rank) abort(a control.Abort) {
	r.say(control.FromRank{Abort: &a})
	r.exit(coordinator.Ended{Status: a.Status})
}

func (r *rank) exit(e coordinator.Ended) {
	if !r.exited {
		r.exited, e.Rank = true, r.number
		r.agent.do(func() { r.agent.reportEnd(e) })
	}
}
