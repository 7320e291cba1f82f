package rank

import (
	"errors"
	"fmt"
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
)

// route takes each frame that arrives.
func (w *World) route(f *mesh.Frame) {
	var err error
	switch f.Kind {
	case kindBasic, kindCollective:
		w.steps.server.saw(f.From, f.Step)
		w.steps.routeData(f)
		return
	case kindTagged:
		w.steps.server.saw(f.From, f.Seq)
		w.mail.Post(f)
		return
	case kindToken:
		err = w.steps.receiveToken(f)
	case kindAgreement:
		err = w.steps.receiveAgreement(f)
	case kindTypeName:
		w.payloads.learnName(f.Type, string(f.Body))
	case kindWatch:
		if w.roster.peers[f.From].watching = true; w.life.stage == returned {
			w.signal(f.From, kindFinished)
		}
	case kindFinished:
		w.roster.peers[f.From].finished = true
	default:
		err = fmt.Errorf("unknown kind %d", f.Kind)
	}
	if err != nil {
		_ = w.fail(fmt.Errorf("bad frame from rank %d: %w", f.From, err))
	}
	f.Release()
}

func (w *World) signal(to int, kind uint8) { w.mesh.SendNow(to, mesh.Label{Kind: kind}, 0, nil, nil) }

// crashed takes a report from the agent.
func (w *World) crashed(reported []int) {
	if w.life.stage == released {
		return
	}
	if err := w.steps.receiveCrashes(set.Of(reported...)); err != nil {
		_ = w.fail(fmt.Errorf("bad report from ftrun of %v: %w", reported, err))
	}
}

// linkGrace is how long a broken link waits for the crash report that nearly
// always explains it.
const linkGrace = 500 * time.Millisecond

func (w *World) linkBroken(peer int, cause error) {
	if _, short := errors.AsType[*transport.ShortageError](cause); short {
		// The program may be in its own code for longer than its peers will wait.
		w.agent.send(control.FromRank{Abort: abortFor(w.fail(cause))})
		return
	}
	w.clock.AfterFunc(linkGrace, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.life.stage != released && !w.steps.node.Dead().Has(peer) {
			w.agent.send(control.FromRank{LinkDown: &control.LinkDown{Peer: peer, Cause: cause.Error()}})
		}
	})
}
