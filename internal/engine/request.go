package engine

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"

	"github.com/ftrun/ftrun/internal/goexit"
	"github.com/ftrun/ftrun/internal/process"
)

// A Request is a collective that a goroutine of its own runs. It has a group to itself, with the
// same members as the one that it was started on, so it can overlap any other call.
type Request struct {
	process *Process
	group   Group
	// ended is set once the goroutine is, with err as its result. taken says that Wait has returned that.
	ended, taken bool
	err          error
}

// Start begins a collective on type t among the handle's ranks. The goroutine calls run, with the
// lock, for its steps. Start releases the lock for a moment.
func (r *Request) Start(h *Handle, method string, t *PayloadType, run func(*Collective) error) error {
	parent, calls := &h.group, h.group.calls
	name, hash := t.nameCall(method, Everyone)
	started := call{name: name}
	if !parent.whole() {
		started.group = parent.name
	}
	if err := cmp.Or(parent.checkFresh(name), calls.check(started)); err != nil {
		return err
	}
	r.process = h.engine.Process
	r.duplicate(parent)
	g := &r.group
	g.Collective.begin(started, hash)
	calls.requests++
	g.groups.starting++
	go r.serve(func() error { return run(&g.Collective) })
	// With one processor, the rank's value would not leave until the program is preempted.
	g.Mu.Unlocked(runtime.Gosched)
	return nil
}

// duplicate makes the request's group.
func (r *Request) duplicate(parent *Group) {
	if epoch := parent.box.Epoch(); parent.requestEpoch != epoch {
		// Some members may have started more than others before the crash.
		parent.requests, parent.requestEpoch = 0, epoch
	}
	parent.requests++
	g := &r.group
	*g = Group{core: parent.core, calls: parent.calls, members: parent.members, known: parent.calls.Lost}
	g.mesh = parent.mesh.With(parent.derive(byRequest, parent.requests, 0))
	codecs := new(Codecs)
	if spare := &r.process.spareCodecs; len(*spare) > 0 {
		codecs, *spare = (*spare)[len(*spare)-1], (*spare)[:len(*spare)-1]
	}
	g.Collective = newCollective(g, &groupAgreement{group: g, tree: parent.Collective.agreement.duplicate(), background: true}, codecs)
	g.Collective.background = true
}

func (r *Request) serve(run func() error) {
	g := &r.group
	g.Mu.Enter()
	defer g.Mu.Unlock()
	g.groups.starting--
	defer func() {
		if value := recover(); value != nil {
			r.end(g.life.Fail(&panicError{value: fmt.Sprint(value), stack: panicStack()}))
		}
	}()
	goexit.Watch(func() { r.end(run()) }, func(exited *goexit.Error) {
		switch {
		case g.life.killed:
		case !exited.IsCrash() || r.process.Agent.Alone():
			r.end(g.life.Fail(exited))
		case r.process.Agent.OwnsProcess:
			process.Kill()
		default:
			g.life.kill()
		}
	})
}

func (r *Request) end(err error) {
	const mostSpare = 8
	if p := r.process; len(p.spareCodecs) < mostSpare {
		p.spareCodecs = append(p.spareCodecs, r.group.Collective.Codecs)
	}
	r.ended, r.err = true, err
	r.group.mesh.Wake()
}

// Done reports whether the goroutine has ended. It takes the lock itself.
func (r *Request) Done() bool {
	g := &r.group
	g.Mu.Enter()
	defer g.Mu.Unlock()
	return g.life.usable() != nil || r.ended
}

// Wait is a blocking call that returns the goroutine's error, or the crash that has interrupted
// it. It takes the lock itself.
func (r *Request) Wait() error {
	g, calls := &r.group, r.group.calls
	g.Mu.Enter()
	defer g.Mu.Unlock()
	if r.taken {
		return r.err
	}
	started := g.Collective.call
	waiting := call{name: "Wait for " + started.name, group: started.group, request: g.ID()}
	if err := calls.enter(waiting); err != nil {
		return err
	}
	defer calls.Leave()
	if err := calls.await(func() bool { return r.ended }); err != nil {
		return err
	}
	switch {
	case len(g.steps.postponed) > 0:
		return calls.awaitCrash()
	case g.stale():
		// It may have succeeded on some members, and not on others.
		return fmt.Errorf("%w: %v was called on a request that was started before %s; start it again", ErrStale, waiting, g.crashSince())
	case errors.Is(r.err, errInterrupted):
		return calls.awaitCrash()
	}
	r.taken = true
	calls.requests--
	return r.err
}
