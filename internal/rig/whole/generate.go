package whole

import (
	"math/rand/v2"
	"slices"
)

// dice makes the random choices of a program, or of what befalls it.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) chance(p float64) bool { return d.Float64() < p }

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

type generator struct {
	dice
	nodes uint64
	// storing is the chance that a checkpoint or a map uses the disk.
	storing float64
	// holders are the kinds of node that hold others, and leaves the rest, with repeats.
	holders, leaves []kind
	// wide is what IsWide says of the seed.
	wide bool
}

// Splits reports whether a seed's program draws on groups, teams, requests and the scans, besides the other calls.
func Splits(seed uint64) bool { return seed%4 == 2 || seed%16 == 8 }

// These are the kinds that work in a group, with repeats.
var (
	groupHolders = []kind{split, split, overlap, overlap, request, loop, span}
	groupLeaves  = []kind{
		ring, ring, star, gather, barrier, broadcast, reduce, allreduce, each, allgather, scatter, alltoall, scan, exscan, reduceScatter, nap,
	}
)

// splittingProgram has one of those calls at the top or just below, with any others around and inside.
func (g *generator) splittingProgram(p Program, top place) Program {
	own := oneOf(g.dice, split, split, overlap, overlap, teams, teams, teams, request)
	g.holders = append(g.holders, own, oneOf(g.dice, split, overlap, teams, request))
	g.leaves = append(g.leaves, oneOf(g.dice, scan, exscan, reduceScatter, barrier))
	if g.wide {
		inner := g.wideProgram(p, place{budget: 4})
		if !g.chance(0.7) {
			return inner
		}
		n := g.node(teams, place{})
		n.body, p.startOver = inner.body, true
		p.body = []node{n}
		return p
	}
	at := place{budget: max(top.budget, 6)}
	if p.startOver = g.chance(0.65); p.startOver {
		p.body = slices.Concat(g.sequence(place{budget: g.IntN(2)}), g.afterExchange(g.node(own, at)), g.sequence(place{budget: g.IntN(2)}))
		return p
	}
	outer := g.node(checkpoints, place{budget: 1})
	outer.count, outer.body = min(outer.count, 2), g.afterExchange(g.node(own, place{budget: at.budget / 2}))
	p.body = []node{outer}
	return p
}

// IsWide reports whether a seed's program draws on handlers, keyed programs and all the ways to
// save, besides the other calls. Those take longer, so only some seeds do.
func IsWide(seed uint64) bool { return seed%4 == 0 }

// wideProgram mostly has one of those calls at the top or just below, with any others around and inside.
func (g *generator) wideProgram(p Program, top place) Program {
	own := oneOf(g.dice, keyedRun, keyedRun, keyedRun, keyedRun, handlers, handlers, checkpoints, untilDue)
	// With fewer other leaves, the tree of keyed programs might not end.
	g.leaves = append(slices.Repeat(g.leaves, 1+6/len(g.leaves)), own, handlers)
	top.budget = min(top.budget, 8)
	switch {
	case own.recovers() && g.chance(0.55):
		p.body = []node{g.node(own, top)}
	case g.chance(0.4):
		outer := g.node(oneOf(g.dice, checkpoints, keyedRun), place{budget: 1})
		outer.body = slices.Insert(outer.body, g.IntN(len(outer.body)+1), g.afterExchange(g.node(own, place{budget: 2}))...)
		p.body = []node{outer}
	default:
		p.startOver, p.body = true, g.sequence(place{budget: top.budget / 2})
		holder := oneOf(g.dice, "", loop, span, retry)
		added := g.afterExchange(g.node(own, place{budget: 2, inSpan: holder == span}))
		if holder != "" {
			outer := g.node(holder, place{budget: 2})
			outer.body = added
			added = []node{outer}
		}
		p.body = slices.Insert(p.body, g.IntN(len(p.body)+1), added...)
	}
	return p
}

// afterExchange often puts one before a node, so that a crash finds only some ranks in the node.
func (g *generator) afterExchange(n node) []node {
	if g.chance(0.7) {
		return []node{g.node(oneOf(g.dice, ring, ring, star), place{}), n}
	}
	return []node{n}
}

// stages returns the body of a keyed program, or of a loop in it.
func (g *generator) stages(at place) (nodes []node) {
	count := 1 + min(at.budget/3, 1) + g.IntN(min(max(at.budget, 1), 3))
	at.budget = max(at.budget-1, 0) / count
	for range count {
		k := oneOf(g.dice, numbers, lines, visit, visit, visit, visit, declare, deleteFunc, length, reduceMap, save, once, once, once)
		switch {
		case at.budget > 0 && g.chance(0.2):
			k = until
		case g.chance(0.2):
			k = g.kind(at)
		}
		nodes = append(nodes, g.node(k, at))
	}
	return nodes
}

// pickKinds mostly leaves a program few kinds, so that those often meet each other.
func (g *generator) pickKinds() {
	exchanges := []kind{ring, ring, ring, star, star, gather}
	recovering := []kind{poolRun, poolSearch, poolMap, poolMap, checkpoints}
	agreeing := []kind{phase, phase, phase, barrier, broadcast, reduce, allreduce, each, allgather, scatter, alltoall}
	g.holders, g.leaves = []kind{loop, loop, span, retry, checkpoints}, slices.Concat(exchanges, recovering, recovering, agreeing, []kind{nap})
	switch g.IntN(10) {
	case 0, 1, 2:
		g.holders, g.leaves = []kind{loop}, []kind{oneOf(g.dice, exchanges...), oneOf(g.dice, recovering...)}
	case 3:
		g.holders, g.leaves = []kind{retry}, []kind{poolMap, checkpoints}
	case 4:
		g.holders, g.leaves = []kind{oneOf(g.dice, g.holders...)}, []kind{oneOf(g.dice, g.leaves...), oneOf(g.dice, g.leaves...)}
	}
}

// A place is what limits the nodes at some point of the tree.
type place struct {
	// budget is about how many calls may be made there.
	budget int
	// inSpan forbids DiscardStale, which would drop the span's message.
	inSpan bool
	// inGroup allows only the calls that work there.
	inGroup bool
}

// Generate returns the program of a seed.
func Generate(seed uint64) Program {
	g := &generator{dice: newDice(seed, 1), wide: IsWide(seed)}
	g.storing = oneOf(g.dice, 0, 0.5, 1)
	g.pickKinds()
	p, top := Program{seed: seed, startOver: g.chance(0.5)}, place{budget: oneOf(g.dice, 3, 4, 6, 8, 12, 20)}
	switch {
	case Splits(seed):
		return g.splittingProgram(p, top)
	case g.wide:
		return g.wideProgram(p, top)
	case g.chance(0.05):
		// The deepest nesting, which chance would seldom reach.
		inner := g.node(retry, place{budget: 1})
		inner.body = []node{g.node(oneOf(g.dice, poolMap, checkpoints, checkpoints), place{budget: 4})}
		p.body = []node{g.node(checkpoints, place{})}
		p.body[0].body = []node{inner}
	case g.chance(0.05): //nolint:gocritic // each call draws anew
		// As rare is a function that ends in a pool and an exchange while its last save is being written.
		p.body = []node{g.node(checkpoints, place{})}
		p.body[0].stored = true
		p.body[0].finale = []node{g.node(oneOf(g.dice, poolRun, poolSearch, poolMap), place{}), g.node(oneOf(g.dice, ring, star), place{})}
	case g.chance(0.03):
		// A crash may find some ranks in the loop of one step, and others at the end of the last.
		p.body = []node{with("computes", g.node(checkpoints, place{}))}
		p.body[0].count, p.body[0].stored = 5, false
		p.body[0].body = []node{with("no barrier", g.node(retry, place{budget: 1}))}
	case p.startOver:
		p.body = g.sequence(top)
	case g.chance(0.7):
		p.body = []node{g.node(checkpoints, top)}
	default:
		p.body = g.recovering(top)
	}
	return p
}

// GenerateOnHosts returns a program that tries the coordinator. It makes few calls, so that
// many can run, and lasts long enough for leases and graces to run out.
func GenerateOnHosts(seed uint64) Program {
	g := &generator{dice: newDice(seed, 3)}
	p := Program{seed: seed, startOver: true, onHosts: true}
	for range 1 + g.IntN(2) {
		pause := g.node(nap, place{})
		pause.length = oneOf(g.dice, 0, lease/5, lease, 2*lease)
		p.body = append(p.body, pause, g.node(oneOf(g.dice, barrier, ring, phase), place{}))
	}
	return p
}

// recovering returns a few calls that recover by themselves.
func (g *generator) recovering(at place) (nodes []node) {
	length := 1 + g.IntN(min(max(at.budget/2, 1), 3))
	at.budget /= length
	for range length {
		k := oneOf(g.dice, poolRun, poolSearch, poolMap, checkpoints, checkpoints)
		if g.wide && g.chance(0.2) {
			k = oneOf(g.dice, keyedRun, untilDue)
		}
		nodes = append(nodes, g.node(k, at))
	}
	return nodes
}

func (g *generator) sequence(at place) (nodes []node) {
	if at.budget < 1 {
		return nil
	}
	length := min(at.budget, 1+g.IntN(4))
	at.budget /= length
	for range length {
		n := g.node(g.kind(at), at)
		// A crash may then find some ranks in the call, and others still receiving.
		if n.kind.recovers() && g.chance(0.3) {
			nodes = append(nodes, g.node(oneOf(g.dice, ring, ring, star, gather), at))
		}
		nodes = append(nodes, n)
	}
	return nodes
}

func (g *generator) kind(at place) kind {
	if at.inGroup && at.budget > 1 && g.chance(0.5) {
		return oneOf(g.dice, groupHolders...)
	} else if at.inGroup {
		return oneOf(g.dice, groupLeaves...)
	}
	if k := oneOf(g.dice, g.holders...); at.budget > 1 && g.chance(0.6) && (k != retry || !at.inSpan) {
		return k
	}
	return oneOf(g.dice, g.leaves...)
}

func (g *generator) node(k kind, at place) node {
	g.nodes++
	n := node{kind: k, id: g.nodes, choice: g.Uint64(), count: g.IntN(6)}
	switch k {
	case loop:
		n.count = 2 + g.IntN(min(at.budget/2, 2))
		at.budget /= n.count
		n.body = g.sequence(at)
	case span:
		if at.inSpan = true; !at.inGroup && g.chance(0.6) {
			n.body = g.recovering(at)
		} else {
			n.body = g.sequence(place{at.budget - 1, true, at.inGroup})
		}
	case split:
		n.count = 2 + g.IntN(2)
		n.body = g.sequence(place{budget: max(at.budget/2, 1), inGroup: true})
	case teams:
		n.count = 1 + g.IntN(3)
		n.body = g.sequence(place{budget: at.budget * 2 / 3})
	case overlap, request:
		if at.budget--; k == overlap {
			at.inSpan, at.inGroup = true, at.inGroup || n.runsOn() > 0
		}
		if !at.inGroup && g.chance(0.4) {
			n.body = g.recovering(place{budget: at.budget / 2, inSpan: at.inSpan})
		} else {
			n.body = g.sequence(at)
		}
	case retry:
		if at.budget--; g.chance(0.5) {
			n.body = g.recovering(at)
		} else {
			n.body = g.sequence(at)
		}
	case checkpoints:
		n.count, n.stored = 1+g.IntN(min(at.budget+1, 5)), g.chance(g.storing)
		if g.wide {
			n.pace, n.sparse = oneOf(g.dice, byCount, byInterval, onDemand), g.chance(0.8)
		}
		if at.budget > 1 && g.chance(0.25) {
			// The function may end in an exchange, from which some ranks return while others wait.
			last := place{budget: 1, inSpan: at.inSpan}
			n.finale = append(g.sequence(last), g.node(oneOf(g.dice, ring, star, barrier), last))
		}
		if at.budget = (at.budget - 1) / n.count; g.chance(0.8) {
			n.body = g.sequence(at)
		}
	case poolMap, untilDue:
		n.stored = g.chance(g.storing)
	case keyedRun:
		first := g.node(oneOf(g.dice, numbers, numbers, lines), at)
		first.count = 1 + g.IntN(5)
		n.stored, n.body = g.chance(g.storing), append([]node{first}, g.stages(at)...)
	case until:
		n.count = 3
		n.body = append(g.stages(place{budget: at.budget / 2, inSpan: at.inSpan}), g.node(oneOf(g.dice, length, reduceMap), at))
	case once:
		if g.chance(0.3) {
			n.body = g.recovering(at)
		} else if g.chance(0.7) {
			n.body = g.sequence(place{budget: max(at.budget, 1), inSpan: at.inSpan})
		}
	default:
	}
	return n
}

// with returns the node with the next choice that has a feature, as every second one does.
func with(feature string, n node) node {
	for tries := 0; tries < 64 && !n.has(feature); tries++ {
		n.choice++
	}
	return n
}
