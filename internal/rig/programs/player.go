package programs

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/rank"
)

// A player is one rank of a program.
type player struct {
	*run
	dice
	w     *rank.World
	ctx   context.Context
	self  int
	round int
	// alive is as the round began.
	alive []int
	// helpers close as the round's goroutines end. Blocking in a WaitGroup would hide
	// from the race detector that ranks take turns.
	helpers []chan struct{}
	// blocked is set during a blocking call.
	blocked bool
	got     map[uint64]bool
	// rechecks are made when the round is over.
	rechecks []func() error
}

// must takes the oracle's judgement. A broken promise ends the goroutine, which for
// the rank's first is a crash. What a dead rank still sees does not count.
func (p *player) must(err error) {
	if err != nil {
		p.blame(err)
		runtime.Goexit()
	}
}

func (p *player) blame(err error) {
	if p.violation == nil && !p.job.Dead(p.self) {
		p.violation = fmt.Errorf("rank %d, round %d: %w", p.self, p.round, err)
		p.log("VIOLATION: %v", err)
	}
}

func (p *player) require(holds bool, promise string, err error) {
	if !holds {
		p.must(errors.Join(errors.New("broken: "+promise), err))
	}
}

func (p *player) log(format string, args ...any) {
	if p.transcript != nil && !p.job.Dead(p.self) {
		fmt.Fprintf(p.transcript, "%14s%d, round %d: %s\n", "", p.self, p.round, fmt.Sprintf(format, args...))
	}
}

// turn waits for the simulator's leave to go on, by a call that changes nothing.
func (p *player) turn() {
	if p.w.KnownDead(0) && !p.job.Dead(0) {
		p.must(errors.New("KnownDead names rank 0, which lives"))
	}
}

func (p *player) nap(d time.Duration) {
	time.Sleep(d)
	p.turn()
}

// sleepWhile stays in the rank's own code as long as there is a complaint. Others
// must do away with it alone.
func (p *player) sleepWhile(complaint func() error) {
	// The simulator gives a killed rank's goroutines a minute to end.
	const longestNap = 20 * time.Second
	for began := time.Now(); complaint() != nil; p.nap(min(time.Millisecond+time.Since(began), longestNap)) {
		if time.Since(began) > patience {
			p.must(complaint())
		}
	}
}

// aside runs f on a goroutine, which the round waits for.
func (p *player) aside(f func()) {
	done := make(chan struct{})
	p.helpers = append(p.helpers, done)
	go func() {
		defer close(done)
		defer func() {
			if cause := recover(); cause != nil {
				p.blame(fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
			}
		}()
		p.turn()
		f()
	}()
}

// blocking makes a blocking call, and judges what all of them have in common.
func (p *player) blocking(name string, call func() error) error {
	ended := p.ctx.Err() != nil
	p.job.Wait(p.self, true)
	p.blocked = true
	err := call()
	p.blocked = false
	p.job.Wait(p.self, false)
	if p.transcript != nil {
		p.log("%s: %v", name, err)
	}
	if errors.Is(err, errCancelled) && !ended {
		p.reached["an ended context ends "+name]++
	}
	p.require(!ended || errors.Is(err, errCancelled), "an ended context fails every blocking call", err)
	if crash := crashIn(err); crash != nil {
		p.must(p.job.Lose(p.self, crash.Lost))
		p.reached["a crash in "+name]++
	}
	return err
}

func crashIn(err error) *rank.CrashError {
	if err == nil {
		return nil
	}
	crash, _ := errors.AsType[*rank.CrashError](err)
	return crash
}

func (p *player) play() error {
	p.got = map[uint64]bool{}
	defer p.job.Return(p.self)
	for p.alive = p.job.Alive(p.self); p.round < len(p.rounds); p.round++ {
		r := p.rounds[p.round]
		p.begin(r)
		var outcome string
		err := p.act(r.actions)
		quits := p.quitter == cue{p.self, p.round}
		if err == nil && !quits {
			outcome, err = p.call(r)
		}
		if quits || errors.Is(err, errCancelled) {
			p.join()
			return context.Cause(p.ctx)
		}
		p.end(r, outcome, err)
	}
	return p.drain()
}

func (p *player) begin(r round) {
	if victim := p.cancelled.rank; victim != nobody && p.round == p.cancelled.round {
		if !p.cancelling && p.cancel != nil {
			p.cancelling = true
			time.AfterFunc(p.cancelDelay, func() { p.cancel(errCancelled) })
		}
		p.sleepWhile(func() error {
			if !p.deserted || p.self == victim || p.aborted || p.job.Dead(victim) {
				return nil
			}
			return fmt.Errorf("needless wait: the context of rank %d has ended, and its rank.Run has not", victim)
		})
	}
	if r.sleepers>>p.self&1 == 0 {
		return
	}
	if _, found := p.job.Laggard(p.self); found {
		full := p.job.Backlog(p.self) >= control.InProcessFrom(p.ctx).Limits.HeldBytes
		p.count("a sleeper ahead of others", true)
		defer func(lost int) {
			unsettled := p.job.AnyDead() && lost == 0
			p.count("a sleeper beside a crash", unsettled)
			p.count("a sleeper with a full mailbox beside a crash", unsettled && full)
		}(len(p.job.Lost(p.self)))
	}
	p.sleepWhile(func() error {
		if laggard, found := p.job.Laggard(p.self); found {
			return fmt.Errorf("needless wait: rank %d cannot leave the round before while this one sleeps", laggard)
		}
		return nil
	})
}

func (p *player) join() {
	if len(p.helpers) > 0 {
		for len(p.helpers) > 0 {
			<-p.helpers[0]
			p.helpers = p.helpers[1:]
		}
		p.turn()
	}
	for _, recheck := range p.rechecks {
		p.must(recheck())
	}
	p.rechecks = nil
}

// end closes a round with the outcome of its call, or a receive's crash.
func (p *player) end(r round, outcome string, err error) {
	if err != nil {
		outcome = err.Error()
	}
	if crash := crashIn(err); crash != nil {
		outcome += fmt.Sprint(*crash)
		p.require(!crash.CutShort || r.stray != nobody || p.quit() || slices.ContainsFunc(r.actions, action.receives),
			"only a receive or another call cuts a phase short", err)
		if p.chance(0.6) {
			p.discard()
		}
	}
	p.job.EndRound(p.self, outcome)
	if err != nil || r.call.kind.isPool() {
		p.alive = p.job.Alive(p.self)
		p.require(slices.Equal(p.w.Alive(), p.alive), "Alive lists the ranks that no crash has named", err)
	}
	p.join()
}

// quit reports whether a rank returns in this round, or has.
func (p *player) quit() bool { return p.quitter.rank != nobody && p.round >= p.quitter.round }

// call makes the round's call. outcome is what all ranks must share of a success.
func (p *player) call(r round) (outcome string, err error) {
	c := r.call
	if p.self == r.stray {
		c = r.strayCall
	}
	p.job.Call(p.self)
	switch {
	case c.kind == phase:
		err = forms[c.form].phase(p, c)
	case c.kind.isPool():
		outcome, err = p.pool(c)
	default:
		err = forms[c.form].collective(p, c)
	}
	// A pool may have outlived the quitter.
	finished := p.quit() && !p.job.IsLost(p.self, p.quitter.rank)
	strayed := len(p.alive) > 1 && slices.Contains(p.alive, r.stray)
	switch {
	case err == nil:
		p.require(!finished && !strayed, "a call fails unless all survivors make it", nil)
		p.must(p.job.Succeed(p.self))
		p.reached["success of "+string(c.kind)]++
		p.count("success of a lone survivor", len(p.alive) == 1 && p.ranks > 1)
	case errors.Is(err, rank.ErrFinished):
		p.require(finished, "ErrFinished needs a rank that has returned", err)
		p.count("a call beside a rank that has returned", true)
	case errors.Is(err, rank.ErrMismatch):
		p.require(strayed, "ErrMismatch needs a rank in another call", err)
		p.count("a mismatch", true)
		p.reached["a mismatch in "+string(c.kind)]++
	default:
		p.require(rank.IsCrash(err) || errors.Is(err, errCancelled), "a call fails only for a reason", err)
	}
	return outcome, err
}
