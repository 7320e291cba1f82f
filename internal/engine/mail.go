package engine

import (
	"context"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine/mailbox"
	"github.com/ftrun/ftrun/internal/mesh"
)

// Mail sends and receives tagged messages.
type Mail struct {
	core
	calls *Calls

	// Codecs also serves phases.
	Codecs *Codecs
	// stopWaiting ends a wait to send. It is bound once, so that waits allocate nothing.
	stopWaiting func() bool
	peers       []peer
	// consumed is set if a message was received since TryReceive last read.
	consumed bool
}

type peer struct {
	finished bool
	// watched says that we asked to hear when the peer finishes, and watching that
	// it asked us.
	watched, watching bool
}

// CheckSend comes before a message is encoded for Send. Here and below, ranks have their numbers in g.
func (m *Mail) CheckSend(g *Group, to, tag int) error {
	if err := m.usable(); err != nil {
		return err
	}
	if err := g.checkPeer("destination", to); err != nil && (!g.whole() || !m.calls.Lost.Has(to) || !m.calls.scope.absorbing(to)) {
		return err
	}
	if err := g.checkFresh("Send"); err != nil && !slices.ContainsFunc(m.calls.Lost.Minus(g.known), m.calls.scope.absorbing) {
		return err
	}
	if tag < 0 {
		return fmt.Errorf("%w: tag %d is negative", ErrArgument, tag)
	}
	return nil
}

// Send sends a message that is encoded as head and tail. stable says that tail is the
// caller's memory. Otherwise it may be the codec's, which another goroutine could use
// during a wait, and so it is always copied.
func (m *Mail) Send(g *Group, to, tag int, t *PayloadType, head, tail []byte, stable bool) error {
	m.observer.TaggedSent++
	t.Label = m.label(tag, t)
	if room := g.mesh.Extend(to, &t.Label, len(head)+len(tail)); room != nil {
		copy(room[copy(room, head):], tail)
		return nil
	}
	if peer := g.mesh.WholeRank(to); !t.named[peer] {
		t.named[peer] = true
		g.mesh.Send(to, mesh.Label{Kind: kindTypeName, Type: t.fingerprint}, 0, []byte(t.name), nil)
	}
	// The first message after a wait is likely an answer, so it does not wait for a batch.
	atOnce, step := m.calls.waited, m.steps.node.Step()
	switch m.calls.waited = false; {
	case stable && len(tail) >= m.Limits.BatchBytes:
		g.mesh.SendAndWait(to, t.Label, step, head, tail, m.stopWaiting)
		return m.life.usable()
	case atOnce:
		g.mesh.SendNow(to, t.Label, step, head, tail)
	default:
		g.mesh.Send(to, t.Label, step, head, tail)
	}
	g.mesh.AwaitRoom(to, m.stopWaiting)
	return m.life.usable()
}

func (m *Mail) label(tag int, t *PayloadType) mesh.Label {
	return mesh.Label{Kind: kindTagged, Step: m.box.Epoch(), Tag: uint64(tag), Type: t.fingerprint}
}

// EnterReceive begins the blocking call of a receive, which Calls.Leave ends.
func (m *Mail) EnterReceive(g *Group, name string, from, tag int) error {
	if tag < mailbox.Any {
		return fmt.Errorf("%w: tag %d is negative", ErrArgument, tag)
	}
	source := from
	if from != mailbox.Any {
		if err := g.checkPeer("source", from); err != nil {
			return err
		}
		source = g.mesh.WholeRank(from)
	}
	return g.enter(call{name: name, receive: true, from: from, tag: tag, source: source})
}

func (m *Mail) find(g *Group, from, tag int) *mailbox.Batch {
	return m.box.Find(g.ID(), g.JobRank(from), tag)
}

// Receive returns the oldest batch that matches. If it has to wait, it posts memory, which may
// be nil, for a large message of type t. inPlace says that the message went straight there.
func (m *Mail) Receive(ctx context.Context, g *Group, from, tag int, t *PayloadType, memory []byte) (b *mailbox.Batch, inPlace bool, err error) {
	if b = m.find(g, from, tag); b != nil && !m.steps.decided {
		return b, false, nil
	}
	if memory == nil || from == mailbox.Any || tag == mailbox.Any {
		b, err = m.Await(ctx, g, from, tag)
		return b, false, err
	}
	g.mesh.PostReceive(from, m.label(tag, t), codec.LargeHeadBytes, memory)
	var large *mesh.Frame
	if b, err = m.Await(ctx, g, from, tag); err == nil && len(b.Body) >= codec.LargeHeadBytes+codec.LargeBytes {
		large = b.Frame
	}
	return b, m.mesh.EndReceive(large), err
}

// Await blocks until a batch matches, or the receive fails.
func (m *Mail) Await(ctx context.Context, g *Group, from, tag int) (b *mailbox.Batch, err error) {
	if ctx.Done() != nil {
		defer m.life.wakeOn(ctx)()
	}
	m.mesh.FlushTo(m.Rank)
	broken := m.calls.await(func() bool {
		if b, err = m.match(g, from, tag); b == nil && err == nil {
			if err = ctx.Err(); err == nil {
				err = m.checkUnfinished(g, from)
			}
		}
		return b != nil || err != nil
	})
	if broken != nil {
		return nil, broken
	}
	return b, err
}

// TryReceive is Await that does not wait, and may return neither a batch nor an error.
func (m *Mail) TryReceive(g *Group, from, tag int) (*mailbox.Batch, error) {
	if m.find(g, from, tag) == nil {
		// A look for one tag between receives of another must not read ahead
		// without end.
		if m.mesh.Flush(); !m.consumed || !m.mesh.Full() {
			m.mesh.Poll()
		}
		m.consumed = false
	}
	b, err := m.match(g, from, tag)
	if b == nil && err == nil && g.Size-len(g.Lost()) > 1 {
		err = m.checkUnfinished(g, from)
	}
	return b, err
}

// match returns the crash or the batch that ends a receive, or neither.
func (m *Mail) match(g *Group, from, tag int) (*mailbox.Batch, error) {
	if !m.steps.decided {
		if b := m.find(g, from, tag); b != nil {
			return b, nil
		}
		m.steps.node.Interrupt(m.steps)
	}
	if m.steps.decided {
		return nil, m.calls.takeOutcome()
	}
	return nil, nil
}

// checkUnfinished fails if no rank is left to send what a receive waits for.
// Otherwise it makes sure to hear when one that still could has finished.
func (m *Mail) checkUnfinished(g *Group, from int) error {
	if from == g.Rank || m.steps.doomed() {
		return nil
	}
	first, candidates := from, 1
	if from == mailbox.Any {
		first, candidates = g.Rank+1, g.Size-1
	}
	for i := range candidates {
		sender := g.JobRank((first + i) % g.Size)
		if p := &m.peers[sender]; !p.finished && !m.calls.Lost.Has(sender) {
			if !p.watched {
				p.watched = true
				m.signal(sender, kindWatch)
			}
			return nil
		}
	}
	if from == mailbox.Any {
		return fmt.Errorf("%w: no other rank is left to send a message for %v", ErrFinished, m.calls.current)
	}
	return fmt.Errorf("%w: %s returned without sending a message for %v", ErrFinished, g.name.rank(from), m.calls.current)
}

// Consume accounts for one received message of a batch.
func (m *Mail) Consume(b *mailbox.Batch) {
	m.observer.Counters.Received++
	m.consumed = true
	m.box.Consume(b)
}

func (m *Mail) signal(to int, kind uint8) { m.mesh.SendNow(to, mesh.Label{Kind: kind}, 0, nil, nil) }

// close sends the last messages, and tells the ranks that watch this one that no more follow.
func (m *Mail) close() {
	m.mesh.Flush()
	m.box.Close()
	for rank, p := range m.peers {
		if p.watching {
			m.signal(rank, kindFinished)
		}
	}
}
