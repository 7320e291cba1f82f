package programs

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/rig/programs/oracle"
)

// dice make a program's choices.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) chance(p float64) bool { return d.Float64() < p }

// spread returns a number from low to high whose logarithm is evenly spread.
func (d dice) spread(low, high int) int {
	return min(int(float64(low)*math.Pow(float64(high+1)/float64(low), d.Float64())), high)
}

func (d dice) pause() time.Duration { return time.Duration(d.spread(10, 50_000)) * time.Microsecond }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// A theme makes a rare meeting of circumstances likely.
type theme int

const (
	mixed theme = iota
	// receiving has large messages and receives that end in their midst.
	receiving
	// sleeping has full mailboxes, sleepers, and a leader that dies.
	sleeping
	// streaming has small messages that flow while a crash is reported.
	streaming
	// deserting ends a context while nobody else does anything.
	deserting
	pooling
)

const (
	tags = 2 * len(forms)
	// From largeWords on, a message may land in the receiver's own memory.
	largeWords = 64 << 10 / 8
)

type generator struct {
	dice
	*Program
	theme theme
	sends uint64
}

// Generate returns a seed's program.
func Generate(seed uint64) Program {
	g := generator{dice: newDice(seed, 0), Program: &Program{seed: seed}}
	g.theme = pick(g.dice, mixed, mixed, mixed, mixed, mixed, receiving, sleeping, sleeping, streaming, deserting, pooling)
	rounds := 2 + g.IntN(3)
	switch n := g.IntN(100); {
	case n < 2:
		g.ranks = 1
	case n < 92:
		g.ranks = pick(g.dice, 2, 2, 3, 3, 3, 4, 4, 5, 6)
	case n < 98:
		g.ranks = g.spread(7, 16)
	default:
		g.ranks, rounds = min(g.spread(17, 70), 64), 2
	}
	g.chooseSetting(rounds)
	for range rounds {
		g.rounds = append(g.rounds, g.round())
	}
	return *g.Program
}

func (g *generator) rank() int { return g.IntN(g.ranks) }

func (g *generator) chooseSetting(rounds int) {
	g.hosts, g.eager, g.calm = min(pick(g.dice, 1, 1, 1, 2, 2, 3, 3, 1+g.rank()), g.ranks), g.ranks <= 16 && g.chance(0.25), g.chance(0.03)
	g.quitter.rank, g.cancelled.rank, g.last = nobody, nobody, g.rank()
	g.byNode = g.chance(0.5)
	// The failure-sensitive detector makes no promise after a crash.
	if g.detector = pick(g.dice, control.FaultTolerant, control.Tree); g.chance(0.05) {
		g.detector = control.FailureSensitive
	} else {
		g.crashes = pick(g.dice, 0, 1, 1, 1, 2, 2, 3, g.rank())
		g.announcer = g.theme == sleeping && g.ranks > 2 && g.chance(0.6)
	}
	if g.chance(0.08) {
		g.quitter = cue{g.rank(), g.IntN(rounds)}
	}
	if g.theme == deserting {
		g.cancelled, g.cancelDelay, g.deserted = cue{g.rank(), g.IntN(2)}, g.pause(), g.chance(0.8)
	}
}

// length returns the words of a value, which are seldom many.
func (g *generator) length(most int) int {
	if g.chance(0.6) {
		most = min(most, 16)
	}
	return g.spread(1, most)
}

func (g *generator) round() round {
	r := round{call: g.call(), stray: nobody}
	if len(g.rounds) > 0 && (g.theme == sleeping || g.chance(0.1)) {
		r.sleepers = g.Uint64() | 1<<pick(g.dice, 1, g.rank())
	}
	// Package whole has the programs that mix pools with other calls.
	if r.call.kind.isPool() {
		return r
	}
	if g.theme != mixed || g.chance(0.6) {
		r.actions = g.actions()
	}
	if g.chance(0.08) || (g.theme == sleeping && g.chance(0.2)) {
		r.stray, r.strayCall = g.rank(), r.call
		if r.call.kind != barrier && r.call.kind != allreduceEach && g.chance(0.3) {
			r.strayCall.form = (r.call.form + 1) % len(forms)
		} else {
			for r.strayCall.kind == r.call.kind || r.strayCall.kind.isPool() {
				r.strayCall = g.call()
			}
		}
	}
	return r
}

func (g *generator) call() call {
	c := call{form: g.IntN(len(forms)), root: g.rank(), kind: pick(g.dice,
		barrier, broadcast, broadcast, reduce, allreduce, allreduce, allreduceEach, allreduceEach, gather, allgather, scatter, alltoall,
		scan, exscan, reduceScatter, phase, phase, phase, phase, phase)}
	switch {
	case g.theme == sleeping && g.chance(0.5):
		c.kind = phase
	case (g.theme == pooling && len(g.rounds) == 0) || g.chance(0.02):
		c.kind = pick(g.dice, plainPool, plainPool, plainPool, ficklePool, ficklePool, ficklePool, oddPool, longPool)
	case c.kind == alltoall && g.ranks > 16 && g.chance(0.9):
		c.kind = allgather
	case c.kind == reduceScatter && g.ranks > 32 && g.chance(0.9):
		// It links every pair of ranks, which takes long to simulate.
		c.kind = scan
	}
	c.length, c.count = g.length(2*largeWords/g.ranks), g.spread(1, 16)+g.ranks/2
	if g.chance(0.02) {
		c.length = 0
	}
	if g.theme == deserting && g.chance(0.5) {
		// Large values fill the sockets to ranks that do not read.
		c.form, c.length = runForm, g.spread(largeWords/8, 4*largeWords)/g.ranks
	}
	if c.kind.isPool() {
		c.length, c.count = g.spread(1, 8), g.spread(1, 4)
	}
	if c.kind == oddPool && g.chance(0.5) {
		c.count = 300
	} else if c.kind == longPool {
		c.count += g.ranks
	}
	return c
}

func (g *generator) actions() (actions []action) {
	for range g.spread(1, 4) + g.ranks/8 {
		s := g.send()
		at := g.IntN(len(actions) + 1)
		actions = slices.Insert(actions, at, s)
		if g.chance(0.75) && (g.theme != sleeping || g.chance(0.2)) {
			actions = slices.Insert(actions, at+1+g.IntN(len(actions)-at), g.receive(s))
		}
	}
	for range g.IntN(3) {
		a := action{
			rank: g.rank(), verb: pick(g.dice, vainRecv, vainTryRecv, vainTryRecv, sweep, nap, nap, flush, discard),
			peer: g.rank(), tag: tags + runForm, length: 4, anySource: g.chance(0.5), pause: g.pause(),
		}
		actions = slices.Insert(actions, g.IntN(len(actions)+1), a)
	}
	return actions
}

func (g *generator) send() action {
	g.sends++
	s := action{
		rank: g.rank(), verb: pick(g.dice, send, send, send, sendAside), id: oracle.ID(g.seed, g.sends),
		peer: g.rank(), tag: g.IntN(tags), length: g.length(largeWords / 4), count: pick(g.dice, 1, 1, 2, g.spread(1, 8)),
	}
	switch {
	case g.theme == receiving && g.chance(0.7):
		s.rank, s.peer, s.tag, s.count = g.ranks-1, 0, runForm, 1
		if g.chance(0.7) {
			s.length = largeWords - 2 + g.spread(1, largeWords/2)
		}
	case g.theme == sleeping && g.chance(0.6):
		s.peer, s.tag, s.length = pick(g.dice, min(1, g.ranks-1), s.peer), runForm, g.spread(64, largeWords/2)
	case g.theme == streaming && g.chance(0.5):
		s.verb, s.tag, s.count, s.pause = sendAside, flatForm, g.spread(8, 32), g.pause()/50
	case g.theme == deserting && g.chance(0.6):
		s.rank, s.tag, s.length = g.cancelled.rank, pick(g.dice, runForm, boxedForm), g.spread(64, largeWords)
	}
	return s
}

func (g *generator) receive(s action) action {
	r := action{
		rank: s.peer, verb: pick(g.dice, recv, recvInto, recvInto, tryRecv, probe), id: s.id + uint64(s.count-1),
		peer: s.rank, tag: s.tag, length: pick(g.dice, s.length, s.length, s.length-1, s.length+s.length/2),
		anySource: g.chance(0.3), anyTag: g.chance(0.3),
	}
	if g.theme == receiving && g.chance(0.8) {
		r.verb, r.anySource, r.anyTag = recvInto, false, false
		r.length = pick(g.dice, r.length, largeWords+largeWords/2)
	}
	if g.chance(0.25) || (g.theme == receiving && g.chance(0.5)) {
		r.pause = g.pause()
	}
	// Only a receive that names a rank learns that this one has finished.
	r.anySource = r.anySource && s.rank != g.quitter.rank
	return r
}
