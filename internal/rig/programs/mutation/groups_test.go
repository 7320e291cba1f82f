package mutation

import "github.com/ftrun/ftrun/internal/rig/whole"

const (
	groupFile    = engineDir + "group.go"
	requestFile  = engineDir + "request.go"
	teamFile     = engineDir + "team.go"
	routeFile    = engineDir + "route.go"
	deadlockFile = engineDir + "deadlock.go"
)

// groupMistakes are in the calls that only the whole programs which split make.
var groupMistakes = foundOnlyBy(whole.Splits, []knownMistake{
	// Groups.
	shows("wrong members", "a split ignores its keys", statement("rank/group.go", "«return cmp.Compare(seats[a].key, seats[b].key)»", "return 0")),
	shows(wrongAnswer, "two splits of one World share a context", after(groupFile, "«context.Epoch = g.box.Epoch()»", "if by == bySplit { serial, colour = 0, 0 }")),
	shows(wrongAnswer, "a receive takes another group's oldest message", condition(mailboxFile, "«b.Group != group»", "false")),
	shows(wrongAnswer+"|"+stuck, "a batch takes messages of another group", condition("internal/mesh/send.go", "«l.opener != m»", "false")),
	shows(stuck, "a crash interrupts only the groups that have the rank",
		condition(groupFile, "«len(g.steps.node.Dead()) > len(g.known)»", "len(g.among(g.steps.node.Dead())) > len(g.among(g.known))")),
	shows("stale group is used|"+stuck, "a stale group can be used", condition(groupFile, "if «!g.stale()» ||", "true")),
	shows("used after a crash|stale group is used", "a step is refused a group that a crash has made stale behind its back",
		condition(groupFile, "«len(g.steps.postponed) > 0» || g.calls", "false")),
	shows(stuck+"|wait for each other", "a group's early frames are not offered again", statement(engineDir+"grouptraffic.go", "«t.route(f)»", "_ = f")),
	shows("wait for each other", "a query takes a step that its rank has left for one that lies ahead",
		statement(deadlockFile, "«return step.Number >= d.steps.node.Step()»", "return true"), condition(deadlockFile, "«d.forward(q)» ||", "false")),

	// Requests.
	shows(stuck+"|wait for each other|returned without", "the count of requests runs on after a crash", statement(requestFile, "«parent.requests, parent.requestEpoch = 0, epoch»", "")),
	shows("stale request has a result", "a request outlasts a crash", condition(requestFile, "case «g.stale()»:", "g.stale() && r.err != nil")),

	// Teams.
	shows(stuck, "a team is not told of its crashes", statement(routeFile, "«e.team.engine.learn(e.team.among(dead))»", "")),
	shows(stuck, "a team misses a crash that came as it was formed", statement(teamFile, "«team.learn(slot.among(e.steps.node.Dead()))»", "")),
	shows(stuck, "a team's early frames are dropped", statement(teamFile, "«e.routeDown(f)»", "f.Release()")),
	shows("not told of a crash|and Teams no error", "the parent is not told of its teams' crashes",
		statement(recoverFile, "«return r.calls.report(agree.Verdict{Lost: r.calls.Lost.Minus(known)}, r.calls.scope)»", "return nil")),
	shows("returned a crash has a result|"+wrongAnswer, "a team that returns a crash has a result", condition("rank/team.go", "case «o.crash == \"\"»:", "true")),
	shows("a task runs again|already serves", "a team's maps forget the parent's crashes",
		statement(recoverFile, "«r.depth, r.inherited = parent.depth+1, parent.epoch()»", "r.depth = parent.depth + 1")),
	shows(stuck+"|in use by", "a team's map waits for the whole job", statement(poolDir+"map.go", "«plan.Ranks = m.rank.TeamRanks()»", "plan.Ranks = nil")),
})
