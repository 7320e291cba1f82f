package whole

import (
	"errors"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
)

// partsPerBlock is how many blocks of a checkpoint each block of a keyed job takes.
const partsPerBlock = 8

// A keyedProgram is one call of keyed.Run's function.
type keyedProgram struct {
	*player
	program *keyed.Program
	// keys is how many each ledger can have.
	keys    int
	ledgers []ledger
	// bursts holds how many messages of each burst have been handled. Its two handlers take turns.
	bursts   *keyed.Map[uint64, int]
	flatTurn func(burst uint64, turn int)
	listTurn func(burst uint64, turn []int)
	traffic
	// calling is set inside a stage's function or a handler.
	calling bool
}

func (p *player) keyedRun(n *node, x uint64) (result uint64, _ error) {
	defer p.enter(n)()
	job := keyed.Job{Blocks: 1 + n.pick("Blocks", 6), Copies: n.pick("Copies", 3), Interval: p.lasts(saveInterval)}
	switch n.pick("Interval", 8) {
	case 0:
		job.Interval = 0
	case 1:
		job.Interval = time.Nanosecond
	}
	job.Dir, job.Name, job.Params = p.storage(n, x)
	outer := p.keyed
	defer func() { p.keyed = outer }()
	leave := p.entersRun(n, x, job.Dir, job.Blocks*partsPerBlock)
	err := keyed.Run(p.w, job, func(program *keyed.Program) (err error) {
		k := &keyedProgram{player: p, program: program, keys: 2 + n.pick("keys", 12)}
		p.keyed = k
		k.declareBursts()
		for i := range []int{2, 3, 3, 4, 8}[n.pick("maps", 5)] {
			k.declareLedger(mix(n.choice, uint64(i)))
		}
		if result, err = p.sequence(n.body, x); err == nil {
			result, err = k.sumAll(result)
		}
		return err
	})
	leave(err)
	return result, err
}

func (k *keyedProgram) stage(n *node, x uint64) (_ uint64, err error) {
	chosen := n.pick("map", len(k.ledgers))
	l := k.ledgers[chosen]
	switch n.kind {
	case declare:
		k.declareLedger(x)
		return x, nil
	case deleteFunc:
		return x, l.deleteFunc(func(key, value uint64) bool { return mix(x, key+value)%3 == 0 })
	case length:
		entries, err := l.length()
		return mix(x, uint64(entries)), err
	case reduceMap:
		sum, err := l.reduce()
		return mix(x, sum), err
	case save:
		return x, k.program.Save()
	case once:
		return keyed.Once(k.program, func() (uint64, error) { return k.once(n, x) })
	case until:
		for round := 0; round < n.count && err == nil && (round == 0 || x%3 > 0); round++ {
			x, err = k.round(round, n.body, x)
		}
		return x, err
	default:
		return x, k.sendingStage(n, x, chosen)
	}
}

// once lets the checkpoints in its body read the maps, as they would an outer one's blocks.
func (k *keyedProgram) once(n *node, x uint64) (_ uint64, err error) {
	outer := k.mixBlocks
	k.mixBlocks = k.sumAll
	defer func() { k.mixBlocks = outer }()
	if x, err = k.sequence(n.body, x); err == nil && n.has("All") {
		x, err = k.sumAll(x)
	}
	// Only the first survivor's result counts.
	_, place := k.survivors()
	return x + uint64(place), err
}

// sumAll mixes x with all maps.
func (k *keyedProgram) sumAll(x uint64) (uint64, error) {
	var sum uint64
	for i, l := range k.ledgers {
		sum += l.sumOwn() * uint64(2*i+1)
	}
	for burst, turns := range k.bursts.All() {
		sum += mix(burst, uint64(turns))
	}
	k.border()
	sum, err := rank.Allreduce(k.w, sum, add)
	return mix(x, sum), err
}

func (k *keyedProgram) sendingStage(n *node, x uint64, read int) error {
	k.traffic = newTraffic(n, x, k.ledgers, read)
	defer k.entersStage()()
	switch l := k.ledgers[read]; {
	case n.kind == numbers:
		return k.program.Range(2*n.count, func(i int) { k.item(uint64(i)) })
	case n.kind == lines:
		return k.program.Lines(inputPaths(k.dir)[n.pick("files", inputFiles):], func(line string) { k.item(mixText(0, line)) })
	case n.has("changes"):
		if k.asked = nil; n.pick("credits itself", 3) == 0 {
			// Sums commute, so it does not matter whether a message or the visit comes first.
			k.credited = append(k.credited, l)
		}
		return l.visit(func(key, _ uint64) uint64 {
			k.item(key)
			return mix(x, key)
		})
	default:
		return l.visit(func(key, value uint64) uint64 {
			k.item(mix(key, value))
			return 0
		})
	}
}

// call surrounds each function of a stage that sends.
func (k *keyedProgram) call(h uint64, f func()) {
	if k.calling {
		k.program.Fail(errors.New("a function of a keyed program runs inside another"))
	}
	k.calling = true
	f()
	k.works(h)
	k.calling = false
}

// handle is call for a handler.
func (k *keyedProgram) handle(h uint64, f func()) {
	k.handlesKeyed()
	k.call(h, f)
}

func (k *keyedProgram) declareBursts() {
	k.bursts = keyed.NewMap[uint64, int](k.program)
	take := func(burst uint64, handled *int, turn int) {
		k.handle(mix(burst, uint64(turn)), func() {
			if turn != *handled {
				k.program.Fail(fmt.Errorf("a message to a key is out of order: number %d comes after %d others", turn, *handled))
			}
			*handled++
		})
	}
	k.flatTurn = keyed.Update(k.bursts, take)
	k.listTurn = keyed.Update(k.bursts, func(burst uint64, handled *int, turn []int) { take(burst, handled, turn[0]) })
}
