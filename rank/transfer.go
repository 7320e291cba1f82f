package rank

import (
	"errors"
	"fmt"

	"github.com/ftrun/ftrun/internal/mesh"
)

// A collective is the part of a collective call that does not depend on its type.
// It takes one step or a few. In each the ranks move data, and then agree on
// whether that worked. Once a step is bound to fail, transfers do nothing.
type collective struct {
	w *World
	// place is this rank's among the survivors.
	place, survivors int
	// label lacks its Tag, which is a frame's part.
	label mesh.Label
	// pointless ends a wait to send.
	pointless func() bool
	// channels holds the step's traffic. Those of small steps are used again.
	channels map[int]*channel
	progress
}

// progress is the state of one step.
type progress struct {
	// entered is set once the rank has entered the step. That is put off until it has
	// to wait, so that a rank which only sends votes once and not twice.
	entered bool
	// gathering says that the rank waits only for its children in the tree.
	gathering bool
	// failed is set when data is missing. The verdict then says why.
	failed bool
	// ride is this rank's data for the verdict, and then the verdict's data.
	ride []byte
}

// A channel is a step's traffic with one peer. The pieces in each direction count
// their bytes, so that a piece can be read straight into its place.
type channel struct {
	inbox          frameQueue
	sent, received uint64
}

// The parts that a frame can play.
const (
	// partWhole is a value's whole encoding.
	partWhole = iota
	// partLong says, in Seq, how many bytes of a value follow in pieces.
	partLong
	partPiece
	// partGo lets the peer send.
	partGo
)

// keptChannels is enough for a rank's neighbours in the tree.
const keptChannels = 16

var errOutOfStep = errors.New("it is not what the collective expects")

// begin readies the rank's one collective for a call.
func (c *collective) begin(w *World, name callIdentity) *collective {
	if c.w == nil {
		c.w, c.pointless = w, func() bool { return w.steps.doomed() || w.life.broken() }
	}
	c.place, c.survivors = w.roster.placeOf(w.rank), w.roster.survivors()
	c.label, c.progress = mesh.Label{Kind: kindCollective, Type: name.hash}, progress{}
	return c
}

// step runs one step, whose data move does.
func (c *collective) step(move func()) (err error) {
	w, s := c.w, &c.w.steps
	// With a crash to agree on, the step cannot succeed.
	c.label.Step, c.progress = s.node.Step(), progress{failed: s.doomed()}
	for _, ch := range c.channels {
		ch.sent, ch.received = 0, 0
	}
	// After a verdict the step number has moved on, and its frames are for the call
	// that follows this one.
	if !s.decided {
		s.open = c
		defer c.close()
		s.routeEarly()
	}
	switch move(); {
	case w.life.broken():
	case c.failed:
		c.enter()
	case !c.entered:
		s.node.BeginWith(w.call.name, c.ride, s)
	case !s.decided:
		s.node.ReadyWith(c.ride, s)
	}
	c.ride, err = w.awaitOutcome()
	return err
}

// enter enters the step without being ready.
func (c *collective) enter() {
	switch s := &c.w.steps; {
	case c.entered:
	case c.gathering && !c.failed:
		s.node.BeginGathering(c.w.call.name, s)
	default:
		s.node.BeginCollective(c.w.call.name, false, s)
	}
	c.entered = true
}

func (c *collective) close() {
	for _, ch := range c.channels {
		ch.inbox.release()
	}
	if len(c.channels) > keptChannels {
		c.channels = nil
	}
	c.w.steps.open = nil
}

// abort fails the job.
func (c *collective) abort(err error) { c.failed, _ = true, c.w.fail(err) }

func (c *collective) refuse(from int) {
	c.abort(fmt.Errorf("bad frame from rank %d: %w", from, errOutOfStep))
}

func (c *collective) channel(peer int) *channel {
	ch := c.channels[peer]
	if ch == nil {
		if c.channels == nil {
			c.channels = map[int]*channel{}
		}
		ch = new(channel)
		c.channels[peer] = ch
	}
	return ch
}

func (c *collective) labelOf(part uint64) mesh.Label {
	label := c.label
	label.Tag = part
	return label
}

func (c *collective) take(f *mesh.Frame) bool {
	ours := f.Label == c.labelOf(f.Tag)
	if ours {
		c.channel(f.From).inbox.push(f)
	}
	return ours
}

func (c *collective) sendFrame(to int, part, seq uint64, head, tail []byte) {
	switch {
	case c.failed:
		return
	case c.gathering && len(head)+len(tail) < c.w.limits.BatchBytes:
		// The vote follows, and one write takes both.
		c.w.mesh.Send(to, c.labelOf(part), seq, head, tail)
		c.w.mesh.AwaitRoom(to, c.pointless)
	default:
		c.w.mesh.SendAndWait(to, c.labelOf(part), seq, head, tail, c.pointless)
	}
	c.failed = c.pointless()
}

// nextFrame returns nil once the step has failed.
func (c *collective) nextFrame(from int) *mesh.Frame {
	w, inbox := c.w, &c.channel(from).inbox
	if !c.failed && inbox.len() == 0 {
		c.enter()
		c.failed = w.await(func() bool { return inbox.len() > 0 || w.steps.decided }) != nil || w.steps.decided
	}
	if c.failed {
		return nil
	}
	return inbox.pop()
}

// sendBytes sends data in pieces.
func (c *collective) sendBytes(to int, data []byte) {
	for ch := c.channel(to); len(data) > 0 && !c.failed; {
		piece := data[:min(len(data), c.w.limits.PieceBytes)]
		c.sendFrame(to, partPiece, ch.sent, nil, piece)
		ch.sent, data = ch.sent+uint64(len(piece)), data[len(piece):]
	}
}

// expectBytes lets a peer's next pieces be read straight into memory, until EndReceive.
func (c *collective) expectBytes(from int, memory []byte) {
	c.w.mesh.PostPieces(from, c.labelOf(partPiece), c.channel(from).received, memory)
}

// receivePiece puts a peer's next piece at the start of memory, and returns it.
func (c *collective) receivePiece(from int, memory []byte) []byte {
	f := c.nextFrame(from)
	if f == nil {
		return nil
	}
	defer f.Release()
	ch := c.channel(from)
	if f.Tag != partPiece || f.Seq != ch.received || len(f.Body) > len(memory) || len(f.Body) == 0 {
		c.refuse(from)
		return nil
	}
	ch.received += uint64(len(f.Body))
	if &f.Body[0] != &memory[0] {
		copy(memory, f.Body)
	}
	return memory[:len(f.Body)]
}

// receiveBytes fills memory with a peer's pieces, and passes each on to the relays.
func (c *collective) receiveBytes(from int, memory []byte, relays ...int) {
	c.expectBytes(from, memory)
	defer c.w.mesh.EndReceive(nil)
	for len(memory) > 0 && !c.failed {
		piece := c.receivePiece(from, memory)
		for _, to := range relays {
			c.sendBytes(to, piece)
		}
		memory = memory[len(piece):]
	}
}
