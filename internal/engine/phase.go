package engine

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/mesh"
)

type phaseState uint8

const (
	phaseNew phaseState = iota
	phaseOpen
	phaseEnded
)

// A Batch holds the decoded messages of the frame that a phase is handling.
type Batch interface {
	Decode(*mesh.Frame) error
	// Pending reports whether some are not yet handled, and Discard drops those.
	Pending() bool
	Discard()
}

// A Phase is the part of a rank.Phase that does not depend on its type: it tells the
// detector of each batch, and of when the rank is passive.
type Phase struct {
	phaseStep
	core
	calls *Calls

	// method and payload make the name of the call.
	method  string
	payload *PayloadType
	batch   Batch
	// refused is why the phase can never open, and failure the verdict that ended it, if bad.
	refused, failure error
	state            phaseState
	// handlers counts the handlers that are running, one inside the other.
	handlers int
	// sent says that the rank has begun a batch since it was last passive.
	sent bool
	// stopWaiting ends a wait to send.
	stopWaiting func() bool
	// before is the rank's counters when the phase opened.
	before control.Status
}

// PhaseStats converts to rank.PhaseStats.
type PhaseStats struct {
	Sent, Received, TokenHops, TokenBytes uint64
	LastPassive, Announced, Ended         time.Time
}

func (p *Phase) open(method string) error {
	if err := p.life.usable(); err != nil {
		return err
	}
	switch {
	case p.state == phaseOpen:
		return nil
	case p.failure != nil:
		return p.failure
	case p.state == phaseEnded:
		return p.life.Fail(fmt.Errorf("%w: %s was called after Run returned", ErrPhaseEnded, method))
	case p.refused != nil:
		return p.life.Fail(p.refused)
	}
	name, _ := p.payload.nameCall(p.method, Everyone)
	if err := p.calls.enter(call{name: name}); errors.Is(err, ErrMismatch) {
		p.state, p.failure = phaseEnded, err
		return err
	} else if err != nil {
		return p.life.Fail(err)
	}
	p.state, p.steps.phase = phaseOpen, &p.phaseStep
	p.observer.Counters.Phases++
	p.steps.phases++
	p.before = p.observer.Counters
	p.observer.trace(control.Event{Kind: control.EventPhaseBegin, Phase: p.observer.Counters.Phases, Name: callName(name)})
	if p.steps.alongTree {
		p.steps.waves.begin()
	}
	step := p.steps.node.Step()
	began, err := p.steps.node.BeginPhase(name, p.steps)
	if err != nil {
		return p.life.Fail(err)
	}
	if began {
		p.Label = mesh.Label{Kind: kindBasic, Step: step, Type: p.payload.fingerprint}
		p.steps.routeEarly()
	}
	return nil
}

// openActive is open for a method that only an active rank may call.
func (p *Phase) openActive(method string) error {
	if err := p.open(method); err != nil {
		return err
	}
	if p.passive {
		return p.life.Fail(fmt.Errorf("%w for this rank: a goroutine without a Hold called %s while Run was idle", ErrPhaseEnded, method))
	}
	return nil
}

// CheckSend comes before a message is encoded for Send.
func (p *Phase) CheckSend(to int) error {
	if err := p.openActive("Send"); err != nil {
		return err
	}
	if err := p.calls.checkPeer("destination", to); err != nil {
		return p.life.Fail(err)
	}
	return nil
}

// Send sends a message that is encoded as head and tail.
func (p *Phase) Send(to int, head, tail []byte) error {
	p.observer.Counters.Sent++
	if room := p.mesh.Extend(to, &p.Label, len(head)+len(tail)); room != nil {
		copy(room[copy(room, head):], tail)
		return nil
	}
	if p.post(to, head, tail) {
		p.mesh.AwaitRoom(to, p.stopWaiting)
	}
	return p.life.usable()
}

// post begins a frame with a message, and reports false if that must be dropped instead.
func (p *Phase) post(to int, head, tail []byte) bool {
	seq, ok := uint64(0), p.Label.Kind == kindBasic && !p.steps.decided
	if ok && to != p.Rank {
		seq, ok = p.steps.node.Send(to)
	}
	if ok {
		p.sent = true
		p.mesh.Send(to, p.Label, seq, head, tail)
	}
	return ok
}

// Run calls handle, without the lock, for each Batch until the phase ends.
func (p *Phase) Run(handle func() error) error {
	if err := p.open("Run"); err != nil {
		return err
	}
	if p.running || p.handlers > 0 {
		return fmt.Errorf("%w: Run was called during Run or inside a handler", ErrBusy)
	}
	p.running = true
	for {
		if p.inbox.len() == 0 && p.sent && p.mesh.Unflushed() {
			// Work that has already arrived may fill the batches further.
			p.poll()
		}
		if p.inbox.len() == 0 || p.steps.decided {
			if err := p.calls.await(p.wakes); err != nil {
				return err
			}
		}
		if p.steps.decided {
			return p.end()
		}
		if err := p.deliver(handle); err != nil {
			return err
		}
	}
}

// Poll is Run for the messages that have arrived.
func (p *Phase) Poll(handle func() error) error {
	if err := p.openActive("Poll"); err != nil {
		return err
	}
	if p.poll(); p.steps.decided {
		p.batch.Discard()
		return p.end()
	}
	return p.handleArrivals(handle)
}

// PollWithoutEnding is Poll that leaves it to Run to end a phase which was cut short.
func (p *Phase) PollWithoutEnding(handle func() error) error {
	if err := p.openActive("Poll"); err != nil {
		return err
	}
	if p.poll(); p.steps.decided {
		return nil
	}
	return p.handleArrivals(handle)
}

// HasArrivals reports whether frames wait to be handled, which keeps the rank from going passive.
func (p *Phase) HasArrivals() bool { return p.inbox.len() > 0 }

func (p *Phase) handleArrivals(handle func() error) (err error) {
	if p.batch.Pending() {
		err = p.callHandlers(handle)
	}
	// What the handlers cause to arrive is left for the next call.
	for frames := p.inbox.len(); frames > 0 && p.inbox.len() > 0 && err == nil; frames-- {
		err = p.deliver(handle)
	}
	return err
}

func (p *Phase) poll() {
	p.mesh.FlushTo(p.Rank)
	p.mesh.Poll()
}

// wakes reports whether Run has anything to do, and goes passive if not.
func (p *Phase) wakes() bool {
	if !p.steps.decided && !p.passive && p.holds == 0 && p.inbox.len() == 0 {
		// A batch must not outlive the sequence number that it carries. In the tree, the one
		// for the parent leaves last, so that one write can take a report too.
		last := p.Rank
		if p.steps.alongTree {
			last = p.steps.node.Parent()
		}
		if p.mesh.FlushExcept(last); p.inbox.len() == 0 {
			p.rest()
		}
		p.mesh.Flush()
	}
	return p.steps.decided || p.inbox.len() > 0
}

// rest makes the rank passive.
func (p *Phase) rest() {
	p.passive, p.stats.LastPassive = true, time.Now()
	if p.sent && p.steps.alongTree {
		p.steps.waves.sent = p.stats.LastPassive
		// Where work is sparse, nothing keeps the cores from halting between two messages,
		// as a ring's token does. On one host, waking a core takes a quarter of a hop.
		if p.steps.node.Layout().Hosts() == 1 {
			p.mesh.Linger()
		}
	}
	p.sent = false
	p.observer.wait(p.calls.current)
	p.steps.node.Passive(p.steps)
}

// deliver decodes the first frame of the inbox, and has it handled.
func (p *Phase) deliver(handle func() error) error {
	f := p.inbox.pop()
	p.observer.Counters.Received += uint64(f.Count)
	err := p.batch.Decode(f)
	if f.Release(); err != nil {
		return p.life.Fail(err)
	}
	return p.callHandlers(handle)
}

// callHandlers runs the program's code for some messages.
func (p *Phase) callHandlers(handle func() error) (err error) {
	p.handlers++
	p.Mu.Unlocked(func() { err = handle() })
	p.handlers--
	// A Poll inside may have ended the phase, and the handler passed that on.
	if err != nil && (p.failure == nil || !errors.Is(err, p.failure)) {
		return p.life.Fail(err)
	}
	return cmp.Or(p.life.usable(), p.failure)
}

func (p *Phase) end() error {
	// Only a phase that failed can have anything left.
	p.mesh.Flush()
	p.inbox.release()
	p.stats = p.Stats()
	p.state, p.stats.Ended, p.steps.phase = phaseEnded, time.Now(), nil
	p.observer.trace(control.Event{Kind: control.EventPhaseEnd, Phase: p.observer.Counters.Phases})
	p.calls.Leave()
	p.failure = p.calls.takeOutcome()
	return p.failure
}

// Hold keeps the rank active until release, which takes the lock itself, is called.
func (p *Phase) Hold() (release func()) {
	if p.openActive("Hold") != nil {
		return func() {}
	}
	p.holds++
	return sync.OnceFunc(func() {
		p.Mu.Enter()
		defer p.Mu.Unlock()
		p.holds--
		p.mesh.Wake()
	})
}

// Doomed reports whether the rank already knows that Run will fail.
func (p *Phase) Doomed() bool {
	return p.failure != nil || (p.state != phaseEnded && (p.steps.doomed() || p.life.Broken()))
}

// Stats returns the phase's figures so far.
func (p *Phase) Stats() PhaseStats {
	stats := p.stats
	if now := &p.observer.Counters; p.state == phaseOpen {
		stats.Sent, stats.Received = now.Sent-p.before.Sent, now.Received-p.before.Received
		stats.TokenHops, stats.TokenBytes = now.TokenHops-p.before.TokenHops, now.TokenBytes-p.before.TokenBytes
	}
	return stats
}
