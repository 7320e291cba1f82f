package engine

import (
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/lineage"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/set"
)

// A teamSlot is the team that a job has put this rank in, if any. The job agrees on the way in
// and on the way out, so the rank never gets a frame of the next team while it is in this one.
type teamSlot struct {
	// id is the Team in the context of its frames. It is set before the members are known.
	id uint64
	// early holds the frames of quicker members, until there is an engine.
	early []*mesh.Frame
	members
	engine *Engine
}

// ExpectTeam comes first in the collective that divides the job into teams. EndTeam must follow.
func (h *Handle) ExpectTeam() {
	e := h.engine
	e.team.id = h.group.derive(byTeams, e.steps.node.Step(), 0).Group
}

// BeginTeam follows that collective, and returns the team of these ranks, in this order.
func (e *Engine) BeginTeam(level lineage.Level, ranks []int) *Handle {
	slot := &e.team
	slot.members = membersOf(ranks, e.Size)
	team := &Engine{Process: e.Process, Rank: slot.Member(e.Rank), Size: len(ranks), Parent: e, mesh: e.mesh.Subset(mesh.Context{Team: slot.id}, ranks)}
	team.name, team.Lineage = &name{"team", level.Colour, team.Size, team.mesh}, append(slices.Clip(e.Lineage), level)
	team.init()
	team.Recovery.inherit(&e.Recovery)
	if e.Agent.severalHosts() {
		team.steps.node.SetHosts(team.HostOf)
	}
	slot.engine = team
	// The launcher tells of each crash once, and may have done so since the verdict.
	team.learn(slot.among(e.steps.node.Dead()))
	early := slot.early
	slot.early = nil
	for _, f := range early {
		e.routeDown(f)
	}
	return team.newHandle()
}

// RunTeam calls fn without the lock, inside the blocking call that began the team, and returns
// its error. Any but a crash fails the rank, since the other members cannot go on without it.
func (e *Engine) RunTeam(fn func() error) (err error) {
	team := e.team.engine
	e.Calls.current.inTeam = true
	returned := false
	defer func() {
		// The program may recover, but not from leaving its team in the middle of a step.
		if !returned {
			_ = e.Lifecycle.Fail(fmt.Errorf("the function of %v panicked", team.name))
		}
	}()
	e.Mu.Unlocked(func() { err = fn() })
	returned = true
	if err != nil && !e.crashes.Is(err) {
		return e.Lifecycle.Fail(err)
	}
	if err := team.checkIdle(); err != nil {
		return e.Lifecycle.Fail(err)
	}
	team.retire()
	return err
}

// EndTeam forgets the team. Its other members may need this rank's votes until they have all
// left it, so the job must have agreed on a step since RunTeam, or be failing. It takes the lock itself.
func (e *Engine) EndTeam() {
	e.Mu.Enter()
	defer e.Mu.Unlock()
	for _, f := range e.team.early {
		f.Release()
	}
	if team := e.team.engine; team != nil {
		team.stopTimers()
		team.groups.discard(func(*mesh.Frame) bool { return true })
	}
	e.team = teamSlot{}
}

// TeamName is empty for the job itself. It needs no lock.
func (e *Engine) TeamName() string {
	if e.name == nil {
		return ""
	}
	return e.name.String()
}

// TeamRanks returns the launcher's numbers for a team's ranks, and nil for the job itself. It needs no lock.
func (e *Engine) TeamRanks() (ranks set.Set) {
	for rank := 0; rank < e.Size && e.Parent != nil; rank++ {
		ranks = append(ranks, e.mesh.WholeRank(rank))
	}
	return set.Of(ranks...)
}
