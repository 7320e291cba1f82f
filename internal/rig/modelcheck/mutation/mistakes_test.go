package mutation

import (
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/explore"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
	"github.com/ftrun/ftrun/internal/rig/plant"
)

const (
	ringFile     = "termdet/ring.go"
	wavesFile    = "termdet/tree.go"
	tolerantFile = "termdet/tolerant.go"
	agreeFile    = "internal/agree/agree.go"
	flatFile     = "internal/agree/flat.go"
	treeFile     = "internal/agree/tree.go"
	nodeFile     = "internal/protocol/node.go"
	phaseFile    = "internal/protocol/phase.go"
	modelNode    = "internal/rig/modelcheck/model/node.go"
	modelRank    = "internal/rig/modelcheck/model/rank.go"
)

type mistake struct {
	name string
	// breaks is empty for a mistake that the design makes harmless.
	breaks check.Property
	// bounds are those of a search that finds it.
	bounds explore.Bounds
	// detectorOnly marks a mistake that cannot show in a whole rank.
	detectorOnly bool
	// rare marks one that shows in too few random runs, so that only the explorer must find it.
	rare  bool
	edits []plant.Edit
}

func ring(nodes, messages int) explore.Bounds {
	return explore.Bounds{Nodes: nodes, Messages: messages, Rounds: 2, Crashes: nodes - 1}
}

func job(nodes, messages, steps int, calls ...model.Call) explore.Bounds {
	return explore.Bounds{Nodes: nodes, Messages: messages, Rounds: 1, Crashes: nodes - 1, Steps: steps, Calls: calls}
}

// tree bounds a job of 4 ranks, the least in which one relays for another.
func tree(crashes, steps int, calls ...model.Call) explore.Bounds {
	return explore.Bounds{Nodes: 4, Rounds: 1, Crashes: crashes, Steps: steps, Calls: calls}
}

// waves has the tree detector run within the same bounds.
func waves(b explore.Bounds) explore.Bounds {
	b.Detector = model.Tree
	return b
}

func breaks(p check.Property, name string, bounds explore.Bounds, edits ...plant.Edit) mistake {
	return mistake{name: name, breaks: p, bounds: bounds, edits: edits}
}

func rarely(m mistake) mistake {
	m.rare = true
	return m
}

var (
	skipLine6 = plant.Statement(tolerantFile, "«d.crashed, d.report = d.crashed.Union(d.report), nil» // line 6", "")
	dropsDead = "if «d.knowsCrashed(j)» {\n\t\treturn false"
)

var mistakes = []mistake{
	// The ring.
	{
		name: "the last survivor keeps Report and accepts messages from it", breaks: check.Safety, bounds: ring(2, 1), detectorOnly: true,
		edits: []plant.Edit{skipLine6, plant.Condition(tolerantFile, dropsDead, "d.crashed.Has(j)")},
	},
	{name: "the last survivor keeps Report", bounds: ring(3, 1), edits: []plant.Edit{skipLine6}},
	breaks(check.Safety, "a receipt lacks the first disjunct", ring(2, 3),
		plant.Condition(ringFile, "«seq == r.seq+1»", "false")),
	breaks(check.Safety, "a receipt lacks the second disjunct", ring(2, 3),
		plant.Condition(ringFile, "«j > r.i && seq == r.seq»", "false")),
	breaks(check.Safety, "a crash report wakes a passive node", ring(3, 1),
		plant.After(tolerantFile, "«d.report = d.report.With(j)»", "d.passive, mistake.Woken = false, true"),
		plant.After(modelNode, "«n.perform(n.detector.Crash(node), w)»", "if mistake.TakeWoken() && n.mode == Waiting { n.wake(node, w) }"),
		plant.After(modelRank, "«r.proceed()»", `if mistake.TakeWoken() && r.mode == Waiting {
			r.mode = Active; r.observe(check.Delivered, r.node.Dead()[0]) }`)),
	breaks(check.Safety, "a message from a node in Crashed is delivered", ring(3, 2),
		plant.Condition(tolerantFile, dropsDead, "d.report.Has(j)")),
	breaks(check.Safety, "reporting a crash does not blacken the token", ring(3, 2),
		plant.Statement(tolerantFile, "\t«t.Black = d.i»", "t.Black = d.furthest(d.black, d.next)")),
	breaks(check.Safety, "the backup token is not blackened", ring(3, 2),
		plant.Statement(tolerantFile, "«d.backup.Black = d.i»", "")),
	breaks(check.Safety, "a token with an old sequence number is accepted", ring(3, 2),
		plant.Condition(tolerantFile, "«t.Seq != d.seq+1»", "t.Seq > d.seq+1")),
	breaks(check.Liveness, "no backup token", ring(3, 0),
		plant.Condition(tolerantFile, "«d.seq > 0 || d.next < d.i»", "false")),
	breaks(check.Liveness, "nobody takes over from the initiator", ring(3, 0),
		plant.Condition(tolerantFile, "d.seq > 0 || «d.next < d.i»", "false")),
	breaks(check.Liveness, "the new last node does not raise the backup's sequence number", ring(3, 0),
		plant.Statement(tolerantFile, "«d.backup.Seq = d.seq + 1»", "")),
	breaks(check.Liveness, "a node keeps counting messages to and from crashed nodes", ring(3, 1),
		plant.After(tolerantFile, "«t.Count[d.i] = d.count.outside(d.crashed)»", "for _, j := range d.crashed { t.Count[d.i] += d.count.at(j) }")),

	// The tree detector.
	breaks(check.Safety, "no report is black", waves(ring(3, 3)),
		plant.Condition(wavesFile, "«d.highest >= d.reported»", "false")),
	breaks(check.Safety, "a child's black is not passed on", waves(ring(3, 3)),
		plant.Condition(wavesFile, "«w.black || t.Kind == BlackReport»", "false")),
	rarely(breaks(check.Safety, "a stamp lacks the size of the view", waves(ring(3, 3)),
		plant.After(wavesFile, "«w.open, d.reported = false, stamp(len(d.view))<<waveBits|stamp(w.number)»", "d.reported = stamp(w.number)"))),
	rarely(breaks(check.Safety, "a crash clears the highest stamp", waves(ring(3, 3)),
		plant.After(wavesFile, "«d.view = d.view.Union(news)»", "d.highest = 0"))),
	breaks(check.Safety, "a crash clears the balances", waves(ring(3, 1)),
		plant.After(wavesFile, "«d.view = d.view.Union(news)»", "d.count = newTally(d.n)")),
	breaks(check.Safety, "a message from a node in the view is delivered", waves(ring(3, 1)),
		plant.Condition(wavesFile, "if «d.view.Has(j)» {\n\t\treturn false", "false")),
	breaks(check.Safety, "reports of any view are added up", waves(ring(3, 1)),
		plant.Condition(wavesFile, "w.number && «slices.Equal(t.Crashed, d.view)»", "true")),
	rarely(breaks(check.Safety, "views are compared by their size", waves(ring(4, 1)),
		plant.Statement(wavesFile, "«d.learn(t.Crashed)»", "if len(t.Crashed) > len(d.view) { d.learn(t.Crashed) }"),
		plant.Condition(wavesFile, "t.Seq == w.number && «slices.Equal(t.Crashed, d.view)»", "len(t.Crashed) == len(d.view)"))),
	breaks(check.Liveness, "a better-informed report is dropped", waves(ring(3, 0)),
		plant.Statement(wavesFile, "«d.learn(t.Crashed)»", "")),
	breaks(check.Liveness, "a wave that was opened under another view is joined", waves(ring(3, 1)),
		plant.Condition(wavesFile, "«!slices.Equal(t.Crashed, d.view)»", "false")),
	breaks(check.Safety, "a crash does not discard the reports at hand", waves(ring(3, 1)),
		plant.Statement(wavesFile, "«d.wave = wave{number: 1, open: true}»", "d.wave.number, d.wave.open = 1, true")),
	breaks(check.Safety, "the new root does not wait for the old one's children", waves(ring(3, 0)),
		plant.Statement(wavesFile, "«d.adopt(0)»", "")),
	breaks(check.Liveness, "a rank votes only with its report", waves(job(2, 0, 1, model.Phase, model.Barrier)),
		plant.Statement(phaseFile, "«n.agreement.Enter(agree.Call{Kind: agree.Phase, Name: name}, agree.Waiting, nil, relay{n, fx})»", ""),
		plant.Statement(phaseFile, "«n.apply(n.detector.Passive(), fx)»", `if !n.agreement.Entered() {
			n.agreement.Enter(agree.Call{Kind: agree.Phase, Name: "phase"}, agree.Waiting, nil, relay{n, fx}) }
			if n.detector != nil { n.apply(n.detector.Passive(), fx) }`)),

	// The flat agreement.
	breaks(check.Agreement, "a dead leader's verdict is accepted", tree(3, 1, model.Barrier),
		plant.Condition(agreeFile, "«a.dead.Has(from)»", "false")),
	breaks(check.Liveness, "a new leader is not told the last verdict", job(3, 0, 1, model.Barrier),
		plant.Condition(agreeFile, "«succession && a.last != nil»", "false")),
	breaks(check.Liveness, "a new leader is not told the vote", tree(2, 1, model.Barrier),
		plant.Condition(agreeFile, "(«leavesTree || succession»)", "leavesTree || succession && a.leader() == a.rank")),
	breaks(check.Liveness, "a vote on a decided step gets no answer", job(3, 0, 1, model.Barrier),
		plant.Statement(flatFile, "«fx.Send(from, Message{Dead: a.dead, Verdict: a.last})»", "")),
	breaks(check.Safety, "the crashes in a vote are ignored", job(3, 0, 1, model.Phase),
		plant.Statement(agreeFile, "«a.learn(m.Dead, fx)»", "if m.Verdict != nil { a.learn(m.Dead, fx) }")),
	breaks(check.Safety, "the leader does not wait for every vote", job(3, 0, 1, model.Barrier),
		plant.Statement(flatFile, "!a.dead.Has(p.heard) {\n\t\t\t\t«return»", "continue")),
	breaks(check.Safety, "a crash ends a phase at once", job(2, 0, 1, model.Phase),
		plant.Condition(flatFile, "«a.own.call.Kind != Phase»", "true")),

	// The tree.
	breaks(check.Agreement, "a rank that has left the tree takes its parent's verdict", tree(2, 1, model.Barrier),
		plant.Condition(treeFile, "a.step && «!a.Unsettled()»", "true")),
	breaks(check.Liveness, "a rank that leaves the tree does not vote again", job(3, 0, 1, model.Barrier),
		plant.Condition(agreeFile, "(«leavesTree» ||", "false")),
	breaks(check.Safety, "a parent does not wait for every child", tree(0, 1, model.Barrier),
		plant.Condition(treeFile, "«len(t.ballots) < len(t.children)»", "len(t.ballots) < min(len(t.children), 1)")),
	breaks(check.Safety, "a ready parent speaks for a child that is not", tree(0, 1, model.Broadcast),
		plant.Condition(treeFile, "merged.Ready = «childrenReady» &&", "true")),
	breaks(check.Liveness, "an overtaken vote replaces a child's ready one", tree(0, 1, model.Broadcast),
		plant.Condition(treeFile, "else if «v.Ready» {", "true")),
	breaks(check.Safety, "a mismatch below a child is not passed on", tree(0, 1, model.Barrier, model.SmallBroadcast),
		plant.Condition(treeFile, "b.vote.Mismatch; «m != nil»", "false")),
	breaks(check.Safety, "a mismatch hides that a phase was cut short", job(3, 0, 1, model.Barrier, model.Return, model.Phase),
		plant.Condition(treeFile, "«!call.mayBePhase()»", "true")),
	breaks(check.Liveness, "any rank that is not ready holds its vote back", tree(0, 1, model.Broadcast, model.Return),
		plant.Condition(treeFile, "«a.own.readiness == Gathering»", "true")),
	breaks(check.Liveness, "a gathering rank keeps a mismatch to itself", tree(0, 1, model.SmallAllreduce, model.Barrier),
		plant.Condition(treeFile, "case «!final» && a.own.readiness", "true")),
	breaks(check.Safety, "a child's data is not piggybacked on its vote", tree(0, 1, model.SmallBroadcast),
		plant.Statement(treeFile, "«merged.Data = b.vote.Data»", "")),
	breaks(check.Agreement, "a verdict loses its data on the way to a new leader", job(3, 0, 1, model.SmallAllreduce),
		plant.Statement(agreeFile, "«fx.Send(a.leader(), Message{Dead: a.dead, Verdict: a.last})»",
			"bare := *a.last; bare.Data = nil; fx.Send(a.leader(), Message{Dead: a.dead, Verdict: &bare})")),
	breaks(check.Liveness, "a child's vote on the next step is dropped",
		explore.Bounds{Nodes: 5, Crashes: 1, Steps: 2, Calls: []model.Call{model.Barrier}},
		plant.Statement(treeFile, "«open++»", "")),
	breaks(check.Liveness, "the tree keeps its lost ranks", job(2, 0, 2, model.Barrier),
		plant.Statement(agreeFile, "v.Lost)\n\t\t«a.arrange()»", "")),

	// What joins the two.
	breaks(check.Safety, "the announcer does not pass on the crashes it discounted",
		explore.Bounds{Nodes: 4, Messages: 1, Rounds: 2, Crashes: 1, Steps: 1, Calls: []model.Call{model.Phase}},
		plant.Statement(nodeFile, "«n.agreement.Crash(crashed, relay{n, fx})»", "")),
	breaks(check.Liveness, "a new detector is not told of earlier crashes", job(2, 0, 1, model.Phase),
		plant.Statement(phaseFile, "«n.tellDetector(n.agreement.Dead().Minus(n.agreement.Lost()), fx)»", "")),
	breaks(check.Contract, "a token from a lost rank is kept", job(3, 0, 2, model.Phase),
		plant.Condition(phaseFile, "case «n.agreement.Lost().Has(from)»:", "false")),
	breaks(check.Safety, "a message for the next phase counts in this one", job(2, 1, 2, model.Phase),
		plant.Condition(phaseFile, "«step > n.Step()» || n.detector == nil:\n\t\treturn Early", "false"),
		plant.Condition(modelRank, "«s.step != r.step»", "false")),
	breaks(check.Liveness, "a finished rank answers one step only", job(2, 0, 2, model.Barrier, model.Return),
		plant.Condition(nodeFile, "«v.Mismatch == nil && len(v.Lost) == 0»", "true")),
	breaks(check.Liveness, "a receive does not enter the step", job(2, 0, 1, model.Receive),
		plant.Condition(nodeFile, "«n.Unsettled()» {\n\t\tn.Abstain(fx)", "false")),
	breaks(check.Liveness, "a rank in its own code does not serve while a crash is unsettled", job(3, 0, 1, model.Barrier),
		plant.Condition(modelRank, "Computing || «r.node.Unsettled()»", "false")),
}
