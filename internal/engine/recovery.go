package engine

import (
	"cmp"
	"errors"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/set"
)

// A scope is the state of one call under way that recovers from crashes by itself.
type scope struct {
	// outer is the call of this kind whose function made this one, if any.
	outer *scope
	// firstStep is the first step in which every survivor was inside.
	firstStep uint64
	// known holds the lost ranks that the caller had been told of.
	known set.Set
	// lost is set once a call has returned a crash to the present attempt. Other ranks may have
	// left the attempt, and the lost ranks' part of it is missing, so it must not go on.
	lost set.Set
	// repeat says that the attempt is made again whatever error it returns. That is so once it
	// has got an error that a program need not expect, and so may not wrap: a refusal, or a
	// crash from a call that recovers by itself.
	repeat bool
}

// crashed reports whether the present attempt has been told of a crash.
func (s *scope) crashed() bool { return s != nil && s.lost != nil }

// absorbing reports whether an inner call that is under way has absorbed a lost rank's crash.
// Other goroutines of the outer call's function cannot know that, and may still send to it.
func (s *scope) absorbing(lost int) bool {
	return s != nil && s.outer != nil && (!s.known.Has(lost) || s.outer.absorbing(lost))
}

// Recovery is the one way into and out of a call that recovers from crashes by itself, such
// as pool.Run or checkpoint.Run. Its exported methods take the lock themselves.
type Recovery struct {
	core
	calls *Calls
	// depth counts the teams that the engine is inside, and inherited is the Epoch of its parent.
	depth     int
	inherited uint64
}

// ErrPassOn is returned by an attempt of Recovery.Run inside another, after a collective, to
// have Run return the crashes that it has absorbed.
var ErrPassOn = errors.New("a crash is passed on to the outer call")

// Run is a blocking call. It calls attempt once every survivor has come in, and again after
// each crash that attempt returns. An attempt that succeeds must end in a collective, so that
// none is left inside. Once a call has returned a crash to an attempt, its later blocking
// calls fail at once.
//
// A crash is absorbed only if every survivor is inside the call: one that is not gets the
// CrashError from its own call and goes off to recover, so the rest must follow. A crash that
// is absorbed inside the attempt of another Run is reported by that attempt's next blocking call.
func (r *Recovery) Run(name string, attempt func() error) error {
	r.Mu.Enter()
	defer r.Mu.Unlock()
	err := r.attemptUntilNoCrash(name, attempt)
	if errors.Is(err, ErrPassOn) {
		// The crashes have been postponed, so the next call reports them.
		err = cmp.Or(r.calls.Barrier(), err)
	}
	if outer := r.calls.scope; outer.crashed() && r.crashes.Is(err) {
		outer.repeat = true
	}
	return err
}

func (r *Recovery) attemptUntilNoCrash(name string, attempt func() error) (err error) {
	if err := r.enter(name); err != nil {
		return err
	}
	defer r.leave()
	// Each further round follows a new report of a crash.
	for s := r.calls.scope; ; s.lost, s.repeat = nil, false {
		before := r.box.Epoch()
		r.Mu.Unlocked(func() { err = attempt() })
		if err == nil || !r.crashes.Is(err) && !s.repeat {
			return err
		}
		if r.box.Epoch() == before {
			// No other rank would come to the next attempt. The crash is named, but not wrapped.
			return errors.New(name + ": the program returned a crash from before the last restore: " + err.Error())
		}
	}
}

// enter is a barrier whose verdict says whether all survivors have come in.
func (r *Recovery) enter(name string) error {
	if err := r.calls.admit(call{name: name}); err != nil {
		return err
	}
	defer r.calls.Leave()
	known := r.calls.Lost.Minus(r.steps.postponed)
	// The rank may have voted already, in a receive that has since ended.
	voted := r.steps.node.BeginCollective(name, agree.Ready, nil, r.steps)
	if err := r.calls.awaitVerdict(); err != nil {
		return err
	}
	outcome := r.steps.take()
	if allInside := voted && outcome.Mismatch == nil; !allInside {
		return r.calls.report(outcome, r.calls.scope)
	}
	_ = r.calls.report(outcome, nil)
	// A batch from before the call must not take messages from inside it.
	r.mesh.Flush()
	r.calls.scope = &scope{outer: r.calls.scope, firstStep: r.steps.node.Step(), known: known}
	return nil
}

// leave postpones the crashes that an inner call has absorbed. That call has its
// result, but the outer one has lost blocks, and its function must not go on as if the
// ranks that had them were there. So the next call that does not recover reports them.
func (r *Recovery) leave() {
	s := r.calls.scope
	if r.calls.scope = s.outer; s.outer != nil {
		r.steps.postponed = r.calls.Lost.Minus(s.known)
	}
}

// RunAndReport is Run for a call that must get to its end on all survivors, and yet hides no crash.
// It then returns one CrashError for all that it has absorbed.
func (r *Recovery) RunAndReport(name string, attempt func() error) error {
	r.Mu.Enter()
	defer r.Mu.Unlock()
	known := r.calls.Lost
	if err := r.attemptUntilNoCrash(name, attempt); err != nil {
		return err
	}
	r.steps.postponed = nil
	return r.calls.report(agree.Verdict{Lost: r.calls.Lost.Minus(known)}, r.calls.scope)
}

// Epoch grows with each report of a crash. It is the same on all survivors that enter one call.
func (r *Recovery) Epoch() uint64 {
	r.Mu.Enter()
	defer r.Mu.Unlock()
	return r.epoch()
}

// epoch weighs a report more than all those in the teams before it, down to some depth.
func (r *Recovery) epoch() uint64 { return r.inherited + r.box.Epoch()<<max(48-16*r.depth, 0) }

func (r *Recovery) inherit(parent *Recovery) { r.depth, r.inherited = parent.depth+1, parent.epoch() }

// DiscardSent follows a collective in an attempt that will run the program's code again. It
// drops the tagged messages that were sent between the start of Run and that collective,
// those on their way included. Earlier ones are kept, since nobody will send them again.
func (r *Recovery) DiscardSent() {
	r.Mu.Enter()
	defer r.Mu.Unlock()
	// A batch from before the collective must not take later messages.
	r.mesh.Flush()
	r.box.DiscardSent(r.calls.scope.firstStep, r.steps.node.Step())
}

// CheckCrash returns nil at once unless the rank has heard of a crash that is not yet
// reported. Then it returns the CrashError, once the survivors agree on it.
func (r *Recovery) CheckCrash(name string) error {
	r.Mu.Enter()
	defer r.Mu.Unlock()
	// Another call that is under way will report the crash, or else the next attempt.
	if !r.steps.doomed() || r.calls.current.name != "" || r.calls.scope.crashed() {
		return nil
	}
	if err := r.calls.enter(call{name: name}); err != nil {
		return err
	}
	defer r.calls.Leave()
	r.steps.node.Interrupt(r.steps)
	_, err := r.calls.awaitOutcome()
	return err
}
