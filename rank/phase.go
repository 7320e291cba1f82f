package rank

import (
	"cmp"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/mesh"
)

// A Phase is a stretch of the job in which ranks exchange messages of type T
// until none has anything left to do. Every survivor takes part, with a Phase of
// its own.
//
// A rank starts active. It is passive exactly while it waits in Run with nothing
// to deliver and no Hold. The phase ends when all are passive and no message is
// on its way. Messages from one rank to another arrive in order.
type Phase[T any] struct {
	phase engine.Phase
	w     *World
	flat  bool
	batch batch[T]
}

// A batch is the engine.Batch of a Phase.
type batch[T any] struct {
	payload *payload[T]
	// values[next:] are decoded and not yet handled.
	values     []T
	next, from int
}

func (b *batch[T]) Pending() bool { return b.next < len(b.values) }
func (b *batch[T]) Discard()      { b.next = len(b.values) }

func (b *batch[T]) Decode(f *mesh.Frame) (err error) {
	b.from, b.next = f.From, 0
	if b.values, err = b.payload.DecodeAll(f.Body, f.Count, b.values); err != nil {
		return b.payload.undecodable(f.From, err)
	}
	return nil
}

func (b *batch[T]) handleEach(handle func(from int, v T) error) error {
	for b.next < len(b.values) {
		b.next++
		if err := handle(b.from, b.values[b.next-1]); err != nil {
			return err
		}
	}
	return nil
}

// NewPhase returns a phase. It opens at its first Send, Poll, Hold or Run, and
// the rank must then call Run before any other blocking call.
func NewPhase[T any](w *World) *Phase[T] {
	e := w.lock()
	defer e.Mu.Unlock()
	p := &Phase[T]{w: w}
	var t *engine.PayloadType
	payload, err := payloadOf[T](e.Mail.Codecs)
	if err = cmp.Or(w.handle().CheckJob("NewPhase"), err); err == nil {
		t, p.flat, p.batch.payload = &payload.PayloadType, payload.Flat, payload
	}
	p.phase = e.NewPhase(t, err, &p.batch)
	return p
}

// Send sends a copy of v to a rank, which may be this one. It blocks only while
// the receiver is far behind. A message to a rank that has just crashed is
// dropped, and Run then reports the crash.
//
// A refused message also makes Run fail, and with it the job, so the error needs
// no check of its own.
func (p *Phase[T]) Send(to int, v T) error {
	if p.flat {
		e := p.w.engine()
		e.Mu.AwaitTurn()
		e.Mu.Lock()
		if room := e.Mesh().Extend(to, &p.phase.Label, int(unsafe.Sizeof(v))); room != nil {
			*(*T)(unsafe.Pointer(unsafe.SliceData(room))) = v
			e.Observer.Counters.Sent++
			e.Mu.Unlock()
			return nil
		}
		e.Mu.Unlock()
	}
	return p.encodeAndSend(to, v)
}

func (p *Phase[T]) encodeAndSend(to int, v T) error {
	e := p.w.lock()
	defer e.Mu.Unlock()
	if err := p.phase.CheckSend(to); err != nil {
		return err
	}
	head, tail, err := p.batch.payload.encode(v)
	if err != nil {
		return e.Lifecycle.Fail(err)
	}
	return p.phase.Send(to, head, tail)
}

// Run calls handle for each message, and returns when the whole job is quiet. The
// handler may send. If ranks crashed, Run returns a *CrashError once the
// survivors are quiet, and what the lost ranks sent may be missing.
//
// The phase is cut short, holds or not, if some survivor is in another call when
// the job learns of a crash, or has just been in a receive. Messages between
// survivors may then be missing too, and the error's CutShort says so.
//
// An error from handle comes straight back, and the job cannot go on: return it.
func (p *Phase[T]) Run(handle func(from int, v T) error) error {
	e := p.w.lock()
	defer e.Mu.Unlock()
	return p.phase.Run(func() error { return p.batch.handleEach(handle) })
}

// RunBatches is Run with a handler that takes many messages from one rank at a
// time. It must not keep the slice.
func (p *Phase[T]) RunBatches(handle func(from int, batch []T) error) error {
	e := p.w.lock()
	defer e.Mu.Unlock()
	return p.phase.Run(func() error {
		// A Poll inside the handler must not decode over these values.
		b, values, next := &p.batch, p.batch.values, p.batch.next
		b.values, b.next = nil, 0
		err := handle(b.from, values[next:])
		if b.values == nil {
			b.values = values[:0]
		}
		return err
	})
}

// Poll calls handle for the messages that have arrived, and does not wait for
// more. An active rank uses it to stay responsive, before Run or inside a handler.
// Call it only from the goroutine that calls Run, or from another while that one
// is inside a handler and does not poll.
//
// If the phase was cut short, Poll ends it and returns what Run would have. Every
// later call on the phase returns that same error.
func (p *Phase[T]) Poll(handle func(from int, v T) error) error {
	e := p.w.lock()
	defer e.Mu.Unlock()
	return p.phase.Poll(func() error { return p.batch.handleEach(handle) })
}

// Hold keeps this rank active, and so the phase open, until release is called.
// Take it before Run or inside a handler, for a goroutine that will send later.
func (p *Phase[T]) Hold() (release func()) {
	e := p.w.lock()
	defer e.Mu.Unlock()
	return p.phase.Hold()
}

// Doomed reports whether this rank already knows that Run will fail, as it does
// after a crash. A program that will redo the work anyway can stop early, and one
// that stays active until another rank answers must.
func (p *Phase[T]) Doomed() bool {
	e := p.w.lock()
	defer e.Mu.Unlock()
	return p.phase.Doomed()
}

// PhaseStats is one rank's account of a phase.
type PhaseStats struct {
	// Sent and Received count messages.
	Sent, Received uint64
	// TokenHops counts the tokens that this rank sent, and TokenBytes their size
	// without the header of their frames.
	TokenHops, TokenBytes uint64
	// LastPassive is when the rank last ran out of work, and Ended when it learned
	// that the phase was over. Announced is when it detected that itself, and zero
	// on the other ranks.
	LastPassive, Announced, Ended time.Time
}

// Stats returns this rank's figures so far.
func (p *Phase[T]) Stats() PhaseStats {
	e := p.w.lock()
	defer e.Mu.Unlock()
	return PhaseStats(p.phase.Stats())
}
