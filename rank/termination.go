package rank

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/protocol"
)

type phaseState uint8

const (
	phaseNew phaseState = iota
	phaseOpen
	phaseEnded
)

// phase is the part of a Phase that does not depend on its type: it tells the
// detector of each batch, and of when the rank is quiet.
type phase struct {
	// label matches no frame unless the phase has a step of its own. It has none
	// when the rank was already agreeing on a crash as the phase opened.
	label       mesh.Label
	w           *World
	name        string
	fingerprint uint64
	// refused is why the phase can never open.
	refused error
	// failure is the verdict that ended the phase, if that was bad.
	failure error
	// handlers counts the handlers that are running, one inside the other.
	handlers         int
	state            phaseState
	running, passive bool
	holds            int
	inbox            frameQueue
	// pointless ends a wait to send.
	pointless func() bool
	stats     PhaseStats
	// before is the rank's counters when the phase opened.
	before control.Status
}

func (p *phase) open(method string) error {
	w := p.w
	if err := w.usable(); err != nil {
		return err
	}
	switch {
	case p.state == phaseOpen:
		return nil
	case p.failure != nil:
		return p.failure
	case p.state == phaseEnded:
		return w.fail(fmt.Errorf("%w: %s was called after Run returned", ErrPhaseEnded, method))
	case p.refused != nil:
		return w.fail(p.refused)
	}
	if err := w.enter(call{name: p.name}); errors.Is(err, ErrMismatch) {
		p.state, p.failure = phaseEnded, err
		return err
	} else if err != nil {
		return w.fail(err)
	}
	p.state, w.steps.open = phaseOpen, p
	w.observer.counters.Phases++
	p.before = w.observer.counters
	w.observer.trace(control.Event{Kind: control.EventPhaseBegin, Phase: w.observer.counters.Phases, Name: callName(p.name)})
	step := w.steps.node.Step()
	began, err := w.steps.node.BeginPhase(p.name, &w.steps)
	if err != nil {
		return w.fail(err)
	}
	if began {
		p.label = mesh.Label{Kind: kindBasic, Step: step, Type: p.fingerprint}
		w.steps.routeEarly()
	}
	return nil
}

// openActive is open for a method that only an active rank may call.
func (p *phase) openActive(method string) error {
	if err := p.open(method); err != nil {
		return err
	}
	if p.passive {
		return p.w.fail(fmt.Errorf("%w for this rank: a goroutine without a Hold called %s while Run was idle", ErrPhaseEnded, method))
	}
	return nil
}

func (p *phase) send(to int, head, tail []byte) error {
	w := p.w
	w.observer.counters.Sent++
	if room := w.mesh.Extend(to, &p.label, len(head)+len(tail)); room != nil {
		copy(room[copy(room, head):], tail)
		return nil
	}
	seq, ok := uint64(0), p.label.Kind == kindBasic && !w.steps.decided
	if ok && to != w.rank {
		seq, ok = w.steps.node.Send(to)
	}
	if ok {
		w.mesh.Send(to, p.label, seq, head, tail)
		w.mesh.AwaitRoom(to, p.pointless)
	}
	return w.usable()
}

func (p *phase) take(f *mesh.Frame) bool {
	if f.Label != p.label {
		return false
	}
	if w := p.w; f.From != w.rank && w.steps.node.Receive(f.From, f.Step, f.Seq) != protocol.Deliver {
		f.Release()
		return true
	}
	p.passive = false
	p.inbox.push(f)
	return true
}

func (p *phase) beginRun() error {
	if err := p.open("Run"); err != nil {
		return err
	}
	if p.running || p.handlers > 0 {
		return fmt.Errorf("%w: Run was called during Run or inside a handler", ErrBusy)
	}
	p.running = true
	return nil
}

// awaitFrame blocks until the inbox has a frame, or ends the phase.
func (p *phase) awaitFrame() (more bool, err error) {
	w := p.w
	if p.inbox.len() == 0 && w.mesh.Unflushed() {
		// Work that has already arrived may fill the batches further.
		w.mesh.FlushTo(w.rank)
		w.mesh.Poll()
	}
	if p.inbox.len() > 0 && !w.steps.decided {
		return true, nil
	}
	if err := w.await(p.settled); err != nil {
		return false, err
	}
	if !w.steps.decided {
		return true, nil
	}
	return false, p.end()
}

// settled reports whether Run has anything to do, and goes passive if not.
func (p *phase) settled() bool {
	w := p.w
	if !w.steps.decided && !p.passive && p.holds == 0 && p.inbox.len() == 0 {
		// A batch must not outlive the sequence number that it carries.
		if w.mesh.Flush(); p.inbox.len() == 0 {
			p.passive, p.stats.LastPassive = true, time.Now()
			w.observer.wait(w.call)
			w.steps.node.Passive(&w.steps)
		}
	}
	return w.steps.decided || p.inbox.len() > 0
}

func (p *phase) end() error {
	w := p.w
	// Only a phase that failed can have anything left.
	w.mesh.Flush()
	p.inbox.release()
	p.updateStats()
	p.state, p.stats.Ended, w.steps.open = phaseEnded, time.Now(), nil
	w.observer.trace(control.Event{Kind: control.EventPhaseEnd, Phase: w.observer.counters.Phases})
	w.leave()
	_, p.failure = w.takeOutcome()
	return p.failure
}

// callHandlers runs the program's code for some messages.
func (p *phase) callHandlers(handle func() error) (err error) {
	p.handlers++
	p.w.unlocked(func() { err = handle() })
	p.handlers--
	// A Poll inside may have ended the phase, and the handler passed that on.
	if err != nil && (p.failure == nil || !errors.Is(err, p.failure)) {
		return p.w.fail(err)
	}
	return cmp.Or(p.w.usable(), p.failure)
}

func (p *phase) updateStats() {
	now := &p.w.observer.counters
	p.stats.Sent, p.stats.Received = now.Sent-p.before.Sent, now.Received-p.before.Received
	p.stats.TokenHops, p.stats.TokenBytes = now.TokenHops-p.before.TokenHops, now.TokenBytes-p.before.TokenBytes
}
