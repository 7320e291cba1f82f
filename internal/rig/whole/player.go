package whole

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// An observer is told what a rank does, and may crash ranks in return.
type observer interface {
	// border comes between any two calls of the program, and beforeSend where a crash would
	// leave some ranks in a receive while the others go on.
	border()
	beforeSend()
	// beforeSplit comes just before groups or teams are made, and inPart before each node in one of them.
	beforeSplit()
	inPart()
	sleep(time.Duration)
	// lasts returns how long a sleep of that length really takes, and atWork comes at each piece of
	// work that a save may follow.
	lasts(time.Duration) time.Duration
	atWork()
	// count notes that a situation was reached.
	count(situation string)
	// returned is told what a node has made of its input.
	returned(n *node, input, result uint64)
	// caught is told of each crash that a loop gets, in the whole job or in a team that the rank joins.
	caught(team uint64, node string, crash error)
	joins(team uint64)
	// lives reports whether a rank is known not to have crashed.
	lives(launched int) bool
	// entersRun comes before a checkpoint.Run or a keyed.Run, whose dir may be empty, and leave
	// gets its error. mustHaveSaved is told of a step that the innermost one was to save.
	entersRun(n *node, input uint64, dir string, blocks int) (leave func(error))
	mustHaveSaved(step int)
	// resumed comes in the function of a checkpoint.Run.
	resumed(firstStep int)
	// entersStage comes before a keyed stage that sends. The others are told of each message
	// to a handler of the program's own.
	entersStage() (leave func())
	sendsKeyed()
	handlesKeyed()
	// runsTask is told of each task of a map with a log that succeeds, and logged of that
	// map's end.
	runsTask(log string)
	logged(log string, restart bool)
}

// A player is one rank of a program.
type player struct {
	observer
	// w is what calls are made on. That is a group if inGroup is set, and otherwise job, which may be a team.
	w, job  *rank.World
	inGroup bool
	// team tells the job from all others, and is zero for the whole one, which has jobSize ranks.
	// launched holds the number that each rank of job has there.
	team     uint64
	jobSize  int
	launched []int
	seed     uint64
	// dir holds the saves and logs.
	dir string
	// within is the innermost node that recovers from crashes, and nil at the top.
	within *node
	// rounds stands for the present round of every loop, and step of every checkpoint.
	rounds uint64
	// mixBlocks reads the blocks of the innermost checkpoint, and is nil outside all.
	mixBlocks func(uint64) (uint64, error)
	// keyed is the innermost keyed program, and relay the last that a node has made.
	keyed *keyedProgram
	relay *relay
}

// play sets the answer as the job's result.
func (p Program) play(w *rank.World, dir string, o observer) error {
	player := &player{observer: o, w: w, job: w, jobSize: w.Size(), launched: w.Alive(), seed: p.seed, dir: dir}
	run := player.sequence
	if p.startOver {
		run = func(body []node, x uint64) (uint64, error) {
			return player.startOver(&node{kind: retry, body: body}, x, true)
		}
	}
	answer, err := run(p.body, p.seed)
	if err == nil {
		o.border()
		w.SetResult(fmt.Sprintf("%016x", answer))
		o.border()
	}
	return err
}

func (p *player) sequence(nodes []node, x uint64) (_ uint64, err error) {
	for i := 0; i < len(nodes) && err == nil; i++ {
		n := &nodes[i]
		if p.border(); p.inGroup || p.team != 0 {
			p.inPart()
		}
		input, lost := mix(x, n.id), len(p.w.Lost())
		switch x, err = p.node(n, input); {
		case err == nil:
			if p.returned(n, input, x); n.kind.recovers() && len(p.w.Lost()) > lost {
				p.count(fmt.Sprint(n.kind, " absorbs a crash", p.where()))
				p.countIfForeign(n, "absorbs a crash")
			}
		case rank.IsCrash(err) && n.kind != loop && n.kind != span && n.kind != until:
			p.count(fmt.Sprint("a crash in ", n.kind, p.where()))
			p.countIfForeign(n, "returns a crash")
			if p.inGroup || p.team != 0 {
				p.count(fmt.Sprint("a crash in ", n.kind, p.of()))
			}
		}
	}
	return x, err
}

// round runs one round of a loop, or one step of a checkpoint.
func (p *player) round(number int, nodes []node, x uint64) (uint64, error) {
	outer := p.rounds
	p.rounds = mix(outer, uint64(number))
	defer func() { p.rounds = outer }()
	return p.sequence(nodes, x)
}

// path names a node's directory or log by its place in the program, as users do. A name that
// depended on its input would hide what a step had stored from a wrong one.
func (p *player) path(n *node) string {
	return filepath.Join(p.dir, fmt.Sprintf("%d-%016x", n.id, p.rounds))
}

// storage returns the Dir, Name and Params of a node's job.
func (p *player) storage(n *node, x uint64) (dir, name, params string) {
	if !n.stored {
		return "", "", ""
	}
	return p.path(n), "whole", fmt.Sprint(x)
}

// saveInterval is far longer than most calls take, so the sleeps decide how many saves there are.
const saveInterval = 100 * time.Millisecond

// works ends a piece of work. Some take long enough for a save to be due.
func (p *player) works(h uint64) {
	if p.atWork(); h>>48%8 == 0 {
		p.sleep(saveInterval)
	}
}

func (p *player) where() string {
	switch {
	case p.within == nil:
		return ", with no loop around"
	case p.within.kind == checkpoints:
		return ", in a step"
	case p.within.kind == keyedRun:
		return ", in a keyed program"
	}
	return ", in a loop that starts over"
}

// enter makes n the innermost node that recovers, until leave.
func (p *player) enter(n *node) (leave func()) {
	outer := p.within
	p.within = n
	return func() { p.within = outer }
}

func (p *player) node(n *node, x uint64) (_ uint64, err error) {
	switch n.kind {
	case loop:
		for round := 0; round < n.count && err == nil; round++ {
			x, err = p.round(round, n.body, x)
		}
		return x, err
	case retry:
		// As in the library, a loop may keep a crash to itself only once all are inside.
		// In a step the library sees to that.
		if p.within != nil && p.within.kind.restores() && n.has("no barrier") {
			return p.startOver(n, x, false)
		}
		if err := p.w.Barrier(); err != nil {
			return 0, err
		}
		return p.startOver(n, x, true)
	case nap:
		p.sleep(n.length + p.pause(x, 2*time.Second))
		return x, nil
	case span:
		return p.span(n, x)
	case split:
		return p.split(n, x)
	case teams:
		return p.teams(n, x)
	case overlap:
		return p.overlap(n, x)
	case request:
		return p.request(n, x)
	case ring:
		return p.ring(n, x)
	case star:
		return p.star(n, x)
	case gather:
		return p.gather(n, x)
	case phase:
		return p.phase(n, x)
	case handlers:
		return p.handlers(n, x)
	case untilDue:
		return p.untilDue(n, x)
	case keyedRun:
		return p.keyedRun(n, x)
	case declare, numbers, lines, visit, deleteFunc, length, reduceMap, save, once, until:
		return p.keyed.stage(n, x)
	case poolRun:
		return p.poolRun(n, x)
	case poolSearch:
		return p.poolSearch(n, x)
	case poolMap:
		return p.poolMap(n, x)
	case checkpoints:
		return p.checkpoints(n, x)
	default:
		return p.collective(n, x)
	}
}

// startOver is the loop of the README. Unless the ranks enter it together, a crash may
// find only some of them inside.
func (p *player) startOver(n *node, x uint64, together bool) (uint64, error) {
	defer p.enter(n)()
	// A call that recovers by itself leaves no message behind, whichever way it ends.
	leavesMessages := slices.ContainsFunc(n.body, func(n node) bool { return !n.kind.recovers() })
	for range p.w.Size() {
		result, err := p.sequence(n.body, x)
		if err == nil {
			p.border()
			err = p.w.Barrier()
		}
		if !rank.IsCrash(err) {
			return result, err
		}
		if together {
			p.caught(p.team, fmt.Sprint(n.id), err)
		} else {
			p.count("a loop that a step enters without a barrier catches a crash")
		}
		if leavesMessages {
			p.w.DiscardStale()
		}
	}
	return 0, fmt.Errorf("node %d got more crashes than there are ranks", n.id)
}

// pause returns a time that differs from rank to rank, and is mostly far below the longest.
func (p *player) pause(x uint64, longest time.Duration) time.Duration {
	h := mix(x, uint64(p.w.Rank()))
	return longest >> (h % 16)
}

// survivors returns the ranks, and this one's place among them.
func (p *player) survivors() (alive []int, place int) {
	alive = p.w.Alive()
	return alive, slices.Index(alive, p.w.Rank())
}

// terms is how many numbers make a total.
const terms = 12

// share returns the part of a total that falls to one of n places.
func share(x uint64, place, n int) (sum uint64) {
	for i := place; i < terms; i += n {
		sum += mix(x, uint64(i))
	}
	return sum
}

func add(a, b uint64) uint64 { return a + b }

func addEach(a, b []uint64) []uint64 {
	for i := range a {
		a[i] += b[i]
	}
	return a
}

func total(values []uint64) (sum uint64) {
	for _, v := range values {
		sum += v
	}
	return sum
}
