package mutation

import (
	"regexp"

	"github.com/ftrun/ftrun/internal/rig/plant"
)

const (
	postedFile     = "internal/mesh/posted.go"
	waitFile       = "internal/mesh/wait.go"
	engineDir      = "internal/engine/"
	callFile       = engineDir + "calls.go"
	halvingFile    = engineDir + "halving.go"
	phaseFile      = engineDir + "phase.go"
	mailFile       = engineDir + "mail.go"
	treeFile       = "rank/tree.go"
	reduceFile     = "rank/reduce.go"
	scanFile       = "rank/scan.go"
	collectiveFile = engineDir + "collective.go"
	mailboxFile    = engineDir + "mailbox/mailbox.go"
	poolDir        = "apps/workpool/pool/"
)

// What the oracle may say.
const (
	overwritten = "overwritten|writes nothing after"
	shared      = "shares no memory|only as documented|corrupt"
	laggard     = "cannot leave the round"
	unended     = "its rank.Run has not"
	stuck       = "no end after"
	lost        = "lost or out of order|never came|" + stuck
	wrongTotal  = "a total combines"
)

type knownMistake struct {
	name  string
	shows *regexp.Regexp
	edits []plant.Edit
	// seeds, if set, picks the only ones that can find it.
	seeds func(uint64) bool
}

func foundOnlyBy(seeds func(uint64) bool, mistakes []knownMistake) []knownMistake {
	for i := range mistakes {
		mistakes[i].seeds = seeds
	}
	return mistakes
}

func shows(complaint, name string, edits ...plant.Edit) knownMistake {
	return knownMistake{name: name, shows: regexp.MustCompile(complaint), edits: edits}
}

var statement, condition, after = plant.Statement, plant.Condition, plant.After

var mistakes = []knownMistake{
	// The program's memory.
	shows(overwritten, "a posted receive is not undone", statement(postedFile, "«swap(b.bytes[p.at:], p.place)»", "copy(b.bytes[p.at:], p.place)")),
	shows(shared, "a lone survivor's total is its argument", condition(reduceFile, "!leaf || «x.Place == 0»", "false")),
	shows(shared, "combine gets the caller's argument", condition(reduceFile, "«!leaf» || x.Place == 0", "false")),
	shows(shared, "Allgather returns the caller's long argument", statement(treeFile, "«x.unpackOwn(own, &values[x.Rank])»", "values[x.Rank] = v")),
	shows(shared, "ReduceScatter combines the caller's own entry", statement(scanFile, "«total = x.clone(own)»", "total = own")),
	shows("corrupt", "a lent message is not copied when Send returns", statement("internal/mesh/send.go", "m.AwaitRoom(to, stop)\n\t«l.copyLent()»", "")),

	// Phases.
	shows("said to be quiet", "CutShort is never set", after(callFile, "«c.Lost = c.Lost.Union(outcome.Lost)»", "outcome.CutShort = false")),
	shows("cuts a phase short", "CutShort is always set", after(callFile, "«c.Lost = c.Lost.Union(outcome.Lost)»", "outcome.CutShort = true")),
	shows("said to be quiet", "a phase that opens behind a receive is not cut short",
		after("internal/protocol/node.go", "«n.decided = true»", "n.outcome.CutShort = v.Mismatch != nil && (v.Mismatch.Calls[0].Kind == agree.Phase || v.Mismatch.Calls[1].Kind == agree.Phase)")),
	shows("two stories", "only a rank in a phase hears of CutShort",
		after(callFile, "«c.Lost = c.Lost.Union(outcome.Lost)»", "outcome.CutShort = outcome.CutShort && !c.current.receive")),
	shows("said to be quiet|phase has ended", "a hold does not keep a rank active", condition(phaseFile, "«p.holds == 0»", "true")),
	shows("said to be quiet|"+stuck, "a rank goes passive with messages to itself in a batch",
		condition(phaseFile, "p.mesh.FlushExcept(last); «p.inbox.len() == 0»", "true"), statement(phaseFile, "further.\n\t\t\t«p.poll()»", "p.mesh.Poll()")),

	shows(stuck, "no wave follows a pause", statement(engineDir+"pacer.go", "«p.pace(open)»", "")),
	shows("said to be quiet|phase has ended", "a batch carries no stamp", after(phaseFile, "«seq, ok = p.steps.node.Send(to)»", "if p.steps.alongTree { seq = 0 }")),

	// Nobody waits without need.
	shows(laggard, "no serving in the background", statement(engineDir+"steps.go", "«s.poller.start()»", "")),
	shows(laggard, "a rank with a full mailbox does not serve", statement(waitFile, "«ready = m.readyAmong(m.urgent, 0)»", "")),
	shows(unended, "a Send that waits outlasts the context", statement(mailFile, "«g.mesh.AwaitRoom(to, m.stopWaiting)»", "g.mesh.AwaitRoom(to, nil)")),
	shows(unended, "a large Send outlasts the context",
		statement(mailFile, "«g.mesh.SendAndWait(to, t.Label, step, head, tail, m.stopWaiting)»", "g.mesh.SendAndWait(to, t.Label, step, head, tail, nil)")),
	shows(unended+"|"+laggard, "a phase's Send waits whatever happens", statement(phaseFile, "«p.mesh.AwaitRoom(to, p.stopWaiting)»", "p.mesh.AwaitRoom(to, nil)")),
	shows(unended+"|"+laggard, "a collective waits to send whatever happens",
		statement(collectiveFile, "«c.mesh.SendAndWait(to, label, seq, head, tail, c.stopWaiting)»", "c.mesh.SendAndWait(to, label, seq, head, tail, nil)")),
	shows(unended+"|an ended context fails", "rank.Run ignores its context",
		after(engineDir+"run.go", "«defer a.close()»", "ctx = context.WithoutCancel(ctx)")),
	shows(stuck, "a receive's context wakes nobody", condition(mailFile, "«ctx.Done() != nil»", "false")),

	// Tagged messages and links.
	shows("was discarded|phantom", "DiscardStale misses messages in flight", condition(mailboxFile, "«f.Step < box.oldest»", "box.oldest == ^uint64(0)")),
	shows("from a lost rank", "a lost rank's messages are kept", condition(mailboxFile, "return «ranks.Has(f.From)»", "false")),
	shows(lost, "no flush when a crash is reported", statement(callFile, "epoch.\n\t\t«c.mesh.Flush()»", "")),
	shows(lost+"|lost its link", "both ranks keep their own dial",
		condition("internal/mesh/join.go", "if «outranked || l.state >= up» {", "(accepted && l.state == dialling) || l.state >= up"),
		statement("internal/mesh/join.go", "l.state >= up {\n\t\t«conn.Close()»", "if !accepted || (peer > m.config.Rank && l.state >= up) { conn.Close() }")),

	// Collectives.
	shows(wrongTotal, "combine gets its arguments the wrong way round", statement(reduceFile, "«v = combine(v, other)»", "v = combine(other, v)")),
	shows(wrongTotal, "partials are combined the wrong way round",
		statement(reduceFile, "«p = partial[T]{before.start, p.end, combine(before.value, p.value)}»", "p = partial[T]{before.start, p.end, combine(p.value, before.value)}")),
	shows(wrongTotal, "a lone survivor's AllreduceEach stores nothing", statement(halvingFile, "«copy(h.into, h.own)»", "")),
	shows(wrongTotal, "AllreduceEach receives over its own totals", condition(halvingFile, "if «combining && inPlace» {", "false")),
	shows(wrongTotal+"|corrupt", "a piece that came before its receive was posted is not copied", condition(collectiveFile, "«&f.Body[0] != &memory[0]»", "false")),
	shows(wrongTotal, "Scan puts its own value first", statement(scanFile, "«result = x.combine(before, result, combine)»", "result = x.combine(result, before, combine)")),
	shows(wrongTotal, "a scan lets combine change what lies before it",
		statement(scanFile, "«upTo[i] = x.combine(x.clone(before), upTo[i], combine)»", "upTo[i] = x.combine(before, upTo[i], combine)")),
	shows(wrongTotal, "ReduceScatter groups from left to right", statement(scanFile, "«total = x.combineSubtree(0, values[x.Rank], combine)»",
		"all := x.gather(x.Rank, x.clone(values[x.Rank])); total = all[x.At(0)]; for place := 1; place < x.Survivors; place++ { total = x.combine(total, all[x.At(place)], combine) }")),
	shows(stuck, "a long broadcast is not relayed upwards", condition(collectiveFile, "«place != c.Place» &&", "place > c.Place")),

	// The pool.
	shows("corrupt", "a task changes the caller's seed", after(poolDir+"recover.go", "task, err := k.copier.clone(k.seeds.tasks[i])\n\t\t«if err != nil {\n\t\t\treturn err\n\t\t}»", "task = k.seeds.tasks[i]")),
	shows("corrupt", "spawn does not copy", condition(poolDir+"tree.go", "«!t.spawnCopier.Immutable»", "false")),
	shows("never blames", "a held task is remembered as it changes", statement(poolDir+"steal.go", "«k.transfers.received(item[T]{it.id, spawned})»", "k.transfers.received(it)")),
	shows("seeds that differ", "only the first seeds are compared", condition(poolDir+"seeds.go", "i := first; «i < end»", "i < min(end, first+128)")),
	shows("wrong result", "a child that is spawned again is not compared", condition(poolDir+"tree.go", "«digest != before»", "false")),
	shows("behind a long task", "no work leaves during a long task", condition(poolDir+"worker.go", "beginBatch(start, «len(k.others) > 0»", "false")),
	shows("never blames|wrong result", "what went to a lost rank does not run again", condition(poolDir+"recover.go", "«c.net < 0 && e.net < 0»", "false")),
}
