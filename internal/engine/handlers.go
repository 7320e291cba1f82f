package engine

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/mesh"
)

// A Handler decodes and handles a run of count messages. It is called without the lock.
type Handler func(from int, body []byte, count int) error

// Handlers is the part of a rank.Handlers that does not depend on types. It runs one Phase
// after another, whose messages are the batches of an Outbox. One goroutine uses it, and its
// exported methods take the lock themselves.
type Handlers struct {
	Outbox Outbox
	engine *Engine
	// phase is the open one, or the next. It is nil until that is needed.
	phase *Phase
	last  PhaseStats

	handlers []Handler
	// names are those of the handlers' types, and fingerprint covers them all. So does payload, which
	// is nil until it is needed. refused is why some handler can never be used.
	names       []string
	fingerprint uint64
	payload     *PayloadType
	refused     error
}

// NewHandlers returns a set with no handler.
func (e *Engine) NewHandlers() *Handlers {
	return &Handlers{engine: e, Outbox: Outbox{
		overdue: e.NewAlarm(e.Limits.FlushDelay), batches: make([]outgoing, e.Size), batchBytes: e.Limits.BatchBytes,
	}}
}

// Add returns the number of a new handler, for the type with that name and fingerprint.
func (h *Handlers) Add(name string, fingerprint uint64, handler Handler) uint32 {
	if h.phase != nil {
		_ = h.Fail(fmt.Errorf("%w: the handler of %s was added while its phase was open; add all handlers before the first send", ErrBusy, name))
	}
	h.handlers, h.payload = append(h.handlers, handler), nil
	h.names, h.fingerprint = append(h.names, name), codec.DigestOf([2]uint64{h.fingerprint, fingerprint})
	return uint32(len(h.handlers) - 1)
}

// Refuse makes every phase from now on fail, since a handler cannot be added.
func (h *Handlers) Refuse(err error) {
	if h.refused = cmp.Or(h.refused, err); h.phase != nil {
		_ = h.Fail(err)
	}
}

// Fail is Lifecycle.Fail.
func (h *Handlers) Fail(err error) error {
	h.engine.Mu.Enter()
	defer h.engine.Mu.Unlock()
	return h.engine.Lifecycle.Fail(err)
}

// mostNames keeps the name of the call short, which travels in every vote.
const mostNames = 4

func (h *Handlers) current() *Phase {
	if h.payload == nil {
		name := strings.Join(h.names[:min(len(h.names), mostNames)], ", ")
		if more := len(h.names) - mostNames; more > 0 {
			name = fmt.Sprintf("%s and %d more", name, more)
		}
		h.payload = new(NewPayloadType(name, h.fingerprint))
	}
	if h.phase == nil {
		h.phase = new(h.engine.NewPhase(h.payload, h.refused, nil))
		h.phase.method = "Handlers"
	}
	return h.phase
}

// Send adds a message that is encoded as head and tail. It takes the lock only to begin a
// batch, and to send one.
func (h *Handlers) Send(to int, handler uint32, head, tail []byte) error {
	if held, size := h.Outbox.held(to), len(head)+len(tail); held == 0 || held+RunHeaderBytes+size > mesh.MaxMessageBytes {
		if err := h.beginBatch(to, size); err != nil {
			return err
		}
	}
	h.Outbox.add(to, handler, head, tail)
	if h.Outbox.held(to) < h.Outbox.batchBytes && !h.Outbox.Overdue() {
		return nil
	}
	p := h.phase
	p.Mu.Enter()
	defer p.Mu.Unlock()
	if h.Outbox.held(to) >= h.Outbox.batchBytes {
		h.post(to)
	}
	if p.handlers == 0 {
		return h.handleUntilRoom(to)
	}
	// Handlers never run inside each other, so this wait only reads.
	p.mesh.AwaitRoom(to, p.stopWaiting)
	h.flushIfOverdue()
	return p.life.usable()
}

func (h *Handlers) beginBatch(to, size int) error {
	e := h.engine
	e.Mu.Enter()
	defer e.Mu.Unlock()
	if err := h.current().CheckSend(to); err != nil {
		return err
	}
	if most := mesh.MaxMessageBytes - RunHeaderBytes; size > most {
		return e.Lifecycle.Fail(fmt.Errorf("%w: a message for a handler takes %d bytes, and the limit is %d", ErrTooLarge, size, most))
	}
	h.post(to)
	h.Outbox.overdue.Arm()
	return nil
}

// post hands the batch for a rank to the mesh, and does not wait.
func (h *Handlers) post(to int) {
	if batch, messages := h.Outbox.take(to); messages > 0 {
		h.phase.observer.Counters.Sent += uint64(messages)
		h.phase.post(to, nil, batch)
	}
}

// postAll waits for room too, or many small batches would pile up for a rank that is behind.
func (h *Handlers) postAll() {
	p, listed := h.phase, h.Outbox.takeListed()
	for _, to := range listed {
		h.post(to)
	}
	for _, to := range listed {
		p.mesh.AwaitRoom(to, p.stopWaiting)
	}
}

func (h *Handlers) flush() {
	h.postAll()
	h.phase.mesh.Flush()
}

// flushIfOverdue also reads, since a rank that feeds itself may never run out of messages.
func (h *Handlers) flushIfOverdue() {
	if h.Outbox.overdue.Silence() {
		h.flush()
		h.phase.mesh.PollBackground()
	}
}

// handleUntilRoom handles all that has arrived, and goes on until a rank can take more.
func (h *Handlers) handleUntilRoom(to int) error {
	p := h.phase
	h.flushIfOverdue()
	for p.mesh.Poll(); ; {
		switch err := p.life.usable(); {
		case err != nil || p.steps.decided:
			return err
		case p.inbox.len() > 0:
			if err := h.deliver(); err != nil {
				return err
			}
		case !p.mesh.Backlogged(to):
			return nil
		case len(h.Outbox.listed) > 0:
			// The other ranks must not go without work for as long as this one is behind.
			for _, other := range h.Outbox.takeListed() {
				h.post(other)
			}
			p.mesh.Flush()
		default:
			p.mesh.Wait()
		}
	}
}

// deliver has the first frame of the inbox handled.
func (h *Handlers) deliver() error {
	p, received := h.phase, 0
	f := p.inbox.pop()
	err := p.callHandlers(func() error {
		for rest := f.Body; len(rest) > 0; {
			r, after, err := nextRun(rest, len(h.handlers))
			if err != nil {
				return fmt.Errorf("bad frame from rank %d: %w", f.From, err)
			}
			if err := h.handlers[r.handler](f.From, r.body, r.count); err != nil {
				return err
			}
			rest, received = after, received+r.count
		}
		return nil
	})
	p.observer.Counters.Received += uint64(received)
	f.Release()
	h.flushIfOverdue()
	return err
}

// Poll sends all batches, and outside a handler handles what has arrived.
func (h *Handlers) Poll() error {
	h.engine.Mu.Enter()
	defer h.engine.Mu.Unlock()
	p := h.current()
	if err := p.open("Poll"); err != nil {
		return err
	}
	if p.handlers == 0 {
		h.post(p.Rank)
		p.poll()
		// What the handlers cause to arrive is left for the next call.
		for frames := p.inbox.len(); frames > 0 && !p.steps.decided; frames-- {
			if err := h.deliver(); err != nil {
				return err
			}
		}
	} else {
		p.mesh.PollBackground()
	}
	h.flush()
	h.flushIfOverdue()
	return p.life.usable()
}

// Run handles messages until the phase ends. The next use then opens another.
func (h *Handlers) Run() error {
	h.engine.Mu.Enter()
	defer h.engine.Mu.Unlock()
	p := h.current()
	if p.handlers > 0 {
		return fmt.Errorf("%w: Run was called inside a handler", ErrBusy)
	}
	err := p.open("Run")
	if err == nil {
		err = h.handleUntilDecided()
	}
	// Only a phase that failed can have anything left.
	for _, to := range h.Outbox.takeListed() {
		h.Outbox.take(to)
	}
	if err == nil {
		err = p.end()
	}
	h.phase, h.last = nil, p.Stats()
	return err
}

func (h *Handlers) handleUntilDecided() error {
	for p := h.phase; ; {
		// The rank handles what others have sent before it makes more work for them, and fills its
		// batches for as long as it has any work. It goes passive only with all of them sent.
		if p.inbox.len() == 0 && len(h.Outbox.listed) > 0 {
			if p.poll(); p.inbox.len() == 0 {
				h.post(p.Rank)
				p.mesh.FlushTo(p.Rank)
			}
			if p.inbox.len() == 0 {
				h.postAll()
			}
		}
		if p.inbox.len() == 0 || p.steps.decided {
			if err := p.calls.await(p.wakes); err != nil {
				return err
			}
		}
		if p.steps.decided {
			return nil
		}
		if err := h.deliver(); err != nil {
			return err
		}
	}
}

// Doomed reports whether the rank already knows that the next Run will fail.
func (h *Handlers) Doomed() bool { return h.engine.Doomed() }

// Stats returns the figures of the open phase, or else of the last.
func (h *Handlers) Stats() PhaseStats {
	h.engine.Mu.Enter()
	defer h.engine.Mu.Unlock()
	if h.phase == nil {
		return h.last
	}
	return h.phase.Stats()
}
