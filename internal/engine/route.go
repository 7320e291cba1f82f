package engine

import (
	"errors"
	"fmt"
	"runtime"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/transport"
)

// The kinds of frame.
const (
	// kindBasic is a batch of a phase. The detector counts it as one message.
	kindBasic uint8 = iota + 1
	kindToken
	kindAgreement
	kindCollective
	// kindTagged carries its epoch as Step, and the sender's step as Seq.
	kindTagged
	// kindTypeName lets a receiver name a type that it did not expect.
	kindTypeName
	// kindWatch asks for kindFinished, which follows a rank's last tagged message.
	kindWatch
	kindFinished
	kindDeadlockQuery
)

// deliver takes each frame that arrives, in the job's engine.
func (e *Engine) deliver(f *mesh.Frame) {
	switch {
	case f.Kind == kindTypeName:
		e.typeNames[f.Type] = string(f.Body)
		f.Release()
	case e.hasTeam(f.Team):
		e.route(f)
	default:
		f.Release()
	}
}

// hasTeam reports whether a frame's Team is this engine or one inside it, and not one that has ended.
func (e *Engine) hasTeam(id uint64) bool {
	return id == e.mesh.Context().Team || id == e.team.id || e.team.engine != nil && e.team.engine.hasTeam(id)
}

// routeDown passes a frame to the team, with the number that its sender has there.
func (e *Engine) routeDown(f *mesh.Frame) {
	e.poller.saw(f.From, e.steps.node.Step())
	if e.team.engine == nil {
		e.team.early = append(e.team.early, f)
	} else if f.From = e.team.Member(f.From); f.From >= 0 {
		e.team.engine.route(f)
	} else {
		f.Release()
	}
}

// route gives a frame to the part that it concerns.
func (e *Engine) route(f *mesh.Frame) {
	var err error
	switch {
	case f.Team != e.mesh.Context().Team:
		e.routeDown(f)
		return
	case f.Kind == kindTagged:
		e.poller.saw(f.From, f.Seq)
		e.Mailbox.Post(f)
		return
	case f.Group != 0:
		e.groups.route(f)
		return
	}
	switch f.Kind {
	case kindBasic, kindCollective:
		e.poller.saw(f.From, f.Step)
		e.steps.routeData(f)
		return
	case kindToken:
		err = e.steps.receiveToken(f)
	case kindAgreement:
		err = e.steps.receiveAgreement(f)
	case kindWatch:
		if e.Mail.peers[f.From].watching = true; e.steps.finished {
			e.Mail.signal(f.From, kindFinished)
		}
	case kindFinished:
		e.Mail.peers[f.From].finished = true
	case kindDeadlockQuery:
		err = e.deadlocks.receive(f)
	default:
		err = fmt.Errorf("unknown kind %d", f.Kind)
	}
	if err != nil {
		_ = e.Lifecycle.Fail(fmt.Errorf("bad frame from %s: %w", e.name.rank(f.From), err))
	}
	f.Release()
}

// urgent is the poller's, for the job and the teams inside it.
func (e *Engine) urgent(peer int) bool {
	team := e.team.engine
	return e.poller.urgent(peer) || team != nil && e.team.Member(peer) >= 0 && team.urgent(e.team.Member(peer))
}

// after runs f with the lock, on another goroutine. Its caller need not hold the lock.
func (e *Engine) after(delay time.Duration, f func()) {
	e.clock.AfterFunc(delay, func() {
		e.Mu.Lock()
		defer e.Mu.Unlock()
		f()
	})
}

// serveAgent handles the agent's messages from now on. The goroutine that reads them never
// waits for the lock, whose holder may itself be waiting for one, in Agent.pauseAt.
func (e *Engine) serveAgent() {
	e.Agent.serve(func(m control.ToRank) {
		switch crashed, query := m.Crashed, m.Query; {
		case m.Service != nil:
			e.Service.deliver(m.Service)
		case crashed != nil:
			e.after(0, func() { e.receiveCrashes(crashed) })
		case query != 0:
			e.after(0, func() { e.answer(query) })
		case m.Exit:
			e.Agent.leaving.Store(true)
			e.after(0, e.Lifecycle.release)
		}
	}, func() { e.after(0, e.Lifecycle.kill) })
	// A simulation asks for a status when it needs one.
	if e.Mu.simulation == nil {
		go e.sendHeartbeats()
	}
}

func (e *Engine) receiveCrashes(reported []int) {
	if e.Lifecycle.stage == released {
		return
	}
	if ranks := set.Of(reported...); e.steps.namesOthers(ranks) {
		e.learn(ranks)
	} else {
		_ = e.Lifecycle.Fail(fmt.Errorf("bad report from ftrun of %v: %w", reported, errImpossibleCrash))
	}
}

// learn tells the job of crashes, and each team inside it of its own.
func (e *Engine) learn(dead set.Set) {
	if len(dead) == 0 {
		return
	}
	e.steps.node.Crash(dead, &e.steps)
	if e.mesh.Wake(); e.team.engine != nil {
		e.team.engine.learn(e.team.among(dead))
	}
}

func (e *Engine) answer(query uint64) {
	// A token may lie unread while the rank is in its own code.
	e.mesh.PollBackground()
	status := e.status()
	status.Answers = query
	e.Agent.send(control.FromRank{Status: &status})
}

// sendHeartbeats runs without the lock. A heartbeat must go out even while another
// goroutine holds that for long, and then repeats the last status.
func (e *Engine) sendHeartbeats() {
	const attempts = 100
	status := control.Status{Active: true}
	e.Agent.everyHeartbeat(func() {
		for range attempts {
			if e.Mu.TryLock() {
				status = e.status()
				e.Mu.Unlock()
				break
			}
			runtime.Gosched()
		}
		e.Agent.send(control.FromRank{Status: &status})
	})
}

// linkGrace is how long a broken link waits for the crash report that nearly
// always explains it.
const linkGrace = 500 * time.Millisecond

func (e *Engine) linkBroken(peer int, cause error) {
	// The kernel reads and writes large buffers in place, and those of C may not be there.
	badMemory := errors.Is(cause, syscall.EFAULT)
	if badMemory {
		cause = fmt.Errorf("%w: a buffer is shorter than its count, or is not the program's memory: %w", ErrArgument, cause)
	}
	if _, short := errors.AsType[*transport.ShortageError](cause); short || badMemory {
		// The program may be in its own code for longer than its peers will wait.
		e.Agent.send(control.FromRank{Abort: e.crashes.abortFor(e.Lifecycle.Fail(cause))})
		return
	}
	e.after(linkGrace, func() {
		if e.Lifecycle.stage != released && !e.steps.node.Dead().Has(peer) {
			e.Agent.send(control.FromRank{LinkDown: &control.LinkDown{Peer: peer, Cause: cause.Error()}})
		}
	})
}
