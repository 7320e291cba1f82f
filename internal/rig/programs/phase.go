package programs

import (
	"errors"
	"time"

	"github.com/ftrun/ftrun/internal/rig/programs/oracle"
	"github.com/ftrun/ftrun/rank"
)

// A worker is one rank's part in a phase.
type worker[T any] struct {
	*player
	shape[T]
	c       call
	phase   *rank.Phase[T]
	truth   *oracle.Phase
	handled int
	// doomed is set once Doomed has said so, or a call has failed.
	doomed bool
}

func (s shape[T]) phase(p *player, c call) error {
	k := &worker[T]{player: p, shape: s, c: c, phase: rank.NewPhase[T](p.w), truth: p.job.Phase(p.self)}
	err := p.blocking("a phase", k.work)
	crash := crashIn(err)
	if err == nil || (crash != nil && !crash.CutShort) {
		p.must(k.truth.Quiet(p.self))
	}
	p.require(err != nil || !k.doomed, "a doomed phase fails", nil)
	p.count("a phase is doomed", k.doomed)
	p.count("a phase runs to its end after a crash", crash != nil && !crash.CutShort)
	p.count("a phase is cut short with work left", crash != nil && crash.CutShort && k.truth.Quiet(p.self) != nil)
	return err
}

func (k *worker[T]) work() error {
	// In some phases each rank greets the next, and may stay active for its greeting.
	if k.c.root%3 == 0 {
		for place, r := range k.alive {
			if r == k.self {
				k.sendTo(k.alive[(place+1)%len(k.alive)])
			}
		}
		if err := k.awaitGreeting(); err != nil {
			return err
		}
	}
	if err := k.react(); err != nil {
		return err
	}
	if k.truth.Idle(k.self); k.chance(0.5) {
		return k.phase.Run(k.handle)
	}
	return k.phase.RunBatches(func(from int, batch []T) error {
		k.count("a batch of several messages", len(batch) > 1)
		return k.handleAll(from, batch...)
	})
}

func (k *worker[T]) awaitGreeting() error {
	if k.chance(0.6) {
		return nil
	}
	for pause := 100 * time.Microsecond; k.handled == 0 && !k.doomed; pause = min(4*pause, time.Second) {
		k.nap(pause)
		if err := k.phase.Poll(k.handle); err != nil {
			k.count("Poll ends a phase", true)
			return err
		}
		k.doomed = k.phase.Doomed() || k.doomed
	}
	return nil
}

func (k *worker[T]) handle(from int, v T) error { return k.handleAll(from, v) }

func (k *worker[T]) handleAll(from int, batch ...T) error {
	k.truth.Busy(k.self)
	for _, v := range batch {
		words := k.unwrap(v)
		k.must(k.truth.Handle(from, k.self, words))
		if k.handled++; k.transcript != nil {
			k.log("handles %d from %d", words[0], from)
		}
		oracle.Wipe(words)
	}
	err := k.react()
	k.truth.Idle(k.self)
	return err
}

// react is what an active rank does.
func (k *worker[T]) react() error {
	k.sendSome()
	switch k.IntN(16) {
	case 0, 1:
		k.count("Poll inside a handler", k.handled > 0)
		return k.phase.Poll(k.handle)
	case 2:
		k.nap(k.pause())
	case 3, 4:
		k.hold()
	case 5:
		k.doomed = k.phase.Doomed() || k.doomed
	case 6:
		k.w.Flush()
	case 7:
		if k.handled > 0 {
			err := k.w.Barrier()
			k.require(errors.Is(err, rank.ErrBusy) || errors.Is(err, errCancelled), "a call inside a phase gives ErrBusy", err)
		}
	}
	return nil
}

func (k *worker[T]) hold() {
	release, pause := k.phase.Hold(), k.pause()
	k.truth.Busy(k.self)
	k.aside(func() {
		defer release()
		k.nap(pause)
		k.count("a goroutine sends under a hold", k.sendSome())
		k.truth.Idle(k.self)
	})
}

func (k *worker[T]) sendSome() (sent bool) {
	to := pick(k.dice, k.alive...)
	for n := k.IntN(4); n > 0 && k.truth.Sends < k.c.count; n-- {
		if k.sendTo(to); k.chance(0.3) {
			to = pick(k.dice, k.alive...)
		}
		sent = true
	}
	return sent
}

func (k *worker[T]) sendTo(to int) {
	length := k.fit(1 + k.c.length>>k.IntN(4))
	m := k.truth.Send(oracle.Message{ID: oracle.ID(k.round, k.truth.Sends), From: k.self, To: to, Length: length})
	words := oracle.Value(m.ID, m.Length)
	err := k.phase.Send(to, k.wrap(words))
	k.job.Sent(m)
	if oracle.Wipe(words); k.transcript != nil {
		k.log("sends %+v: %v", *m, err)
	}
	k.doomed = k.doomed || err != nil
}
