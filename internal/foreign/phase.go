package foreign

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/rank"
)

// A Run is some records of one size, side by side. A call from another language costs as much as
// many messages do, so the program's side collects them. On the wire a run begins with its size
// and its count, as big-endian 32-bit numbers.
type Run struct {
	// Peer is the destination, or the source.
	Peer        int
	Size, Count int
	Bytes       []byte
	// Messages is how many of the program's messages the records hold. Only a sender sets it.
	Messages int
}

const (
	runHeaderBytes = 8
	// runAlignment suits any type of C.
	runAlignment = 16
)

// A Handler handles a run that has arrived, which is aligned and which it may change. It returns
// how many of the program's messages that held.
type Handler func(Run) (messages int, err error)

// A Phase is a rank.Phase whose messages come and go in runs.
type Phase struct {
	engine  *engine.Engine
	phase   engine.Phase
	arrived arrivedRuns
	// inUse is set during Run and Poll. The engine's lock guards it.
	inUse bool
}

// ErrPhaseInUse is a Run during a Run or a Poll.
var ErrPhaseInUse = fmt.Errorf("%w: a phase was run while it was handling messages", rank.ErrBusy)

// NewPhase returns a phase. All ranks must give the same name to the format of its records.
func NewPhase(w *rank.World, format string) *Phase {
	p := &Phase{engine: engineOf(w)}
	p.engine.Mu.Enter()
	defer p.engine.Mu.Unlock()
	payload := engine.NewPayloadType(format, codec.DigestOf(format))
	p.phase = p.engine.NewPhase(&payload, (*engine.Handle)(w).CheckJob("a phase"), &p.arrived)
	return p
}

// Send opens the phase. A run without records only has its destination checked. Any error also makes
// Run fail.
func (p *Phase) Send(runs ...Run) error {
	e := p.engine
	e.Mu.Enter()
	defer e.Mu.Unlock()
	for _, r := range runs {
		if err := p.phase.CheckSend(r.Peer); err != nil {
			return err
		}
		if most := mesh.MaxMessageBytes - runHeaderBytes; len(r.Bytes) > most {
			return e.Lifecycle.Fail(fmt.Errorf("%w: a message of a phase takes %d bytes, and the limit is %d", rank.ErrTooLarge, len(r.Bytes), most))
		}
		if r.Count == 0 {
			continue
		}
		if r.Size < 0 || r.Count < 0 || r.Size*r.Count != len(r.Bytes) {
			return e.Lifecycle.Fail(fmt.Errorf("%w: a run is to have %d records of %d bytes, and has %d bytes", rank.ErrArgument, r.Count, r.Size, len(r.Bytes)))
		}
		var header [runHeaderBytes]byte
		binary.BigEndian.PutUint64(header[:], uint64(r.Size)<<32|uint64(r.Count))
		// The engine counts a run as one message.
		e.Observer.Counters.Sent += uint64(r.Messages) - 1
		if err := p.phase.Send(r.Peer, header[:], r.Bytes); err != nil {
			return err
		}
	}
	return nil
}

// Run is rank.Phase.Run. flush sends what the program's side has collected, and is called whenever
// the rank might go passive next.
func (p *Phase) Run(handle Handler, flush func() error) error {
	if err := flush(); err != nil {
		return err
	}
	p.engine.Mu.Enter()
	defer p.engine.Mu.Unlock()
	if p.inUse {
		return ErrPhaseInUse
	}
	p.inUse = true
	defer func() { p.inUse = false }()
	return p.phase.Run(func() error { return p.handleArrived(handle, flush) })
}

// Poll is rank.Handlers.Poll: it leaves it to Run to report a crash, and inside a handler it only sends.
func (p *Phase) Poll(handle Handler, flush func() error) error {
	if err := flush(); err != nil {
		return err
	}
	p.engine.Mu.Enter()
	defer p.engine.Mu.Unlock()
	defer p.engine.Mesh().Flush()
	if p.inUse {
		return nil
	}
	p.inUse = true
	defer func() { p.inUse = false }()
	return p.phase.PollWithoutEnding(func() error { return p.handleArrived(handle, flush) })
}

// Doomed reports whether the rank already knows that its open phase, or else its next, will fail.
func Doomed(w *rank.World) bool { return engineOf(w).Doomed() }

// InPhase reports whether the rank has one open, as it has while a pool runs tasks.
func InPhase(w *rank.World) bool { return engineOf(w).InPhase() }

// InUse reports whether a Run or a Poll is under way.
func (p *Phase) InUse() bool {
	p.engine.Mu.Enter()
	defer p.engine.Mu.Unlock()
	return p.inUse
}

// handleArrived is called without the lock.
func (p *Phase) handleArrived(handle Handler, flush func() error) (err error) {
	mu, handled := &p.engine.Mu, 0
	for _, r := range p.arrived.runs {
		var messages int
		if messages, err = handle(r); err != nil {
			break
		}
		handled += messages
	}
	mu.Enter()
	p.engine.Observer.Counters.Received += uint64(handled - p.arrived.counted)
	p.arrived.Discard()
	more := p.phase.HasArrivals()
	mu.Unlock()
	// While frames wait, the rank stays active, and their messages can fill the runs further.
	if err == nil && !more {
		err = flush()
	}
	return err
}

// arrivedRuns is the engine.Batch of a Phase.
type arrivedRuns struct {
	runs   []Run
	memory []byte
	// counted is how many messages the engine has taken them for.
	counted int
}

func (a *arrivedRuns) Pending() bool { return len(a.runs) > 0 }
func (a *arrivedRuns) Discard()      { a.runs = a.runs[:0] }

// Decode joins runs of one size that follow each other.
func (a *arrivedRuns) Decode(f *mesh.Frame) error {
	// A run's padding is shorter than two headers, and Go aligns a block of this size well enough.
	if most := len(f.Body) + min(f.Count, len(f.Body))*runHeaderBytes; most > cap(a.memory) {
		a.memory = slices.Grow([]byte(nil), most+most/4+8*runAlignment)
	}
	memory := a.memory[:0]
	a.runs, a.counted = a.runs[:0], f.Count
	rest, left := f.Body, f.Count
	for ; left > 0 && len(rest) >= runHeaderBytes; left-- {
		size, count := int(binary.BigEndian.Uint32(rest)), int(binary.BigEndian.Uint32(rest[4:]))
		if uint64(size)*uint64(count) > uint64(len(rest)-runHeaderBytes) {
			break
		}
		if len(a.runs) == 0 || a.runs[len(a.runs)-1].Size != size {
			memory = memory[:(len(memory)+runAlignment-1)&^(runAlignment-1)]
			a.runs = append(a.runs, Run{Peer: f.From, Size: size, Bytes: memory[len(memory):]})
		}
		last, records := &a.runs[len(a.runs)-1], rest[runHeaderBytes:][:size*count]
		memory = append(memory, records...)
		last.Bytes, last.Count = last.Bytes[:len(last.Bytes)+len(records)], last.Count+count
		rest = rest[runHeaderBytes+len(records):]
	}
	if left > 0 || len(rest) > 0 {
		a.Discard()
		return fmt.Errorf("bad frame from rank %d: a run of messages is malformed", f.From)
	}
	return nil
}
