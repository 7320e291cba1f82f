package engine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
)

// Everyone stands for all survivors as the receiver of a value.
const Everyone = -1

// A Collective runs the collective calls of a Group. Each takes one step or a few. In a step the
// ranks move data, and then agree on whether that worked. Once a step is bound to fail,
// transfers do nothing, so an algorithm need not check for errors between them.
type Collective struct {
	// core is that of the group.
	core
	group     *Group
	agreement agreement
	// background says that another goroutine may be using the mesh's one posted receive.
	background bool

	Codecs *Codecs
	// call is the one under way, and lost holds the ranks that take no part in it.
	call call
	lost set.Set
	// Place is this rank's among the Survivors, from 0 in the order of their ranks.
	Place, Survivors int
	// stopWaiting ends a wait to send.
	stopWaiting func() bool
	traffic     collectiveStep
	// Detours holds, for each call whose values were too long to be reduced along the
	// agreement's tree, how many more times it is not to try. All survivors have the same.
	Detours map[uint64]int
	// relays is the memory of what Route returns.
	relays [3]int
	progress
}

// progress is the state of one step.
type progress struct {
	// entered is set once the rank has entered the step. That is put off until it has
	// to wait, so that a rank which only sends votes once and not twice.
	entered bool
	// Gathering says that the rank waits only for its children in the agreement's tree.
	Gathering bool
	// Failed is set when data is missing. The verdict then says why.
	Failed bool
	// Piggyback is this rank's data for the verdict, and after the step the verdict's data.
	Piggyback []byte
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

var errOutOfStep = errors.New("it is not what the collective expects")

func newCollective(g *Group, a agreement, codecs *Codecs) Collective {
	stopWaiting := func() bool { return a.doomed() || g.life.Broken() }
	return Collective{core: g.core, group: g, agreement: a, Codecs: codecs, Detours: map[uint64]int{}, stopWaiting: stopWaiting}
}

// Enter begins a collective's blocking call, which Calls.Leave ends. root is nil if it has none.
func (c *Collective) Enter(method string, root *int, t *PayloadType) error {
	rootRank := Everyone
	if root != nil {
		if err := c.group.checkPeer("root", *root); err != nil {
			return err
		}
		rootRank = *root
	}
	name, hash := t.nameCall(method, rootRank)
	if err := c.group.enter(call{name: name}); err != nil {
		return err
	}
	c.begin(c.group.calls.current, hash)
	return nil
}

func (c *Collective) begin(call call, signature uint64) {
	// A smaller group makes no more steps once it has lost a rank.
	if c.call = call; c.group.whole() {
		c.lost = c.group.calls.Lost
	}
	c.Place, c.Survivors = c.lost.PlaceOutside(c.Rank), c.Size-len(c.lost)
	c.traffic.label, c.progress = mesh.Label{Kind: kindCollective, Type: signature}, progress{}
}

// Signature identifies the call under way by its method, root and type.
func (c *Collective) Signature() uint64 { return c.traffic.label.Type }

// At returns the survivor at a place.
func (c *Collective) At(place int) int { return c.lost.Outside(place) }

// Layout returns the agreement's tree. It is that of the survivors unless the step has Failed.
func (c *Collective) Layout() *topology.Layout { return c.agreement.layout() }

// Step runs one step, whose transfers move makes.
func (c *Collective) Step(move func()) (err error) {
	for _, ch := range c.traffic.channels {
		ch.sent, ch.received = 0, 0
	}
	c.agreement.open(&c.traffic)
	defer c.closeStep()
	// With a crash to agree on, the step cannot succeed.
	c.progress = progress{Failed: c.agreement.doomed()}
	switch move(); {
	case c.life.Broken():
	case c.Failed:
		c.enterStep()
	case !c.entered:
		c.agreement.begin(c.call, agree.Ready, c.Piggyback)
	default:
		c.agreement.ready(c.Piggyback)
	}
	c.Piggyback, err = c.agreement.awaitOutcome()
	return err
}

// enterStep enters the step without being ready.
func (c *Collective) enterStep() {
	switch {
	case c.entered:
	case c.Gathering && !c.Failed:
		c.agreement.begin(c.call, agree.Gathering, nil)
	default:
		c.agreement.begin(c.call, agree.Waiting, nil)
	}
	c.entered = true
}

func (c *Collective) closeStep() {
	for _, ch := range c.traffic.channels {
		ch.inbox.release()
	}
	if len(c.traffic.channels) > keptChannels {
		c.traffic.channels = nil
	}
	c.agreement.close()
}

// Abort fails the job.
func (c *Collective) Abort(err error) { c.Failed, _ = true, c.life.Fail(err) }

// Refuse fails the job for what a rank has sent.
func (c *Collective) Refuse(from int) {
	c.Abort(fmt.Errorf("bad frame from %s: %w", c.name.rank(from), errOutOfStep))
}

// Err returns the error of an Abort that followed the call's last step, if there was one.
func (c *Collective) Err() error { return c.life.check() }

// An Encoding is a value on its way, as Head and then Tail. A Long one travels in pieces.
type Encoding struct {
	Head, Tail []byte
	Long       bool
}

// Size is its length in bytes.
func (e Encoding) Size() int { return len(e.Head) + len(e.Tail) }

// Summary returns the encoding in a form that can be piggybacked: only its size if it is Long.
func (e Encoding) Summary() []byte {
	if e.Long {
		return binary.AppendUvarint(nil, uint64(e.Size())<<1|1)
	}
	b := make([]byte, 0, binary.MaxVarintLen32+e.Size())
	return append(append(binary.AppendUvarint(b, uint64(e.Size())<<1), e.Head...), e.Tail...)
}

// ReadSummary reads a rank's Summary from the start of b. longBytes is zero unless it was Long.
func (c *Collective) ReadSummary(from int, b []byte) (encoding []byte, longBytes uint64, rest []byte) {
	switch word, width := binary.Uvarint(b); {
	case width > 0 && word&1 == 1:
		return nil, word >> 1, b[width:]
	case width > 0 && word>>1 <= uint64(len(b)-width):
		return b[width:][:word>>1], 0, b[width:][word>>1:]
	}
	c.Refuse(from)
	return nil, 0, nil
}

// Send sends a value for Receive.
func (c *Collective) Send(to int, e Encoding) {
	if !e.Long {
		c.sendFrame(to, partWhole, 0, e.Head, e.Tail)
		return
	}
	c.sendFrame(to, partLong, uint64(e.Size()), nil, nil)
	c.SendLong(e, to)
}

// Receive passes a rank's next value to decode. If that is long, it returns its size instead,
// and ReceiveLong must follow.
func (c *Collective) Receive(from int, decode func(encoding []byte)) (size uint64, long bool) {
	f := c.nextFrame(from)
	if f == nil {
		return 0, false
	}
	defer f.Release()
	if f.Tag == partWhole {
		decode(f.Body)
	} else if f.Tag != partLong {
		c.Refuse(from)
	}
	return f.Seq, f.Tag == partLong
}

// SendLong sends a long encoding, each piece to all its receivers before the next.
func (c *Collective) SendLong(e Encoding, receivers ...int) {
	for _, part := range [][]byte{e.Head, e.Tail} {
		for piece := range slices.Chunk(part, c.Limits.PieceBytes) {
			for _, to := range receivers {
				c.sendBytes(to, piece)
			}
		}
	}
}

// ReceiveLong fills memory with a peer's pieces, and passes each on to the relays.
func (c *Collective) ReceiveLong(from int, memory []byte, relays ...int) {
	c.sendReceive(from, nil, memory, relays...)
}

// Route places this rank in a pipeline from origin along a binary tree of the survivors. The
// tree is the same for every origin, so it takes few links, and no rank has more than three relays.
func (c *Collective) Route(origin int) (source int, relays []int) {
	parent := func(place int) int { return (place - 1) / 2 }
	// The data comes from the child above the origin, or else from the parent.
	upstream := c.lost.PlaceOutside(origin)
	for upstream > c.Place && parent(upstream) != c.Place {
		upstream = parent(upstream)
	}
	if upstream < c.Place {
		upstream = parent(c.Place)
	}
	relays = c.relays[:0]
	for _, place := range [...]int{parent(c.Place), 2*c.Place + 1, 2*c.Place + 2} {
		if place != c.Place && place != upstream && place < c.Survivors {
			relays = append(relays, c.At(place))
		}
	}
	return c.At(upstream), relays
}

func (c *Collective) sendFrame(to int, part, seq uint64, head, tail []byte) {
	switch label := c.traffic.labelOf(part); {
	case c.Failed:
		return
	case c.Gathering && len(head)+len(tail) < c.Limits.BatchBytes:
		// The vote follows, and one write takes both.
		c.mesh.Send(to, label, seq, head, tail)
		c.mesh.AwaitRoom(to, c.stopWaiting)
	default:
		c.mesh.SendAndWait(to, label, seq, head, tail, c.stopWaiting)
	}
	c.Failed = c.stopWaiting()
}

// nextFrame returns nil once the step has failed.
func (c *Collective) nextFrame(from int) *mesh.Frame {
	inbox := &c.traffic.channel(from).inbox
	if !c.Failed && inbox.len() == 0 {
		c.enterStep()
		c.Failed = !c.agreement.awaitFrame(inbox)
	}
	if c.Failed {
		return nil
	}
	return inbox.pop()
}

// sendBytes sends data in pieces.
func (c *Collective) sendBytes(to int, data []byte) {
	for ch := c.traffic.channel(to); len(data) > 0 && !c.Failed; {
		piece := data[:min(len(data), c.Limits.PieceBytes)]
		c.sendFrame(to, partPiece, ch.sent, nil, piece)
		ch.sent, data = ch.sent+uint64(len(piece)), data[len(piece):]
	}
}

// sendReceive is ReceiveLong that also sends out to the peer. The receive is posted first,
// so that pieces which arrive while the send waits are read straight into memory.
func (c *Collective) sendReceive(peer int, out, memory []byte, relays ...int) {
	if !c.background {
		c.mesh.PostPieces(peer, c.traffic.labelOf(partPiece), c.traffic.channel(peer).received, memory)
		defer c.mesh.EndReceive(nil)
	}
	for c.sendBytes(peer, out); len(memory) > 0 && !c.Failed; {
		piece := c.receivePiece(peer, memory)
		for _, to := range relays {
			c.sendBytes(to, piece)
		}
		memory = memory[len(piece):]
	}
}

// receivePiece puts a peer's next piece at the start of memory, and returns it.
func (c *Collective) receivePiece(from int, memory []byte) []byte {
	f := c.nextFrame(from)
	if f == nil {
		return nil
	}
	defer f.Release()
	ch := c.traffic.channel(from)
	if f.Tag != partPiece || f.Seq != ch.received || len(f.Body) > len(memory) || len(f.Body) == 0 {
		c.Refuse(from)
		return nil
	}
	ch.received += uint64(len(f.Body))
	if &f.Body[0] != &memory[0] {
		copy(memory, f.Body)
	}
	return memory[:len(f.Body)]
}
