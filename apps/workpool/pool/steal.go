package pool

import (
	"math/rand/v2"
	"slices"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/rank"
)

type messageKind uint8

const (
	// A steal is answered at once, if need be with no loot.
	kindSteal messageKind = iota
	kindAnswer
	// A request on a lifeline is only answered, with a push, once there is work.
	kindLifeline
	kindPush
	// kindHint says that tasks wait behind a long one at the sender.
	kindHint
	// kindHalt says that the job is not deterministic, so further work is in vain.
	kindHalt
	// kindNews carries a search's better solution.
	kindNews
)

type message[T any] struct {
	kind messageKind
	loot []item[T]
	// packed is the loot on its way, if tasks hold a Shared.
	packed []byte
	news   []byte
}

const (
	randomSteals = 2
	// maxLoot bounds a message, and what one steal adds to the transfer tables.
	maxLoot = 128
	// maxHintTargets bounds the ranks to which one sends hints, so that their number
	// does not grow as the square of the job.
	maxHintTargets = 64
)

// thief is the state of stealing, which each phase starts afresh.
type thief struct {
	others []int
	random *rand.Rand
	// attempts counts the rounds of steals since work last came, and asked the steals
	// that are unanswered.
	attempts, asked int
	// freeLifelines lists those on which no request waits, and waitingThieves the ranks
	// whose requests wait here.
	freeLifelines, waitingThieves []int
	// hints lists the ranks whose hint has not been followed yet. This rank's own hints
	// go to hintTargets, of which unhinted lists those that hold none.
	hints, hintTargets, unhinted []int
	halted                       bool
	// peers knows which shared data each thief has. A crash may drop what was on its way.
	peers map[int]*codec.Peer
}

// newThief ties lifelines to the survivors 1, 2, 4 and so on places ahead, so that
// work reaches any idle rank in a few hops.
func newThief(w *rank.World) thief {
	alive := w.Alive()
	place := slices.Index(alive, w.Rank())
	t := thief{
		peers:  map[int]*codec.Peer{},
		others: slices.Concat(alive[place+1:], alive[:place]),
		random: rand.New(rand.NewPCG(uint64(w.Rank()), uint64(len(alive)))),
	}
	for ahead := 1; ahead < len(alive); ahead *= 2 {
		t.freeLifelines = append(t.freeLifelines, t.others[ahead-1])
	}
	for i := range min(len(t.others), maxHintTargets) {
		t.hintTargets = append(t.hintTargets, t.others[i*max(len(t.others), maxHintTargets)/maxHintTargets])
	}
	t.unhinted = slices.Clone(t.hintTargets)
	return t
}

func (k *worker[T]) sendAll(ranks []int, m message[T]) error {
	for _, to := range ranks {
		if err := k.phase.Send(to, m); err != nil {
			return err
		}
	}
	return nil
}

func (k *worker[T]) ask() error {
	var victims []int
	switch {
	case k.asked > 0:
		return nil
	case len(k.hints) > 0:
		// The newest hints are the likeliest. Each round of stale ones doubles the next.
		keep := max(len(k.hints)-1<<min(k.attempts, 6), 0)
		victims, k.hints = k.hints[keep:], k.hints[:keep]
	// Where every other rank is a lifeline, a random steal adds nothing.
	case k.attempts < randomSteals && len(k.others) > 2:
		victims = k.others[k.random.IntN(len(k.others)):][:1]
	default:
		buddies := k.freeLifelines
		k.freeLifelines = k.freeLifelines[:0]
		return k.sendAll(buddies, message[T]{kind: kindLifeline})
	}
	k.attempts++
	k.asked = len(victims)
	return k.sendAll(victims, message[T]{kind: kindSteal})
}

func (k *worker[T]) handle(from int, m message[T]) error {
	switch m.kind {
	case kindSteal:
		if slices.Contains(k.hintTargets, from) && !slices.Contains(k.unhinted, from) {
			k.unhinted = append(k.unhinted, from)
		}
		return k.give(from, kindAnswer)
	case kindAnswer:
		k.asked--
	case kindLifeline:
		k.waitingThieves = append(k.waitingThieves, from)
	case kindPush:
		k.freeLifelines = append(k.freeLifelines, from)
	case kindHint:
		if !slices.Contains(k.hints, from) {
			k.hints = append(k.hints, from)
		}
	case kindHalt:
		k.halted = true
	case kindNews:
		return k.rules.hear(m.news)
	}
	if err := k.unpack(&m); err != nil {
		return err
	}
	if len(m.loot) > 0 {
		k.attempts = 0
		k.steals++
	}
	for _, it := range m.loot {
		spawned, err := k.copier.clone(it.task)
		if err != nil {
			return err
		}
		k.transfers.received(item[T]{it.id, spawned})
	}
	k.arrived = append(k.arrived, m.loot...)
	return nil
}

// spare returns how many tasks may go to one thief: half, where the task that is
// running counts too.
func (k *worker[T]) spare() int {
	waiting := k.stack.len() + len(k.arrived)
	if k.progress.inBatch.Load() {
		waiting++
	}
	return min(waiting/2, maxLoot)
}

func (k *worker[T]) answerLifelines() error {
	for len(k.waitingThieves) > 0 && k.spare() > 0 {
		to := k.waitingThieves[0]
		k.waitingThieves = slices.Delete(k.waitingThieves, 0, 1)
		if err := k.give(to, kindPush); err != nil {
			return err
		}
	}
	return nil
}

// sendHints reaches the idle ranks that lifelines miss: those whose buddies are all
// in long tasks, with nothing to spare.
func (k *worker[T]) sendHints() error {
	if k.spare() == 0 {
		return nil
	}
	unhinted := k.unhinted
	k.unhinted = k.unhinted[:0]
	return k.sendAll(unhinted, message[T]{kind: kindHint})
}

func (k *worker[T]) give(to int, kind messageKind) error {
	spare := k.spare()
	keep := max(len(k.arrived)-spare, 0)
	loot := append(k.stack.steal(spare-len(k.arrived[keep:])), k.arrived[keep:]...)
	k.arrived = k.arrived[:keep]
	for i := range loot {
		loot[i].id = k.rules.exportID(loot[i].id)
		k.transfers.sent(loot[i])
	}
	m := message[T]{kind: kind, loot: loot}
	if err := k.pack(to, &m); err != nil {
		return err
	}
	defer k.w.Flush()
	return k.phase.Send(to, m)
}
