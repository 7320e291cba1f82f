package rank

import (
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/internal/engine"
)

// Handlers runs phases in which each type of message has its own handler. Every survivor
// adds the same handlers in the same order, sends, and then calls Run. After that the same
// handlers can serve another phase.
//
// A phase opens at the first Send, Poll or Run, and ends as a [Phase] does. Messages from one
// rank to another are handled in the order in which they were sent, whatever their types.
//
// A Handlers and its Senders belong to one goroutine, which lets a send do without a lock.
// Handlers run on that goroutine, inside Send, Poll and Run, and never inside each other.
type Handlers engine.Handlers

func (h *Handlers) engine() *engine.Handlers { return (*engine.Handlers)(h) }

// NewHandlers returns a set with no handler in it.
func NewHandlers(w *World) *Handlers {
	h := w.engine().NewHandlers()
	if err := w.handle().CheckJob("NewHandlers"); err != nil {
		h.Refuse(err)
	}
	return (*Handlers)(h)
}

// A Sender sends messages to one handler, on any rank.
type Sender[T any] struct {
	handlers *engine.Handlers
	number   uint32
	flat     bool
	// payload is nil if the handler was refused.
	payload *payload[T]
}

// Handle adds a handler for messages of type T. No phase of h may be open. The handler may
// send. An error from it makes Run fail, and the job cannot go on.
func Handle[T any](h *Handlers, handle func(from int, v T) error) *Sender[T] {
	if handle == nil {
		return HandleBatches[T](h, nil)
	}
	return HandleBatches(h, func(from int, batch []T) error {
		for i := range batch {
			if err := handle(from, batch[i]); err != nil {
				return err
			}
			// What a slow handler has sent must not wait for the whole batch.
			if h.engine().Outbox.Overdue() {
				if err := h.Poll(); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// HandleBatches is Handle with a handler that takes many messages from one rank at a time.
// It must not keep the slice.
func HandleBatches[T any](h *Handlers, handle func(from int, batch []T) error) *Sender[T] {
	s := &Sender[T]{handlers: h.engine()}
	// The codec is the handler's own, since it is used without the lock.
	p, err := newPayload[T]()
	if err == nil && handle == nil {
		err = fmt.Errorf("%w: the handler of %s is nil", ErrArgument, p.Name)
	}
	if err != nil {
		s.handlers.Refuse(err)
		return s
	}
	var batch []T
	s.payload, s.flat = p, p.Flat
	s.number = s.handlers.Add(p.Name, p.Fingerprint, func(from int, body []byte, count int) (err error) {
		if batch, err = p.DecodeAll(body, count, batch); err != nil {
			return p.undecodable(from, err)
		}
		return handle(from, batch)
	})
	return s
}

// HandleRequests adds a pair of handlers, and returns the Sender of requests. The rank that
// gets a request calls serve. The rank that sent it then calls reply, with the request and
// what serve returned. In both, from is the other rank.
func HandleRequests[Q, A any](h *Handlers, serve func(from int, request Q) (A, error), reply func(from int, request Q, answer A) error) *Sender[Q] {
	if serve == nil || reply == nil {
		return Handle[Q](h, nil)
	}
	replies := Handle(h, func(from int, r response[Q, A]) error { return reply(from, r.request, r.answer) })
	return Handle(h, func(from int, request Q) error {
		answer, err := serve(from, request)
		if err != nil {
			return err
		}
		return replies.Send(from, response[Q, A]{request, answer})
	})
}

type response[Q, A any] struct {
	request Q
	answer  A
}

// Send sends a copy of v to the handler on a rank, which may be this one. A message to a rank
// that has just crashed is dropped, and Run then reports the crash.
//
// Outside a handler, Send may call handlers for the messages that have arrived, and does so
// for as long as the receiver is far behind. So a rank that only sends needs little memory.
//
// Messages wait in a batch until it is full or the rank waits. After about a millisecond, they
// also leave with the next send. Call [Handlers.Poll] before a long stretch without either.
//
// An error from Send also makes Run fail, so it needs no check of its own.
func (s *Sender[T]) Send(to int, v T) error {
	if s.flat {
		if room := s.handlers.Outbox.Extend(to, s.number, int(unsafe.Sizeof(v))); room != nil {
			*(*T)(room) = v
			return nil
		}
	}
	return s.encodeAndSend(to, v)
}

func (s *Sender[T]) encodeAndSend(to int, v T) error {
	if s.payload == nil {
		// No phase can open any more, and this says why.
		return s.handlers.Poll()
	}
	head, tail, err := s.payload.encode(v)
	if err != nil {
		return s.handlers.Fail(err)
	}
	return s.handlers.Send(to, s.number, head, tail)
}

// Run handles messages, and returns when the whole job is quiet. It reports crashes as
// [Phase.Run] does.
func (h *Handlers) Run() error { return h.engine().Run() }

// Poll handles the messages that have arrived, and sends those that wait in batches. Inside a
// handler it only sends. It does not wait for messages, and leaves it to Run to report a crash.
func (h *Handlers) Poll() error { return h.engine().Poll() }

// Doomed reports whether this rank already knows that Run will fail, as it does after a crash.
// A loop that polls until another rank answers must end then.
func (h *Handlers) Doomed() bool { return h.engine().Doomed() }

// Stats returns this rank's figures for the open phase, or else for the last one. A message
// counts once its batch has been sent, or handled.
func (h *Handlers) Stats() PhaseStats { return PhaseStats(h.engine().Stats()) }
