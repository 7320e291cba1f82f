package takeover

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
)

// A mesh is what the ranks of a launch have agreed on, in a program that goes in steps.
type mesh struct {
	// ranks has nil for one that has not started.
	ranks []*rank
	// step is the next one, once the ranks have begun.
	step           int
	begun, stopped bool
	result         string
	// bugStruck says that the program's bug has ended a rank.
	bugStruck bool
}

// storedWork is a program's file, to which each step appends its number, and the length of that
// file at the last save. A launch first cuts the file to that length. So the file comes out right
// only if no two launches act at once.
type storedWork struct {
	file  []int
	saved int
}

// The exit statuses of the programs.
const statusBug, statusSaved = 3, 75

func (r *rank) startSteps() {
	if r.program == saving {
		r.agent.do(func() { r.agent.send(r.launch.savesOnDisk) })
	}
	r.every(r.stepTime, func() bool {
		m := &r.launch.mesh
		if m.result == "" && !m.stopped && r.leadsStep() {
			r.step(m)
		}
		switch {
		case r.exited:
		case m.result != "":
			r.returnWith(m.result)
		case m.stopped:
			r.agent.do(func() { r.agent.send(func() { r.launch.saved = true }) })
			r.abort(control.Abort{Status: statusSaved, Cause: "it has saved its work"})
		case r.program == faulting && slices.Contains(r.knownDead, true):
			r.abort(control.Abort{Status: coordinator.StatusFailed, Cause: "the program did not recover", ByCrash: true})
		}
		return r.working
	})
}

// leadsStep reports whether this is the lowest survivor, and all others take part.
func (r *rank) leadsStep() bool {
	for number, peer := range r.launch.mesh.ranks {
		if r.knownDead[number] && r.program != faulting {
			continue
		}
		if number < r.number || peer == nil || !peer.runs() || !peer.working || healed(r.host, peer.host) > r.now {
			return false
		}
	}
	return r.program != saving || r.mount.reachableAt() <= r.now
}

func (r *rank) step(m *mesh) {
	s := &r.stored
	if !m.begun {
		m.begun, m.step, s.file = true, s.saved, s.file[:s.saved]
	}
	switch {
	case r.program == failing && m.step == r.steps/2:
		m.bugStruck = true
		r.abort(control.Abort{Status: statusBug, Cause: "a bug"})
		return
	case r.program == faulting && m.step == r.steps/2:
		m.bugStruck = true
		r.exit(coordinator.Ended{Signal: syscall.SIGSEGV})
		return
	case m.step == r.steps:
		m.result = fmt.Sprint(s.file)
		return
	}
	r.oracle.began(r, m.step)
	s.file = append(s.file, m.step)
	if m.step++; r.program == saving {
		m.stopped = slices.ContainsFunc(m.ranks, func(peer *rank) bool { return peer != nil && !peer.exited && peer.askedToStop })
		if m.stopped || m.step%5 == 0 {
			s.saved = m.step
		}
	}
}
