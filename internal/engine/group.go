package engine

import (
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/set"
)

// A Group is the ranks that a call addresses: the whole job, or those that a split has chosen.
// Its core has the group's own Rank, Size, mesh and name.
//
// Nothing keeps a list of groups, so one that the program drops is garbage. A group from a split
// lasts only until the next report of a crash. The ranks cannot tell who has finished a split or
// a collective that the crash interrupted, so none of them may use its leftovers.
type Group struct {
	core
	calls *Calls

	members
	// known holds the job's ranks that were lost when the group was made.
	known set.Set
	// requests counts those that were started in requestEpoch.
	requests, requestEpoch uint64
	Collective             Collective
}

// members numbers some of a job's ranks. The zero value numbers all as the job does.
type members struct {
	// ranks holds the job's number for each member. numbers is its inverse, and -1 for others.
	ranks   []int
	numbers []int32
}

func membersOf(ranks []int, jobSize int) members {
	m := members{ranks, slices.Repeat([]int32{-1}, jobSize)}
	for number, rank := range ranks {
		m.numbers[rank] = int32(number)
	}
	return m
}

func (m *members) whole() bool { return m.ranks == nil }

// JobRank returns the job's number for a member. It leaves a negative number as it is, and turns
// one that is too high into no rank of the job.
func (m *members) JobRank(member int) int {
	if uint(member) < uint(len(m.ranks)) {
		return m.ranks[member]
	} else if member < 0 {
		return member
	}
	return member + len(m.numbers)
}

// Member returns the number that one of the job's ranks has here, or -1.
func (m *members) Member(rank int) int {
	if m.numbers == nil {
		return rank
	}
	return int(m.numbers[rank])
}

// among returns the members that are in a set of the job's ranks.
func (m *members) among(ranks set.Set) set.Set {
	if m.whole() {
		return ranks
	}
	var found []int
	for _, rank := range ranks {
		if member := m.Member(rank); member >= 0 {
			found = append(found, member)
		}
	}
	return set.Of(found...)
}

// Split returns the group of these members, in this order, just after a collective in which they
// have all chosen it by its colour.
func (h *Handle) Split(colour int, chosen []int) *Handle {
	e, parent := h.engine, &h.group
	context := parent.derive(bySplit, parent.Collective.traffic.label.Step, uint64(colour))
	ranks := make([]int, len(chosen))
	for i, member := range chosen {
		ranks[i] = parent.JobRank(member)
	}
	child := &Handle{engine: e, group: Group{core: parent.core, calls: parent.calls, members: membersOf(ranks, e.Size), known: e.Calls.Lost}}
	g := &child.group
	g.Rank, g.Size, g.mesh = g.Member(e.Rank), len(ranks), parent.mesh.Subset(context, chosen)
	g.name = &name{"group", colour, g.Size, g.mesh}
	tree := agree.New(g.Rank, g.Size)
	if e.Agent.severalHosts() {
		tree.SetHosts(func(member int) int { return e.HostOf(ranks[member]) })
	}
	g.Collective = newCollective(g, &groupAgreement{group: g, tree: tree}, &e.collectiveCodecs)
	return child
}

// The things that get a context.
const (
	bySplit uint64 = iota
	byRequest
	byTeams
)

// derive returns a context that all members get alike, and that no other has.
func (g *Group) derive(by, serial, colour uint64) mesh.Context {
	context := g.mesh.Context()
	context.Epoch = g.box.Epoch()
	id := context.Team
	for _, part := range [...]uint64{context.Group, context.Epoch, by, serial, colour} {
		// This is the finaliser of SplitMix64.
		id = id*0x9e3779b97f4a7c15 + part + 1
		id = (id ^ id>>30) * 0xbf58476d1ce4e5b9
		id = (id ^ id>>27) * 0x94d049bb133111eb
		id ^= id >> 31
	}
	context.Group = max(id, 1)
	return context
}

// ID is the Group in the context of its frames, and zero for the whole job.
func (g *Group) ID() uint64 { return g.mesh.Context().Group }

// Mesh returns the links between the members.
func (g *Group) Mesh() *mesh.Mesh { return g.mesh }

// Lost returns the members whose crashes have been reported to the program.
func (g *Group) Lost() set.Set { return g.among(g.calls.Lost) }

// KnownDead reports whether the rank has heard of a member's crash.
func (g *Group) KnownDead(member int) bool {
	// A killed rank hears nothing more, and would wait for ever in a loop around this.
	if g.life.killed {
		_ = g.life.check()
	}
	return g.steps.node.Dead().Has(g.JobRank(member))
}

// stale reports whether a crash has been reported since the group was made.
func (g *Group) stale() bool { return g.ID() != 0 && g.mesh.Context().Epoch != g.box.Epoch() }

// interrupted reports whether the group is stale, or is bound to be.
func (g *Group) interrupted() bool {
	return g.stale() || len(g.steps.node.Dead()) > len(g.known) || len(g.steps.postponed) > 0
}

// checkFresh refuses a stale group, unless the program's next blocking call will end its attempt
// anyway. The program has then had no reason to split again.
func (g *Group) checkFresh(method string) error {
	if !g.stale() || len(g.steps.postponed) > 0 || g.calls.scope.crashed() {
		return nil
	}
	return fmt.Errorf("%w: %s was called on %v, which was made before %s; split again after any crash, even one that a call has recovered from",
		ErrStale, callName(method), g.name, g.crashSince())
}

// crashSince says what has made the group stale.
func (g *Group) crashSince() string {
	if lost := g.calls.Lost.Minus(g.known); len(lost) > 0 {
		return g.crashes.New(lost, false).Error()
	}
	return "the last CrashError"
}

// checkPeer is Calls.checkPeer for a member.
func (g *Group) checkPeer(role string, member int) error {
	if g.whole() {
		return g.calls.checkPeer(role, member)
	}
	return g.checkRange(role, member)
}

// Barrier is a whole call, of one step without data.
func (g *Group) Barrier() error {
	if g.whole() {
		return g.calls.Barrier()
	}
	if err := g.enter(call{name: "Barrier"}); err != nil {
		return err
	}
	defer g.calls.Leave()
	g.Collective.begin(g.calls.current, 0)
	return g.Collective.Step(func() {})
}

// enter is Calls.enter for a call on the group.
func (g *Group) enter(next call) error {
	if !g.whole() {
		if err := g.checkFresh(next.name); err != nil {
			return err
		}
		next.group = g.name
	}
	return g.calls.enter(next)
}
