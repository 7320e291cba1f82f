package programs

import (
	"context"
	"errors"
	"time"

	"github.com/ftrun/ftrun/internal/rig/programs/oracle"
	"github.com/ftrun/ftrun/rank"
)

func (a action) receives() bool {
	return a.verb != send && a.verb != sendAside && a.verb != nap && a.verb != flush && a.verb != discard
}

// act does the rank's actions, up to a crash or the end of its context.
func (p *player) act(actions []action) (err error) {
	for _, a := range actions {
		if a.rank != p.self {
			continue
		}
		switch a.verb {
		case send:
			err = p.send(a)
		case sendAside:
			p.aside(func() { _ = p.send(a) }) // the rank's next call has the same error
		case recv, recvInto, tryRecv, probe:
			err = p.receiveUntilGot(a)
		case vainRecv, vainTryRecv:
			_, err = p.receive(a)
		case sweep:
			err = p.sweep()
		case nap:
			p.nap(a.pause)
		case flush:
			p.w.Flush()
		case discard:
			p.discard()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *player) discard() {
	p.w.DiscardStale()
	p.log("DiscardStale")
	p.count("stale messages are discarded", p.job.Discard(p.self) > 0)
}

func (p *player) send(a action) error {
	f := formOf(a.tag)
	for i := range uint64(a.count) {
		if i > 0 && a.pause > 0 {
			p.nap(a.pause)
		}
		lost, ended := p.job.IsLost(p.self, a.peer), p.ctx.Err() != nil
		m := p.job.Send(oracle.Message{ID: a.id + i, From: p.self, To: a.peer, Tag: a.tag, Length: f.fit(a.length)})
		words := oracle.Value(m.ID, m.Length)
		err := f.send(p.w, m.To, m.Tag, words)
		p.job.Sent(m)
		if oracle.Wipe(words); p.transcript != nil {
			p.log("Send %+v: %v", *m, err)
		}
		switch {
		case errors.Is(err, errCancelled):
			p.count("an ended context ends a Send", !ended)
			return err
		case errors.Is(err, rank.ErrLost) && p.job.IsLost(p.self, a.peer):
			p.count("a send to a lost rank", true)
			return nil
		case errors.Is(err, rank.ErrLost) && p.blocked:
			// The call that names the crash may be on its way back.
			p.rechecks = append(p.rechecks, func() error {
				if p.job.IsLost(p.self, a.peer) {
					return nil
				}
				return errors.Join(errors.New("broken: Send fails only if its destination is lost"), err)
			})
			return nil
		}
		p.require(err == nil && !lost, "Send fails if and only if its destination is lost", err)
	}
	return nil
}

// receiveUntilGot receives whatever a matches, until it has a's message or that
// cannot come.
func (p *player) receiveUntilGot(a action) error {
	if p.job.IsLost(p.self, a.peer) {
		a.anySource = false
	}
	for tries := 0; !p.got[a.id]; {
		switch result, err := p.receive(a); {
		case err != nil || result == hopeless:
			return err
		case result == missed && a.verb == tryRecv:
			tries++
			p.nap(50 * time.Microsecond << min(2*tries, 16))
		case result == missed:
			a.pause *= 4
		}
	}
	return nil
}

// sweep receives all that the rank is owed.
func (p *player) sweep() error {
	for {
		m := p.job.Due(p.self, oracle.Filter{From: oracle.Any, Tag: oracle.Any})
		if m == nil {
			return nil
		}
		if _, err := p.receive(action{verb: recv, peer: m.From, tag: m.Tag}); err != nil {
			return err
		}
	}
}

// drain follows the last round. It shows that no message was lost, and on one rank
// that there is none too many.
func (p *player) drain() error {
	for {
		result, err := hopeless, p.sweep()
		if err == nil && p.self == p.last {
			result, err = p.receive(action{verb: probe, anySource: true, anyTag: true})
		}
		if !rank.IsCrash(err) && (err != nil || result == hopeless) {
			return err
		}
	}
}

type receipt int

const (
	received receipt = iota
	// missed may be tried again, and hopeless may not.
	missed
	hopeless
)

// errNothing stands for a TryRecv that found no message.
var errNothing = errors.New("no message")

// receive makes one try, and judges it. Its error ends the round.
func (p *player) receive(a action) (receipt, error) {
	asked, ctx := rank.Envelope{From: a.peer, Tag: a.tag}, context.Background()
	if a.anySource {
		asked.From = rank.AnySource
	}
	if a.anyTag {
		asked.Tag = rank.AnyTag
	}
	if a.pause > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, a.pause)
		defer cancel()
	}
	if !a.anySource && p.job.IsLost(p.self, a.peer) {
		_, err := rank.Probe(ctx, p.w, asked.From, asked.Tag)
		p.require(errors.Is(err, rank.ErrLost), "a lost source gives ErrLost", err)
		return hopeless, nil
	}
	words, shown, err := formOf(a.tag).receive(ctx, p, a, asked)
	switch {
	case errors.Is(err, rank.ErrType) || (err == nil && a.verb == probe):
		p.must(p.job.Probe(p.self, oracle.Filter(asked), oracle.Filter(shown)))
		p.require(err == nil || shown.Tag%len(forms) != a.tag%len(forms), "ErrType needs a message of another type", err)
		p.count("a message of another type", err != nil)
		return p.receive(action{verb: recv, peer: shown.From, tag: shown.Tag})
	case err == nil:
		p.must(p.job.Receive(p.self, oracle.Filter(asked), oracle.Filter(shown), words))
		p.got[words[0]] = true
		p.count("a message by wildcard", a.anySource || a.anyTag)
		oracle.Wipe(words)
		return received, nil
	case errors.Is(err, errNothing):
		return missed, nil
	case errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil:
		p.count("a receive's context ends", true)
		return missed, nil
	case errors.Is(err, rank.ErrFinished):
		p.must(p.job.Finished(p.self, oracle.Filter(asked)))
		p.count("a source has finished", !a.anySource)
		if a.anySource && a.peer == p.self && a.id != 0 {
			// The rank's own goroutine has yet to send it.
			a.anySource = false
			return p.receive(a)
		}
		return hopeless, nil
	}
	p.require(rank.IsCrash(err) || errors.Is(err, errCancelled), "a receive fails only for a reason", err)
	return hopeless, err
}

func (s shape[T]) receive(ctx context.Context, p *player, a action, asked rank.Envelope) (words []uint64, shown rank.Envelope, err error) {
	var v T
	var guard oracle.Guard
	slice, guarded := any(&v).(*[]uint64)
	if guarded = guarded && a.verb != recv && a.verb != probe; guarded {
		guard = oracle.NewGuard(a.length/2, a.length)
		*slice = guard.Room
	}
	err = p.blocking(string(a.verb), func() (err error) {
		found := true
		switch a.verb { //nolint:exhaustive // the other verbs do not receive
		case recv:
			v, shown, err = rank.Recv[T](ctx, p.w, asked.From, asked.Tag)
		case probe:
			shown, err = rank.Probe(ctx, p.w, asked.From, asked.Tag)
		case tryRecv, vainTryRecv:
			shown, found, err = rank.TryRecv(p.w, asked.From, asked.Tag, &v)
		default:
			shown, err = rank.RecvInto(ctx, p.w, asked.From, asked.Tag, &v)
		}
		if err == nil && !found {
			return errNothing
		}
		return err
	})
	if words = s.unwrap(v); !guarded {
		return words, shown, err
	}
	large := a.verb == recvInto && !a.anySource && !a.anyTag && a.length >= largeWords
	if err == nil {
		p.must(guard.Filled(words))
		p.count("a large message in the caller's memory", large && len(words) >= largeWords && len(words) <= a.length)
	} else {
		p.must(guard.Spared(0))
		p.require(len(words) == len(guard.Room), "a failed receive changes nothing", err)
		p.count("a failed receive of a large message", large && p.job.Due(p.self, oracle.Filter(asked)) != nil)
	}
	// The caller wipes the message.
	p.rechecks = append(p.rechecks, func() error { return guard.Spared(0) })
	return words, shown, err
}
