package simulator

import (
	"fmt"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
)

// This file checks the launcher's promises, in every simulation, against what is
// really so on the hosts.

func (p *process) canAct() bool { return !p.dead && !p.exited && !p.stopped }

// checkDeclared checks that a rank which has been declared dead cannot act.
func (s *simulation) checkDeclared(p *process) {
	if p.declared = true; p.canAct() {
		s.fail(fmt.Errorf("rank %d was declared dead while it could act", p.rank))
	}
}

// checkLinkDown checks that a link breaks only for a reason.
func (s *simulation) checkLinkDown(p *process, report control.LinkDown) {
	peer := s.processes[report.Peer]
	cutOff := func(c cut) bool {
		begin, end, _ := s.silence(p.agent.host, peer.agent.host, c.begin)
		return begin <= s.now && end-begin >= Lease
	}
	if !peer.dead && !peer.aborted && s.launcher.Job.Stage < coordinator.Returned && !slices.ContainsFunc(s.cuts, cutOff) {
		s.fail(fmt.Errorf("rank %d lost its link to rank %d, which lives: %s", p.rank, report.Peer, report.Cause))
	}
}

// checkNothingLeft follows the launcher's exit. If it had waited for its hosts, nothing
// can act now. Otherwise nothing can once the leases have run out, and even stopped
// processes go when their connections have timed out.
func (s *simulation) checkNothingLeft() {
	l := s.launcher
	for _, a := range s.agents {
		if !a.exited {
			a.disconnect()
		}
	}
	allExited := func() bool { return !slices.ContainsFunc(s.agents, func(a *agent) bool { return !a.exited }) }
	check := func(patience time.Duration, evenStopped bool) {
		s.runUntil(s.now+patience, s.events+s.MaxEvents, allExited)
		for _, a := range s.agents {
			running := a.leftover || slices.ContainsFunc(a.ranks, func(p *process) bool { return !p.dead && !p.exited })
			if running && (evenStopped || !a.frozen) {
				s.fail(fmt.Errorf("a process was left behind on host %d", a.host))
			}
		}
	}
	if !l.killed && !l.abandoned {
		check(0, false)
	}
	check(l.Job.Expiry(), false)
	check(2*connectionTimeout, true)
}
