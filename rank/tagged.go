package rank

import (
	"context"
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/internal/engine/mailbox"
)

// AnySource and AnyTag make a receive match every rank and every tag.
const (
	AnySource = -1
	AnyTag    = -1
)

// An Envelope says where a tagged message came from.
type Envelope struct {
	From, Tag int
}

// Send sends a copy of v to a rank, which may be this one, with a tag of zero or
// more. It does not wait for the receive, and blocks only while the receiver is
// far behind. Messages from one rank to another arrive in order. They belong to
// no phase, and keep none open.
//
// Send never returns a *CrashError: a message to a rank that has just crashed is
// dropped, and a later blocking call reports the crash. Any other error must be
// checked. It means that nothing was sent, or that the job is ending.
func Send[T any](w *World, to, tag int, v T) error {
	e, g := w.engine(), w.group()
	e.Mu.AwaitTurn()
	e.Mu.Lock()
	// An open batch with the same label shows that the arguments are good.
	if p, ok := e.Mail.Codecs.Latest.(*payload[T]); ok && p.Flat && p.Label.Tag == uint64(tag) {
		if room := g.Mesh().Extend(to, &p.Label, int(unsafe.Sizeof(v))); room != nil {
			*(*T)(unsafe.Pointer(unsafe.SliceData(room))) = v
			e.Observer.TaggedSent++
			e.Mu.Unlock()
			return nil
		}
	}
	defer e.Mu.Unlock()
	if err := e.Mail.CheckSend(g, to, tag); err != nil {
		return err
	}
	p, err := payloadOf[T](e.Mail.Codecs)
	if err != nil {
		return err
	}
	head, tail, err := p.encode(v)
	if err != nil {
		return err
	}
	// Only the tail of a slice without pointers is the caller's own memory.
	return e.Mail.Send(g, to, tag, &p.PayloadType, head, tail, p.IsRun())
}

// Recv blocks until a message from that rank with that tag arrives, and returns
// the oldest. If ctx ends first it returns the context's error. A message that is
// not of type T gives ErrType and its Envelope, and stays for another receive.
// ErrFinished says that the source has returned; for AnySource, that every other
// rank has returned or is lost.
//
// After a *CrashError the lost ranks' unreceived messages are gone, and those of
// the survivors are kept until World.DiscardStale. A message sent after a
// CrashError is never received before it.
func Recv[T any](ctx context.Context, w *World, from, tag int) (T, Envelope, error) {
	var v T
	envelope, err := RecvInto(ctx, w, from, tag, &v)
	return v, envelope, err
}

// RecvInto is Recv that stores the message in *v. If that is a slice with enough
// capacity, its memory is used again. Nothing beyond the message's length changes,
// and after an error nothing has.
func RecvInto[T any](ctx context.Context, w *World, from, tag int, v *T) (Envelope, error) {
	e, g := w.engine(), w.group()
	e.Mu.AwaitTurn()
	e.Mu.Lock()
	// Most receives of a stream need none of the checks.
	if b := e.Mailbox.Oldest(g.ID(), g.JobRank(from), tag); b != nil && e.Calls.Idle() && !e.Lifecycle.Broken() {
		if p, ok := e.Mail.Codecs.Latest.(*payload[T]); ok && p.Flat && b.Type == p.Fingerprint && len(b.Body) > int(unsafe.Sizeof(*v)) {
			*v = *(*T)(unsafe.Pointer(unsafe.SliceData(b.Body)))
			b.Body = b.Body[unsafe.Sizeof(*v):]
			envelope := Envelope{From: g.Member(b.From), Tag: int(b.Tag)}
			e.Mail.Consume(b)
			e.Mu.Unlock()
			return envelope, nil
		}
	}
	defer e.Mu.Unlock()
	if err := e.Mail.EnterReceive(g, "Recv", from, tag); err != nil {
		return Envelope{}, err
	}
	defer e.Calls.Leave()
	p, err := payloadOf[T](e.Mail.Codecs)
	if err != nil {
		return Envelope{}, err
	}
	b, inPlace, err := e.Mail.Receive(ctx, g, from, tag, &p.PayloadType, p.Memory(v))
	if err != nil {
		return Envelope{}, err
	}
	if !inPlace {
		return takeMessage(w, b, v)
	}
	p.SetLength(v, len(b.Body))
	e.Mail.Consume(b)
	return Envelope{from, tag}, nil
}

// Probe blocks as Recv does, and returns the envelope of the message without
// receiving it, so that the tag can choose its type.
func Probe(ctx context.Context, w *World, from, tag int) (Envelope, error) {
	e := w.lock()
	defer e.Mu.Unlock()
	if err := e.Mail.EnterReceive(w.group(), "Probe", from, tag); err != nil {
		return Envelope{}, err
	}
	defer e.Calls.Leave()
	b, err := e.Mail.Await(ctx, w.group(), from, tag)
	if err != nil {
		return Envelope{}, err
	}
	return Envelope{From: w.group().Member(b.From), Tag: int(b.Tag)}, nil
}

// TryRecv is RecvInto that does not wait: ok is false if no message has arrived.
// It counts as a blocking call, so a loop around it learns of crashes, and of
// sources that have finished.
func TryRecv[T any](w *World, from, tag int, v *T) (envelope Envelope, ok bool, err error) {
	e := w.lock()
	defer e.Mu.Unlock()
	if err := e.Mail.EnterReceive(w.group(), "TryRecv", from, tag); err != nil {
		return Envelope{}, false, err
	}
	defer e.Calls.Leave()
	b, err := e.Mail.TryReceive(w.group(), from, tag)
	if b != nil {
		envelope, err = takeMessage(w, b, v)
	}
	return envelope, b != nil && err == nil, err
}

func takeMessage[T any](w *World, b *mailbox.Batch, v *T) (Envelope, error) {
	e, envelope := w.engine(), Envelope{From: w.group().Member(b.From), Tag: int(b.Tag)}
	p, err := payloadOf[T](e.Mail.Codecs)
	if err != nil {
		return envelope, err
	}
	if b.Type != p.Fingerprint {
		return envelope, fmt.Errorf("%w: the message from %s with tag %d is of type %s, not %s",
			ErrType, w.group().RankName(envelope.From), b.Tag, e.TypeName(b.Frame), p.Name)
	}
	if b.Body, err = p.Decode(b.Body, v); err != nil {
		return envelope, e.Lifecycle.Fail(p.undecodable(envelope.From, err))
	}
	e.Mail.Consume(b)
	return envelope, nil
}

// DiscardStale drops the tagged messages that were sent before the latest
// CrashError, those still on their way included. A program that starts an
// exchange over after a crash calls it on every rank, or its new attempt would
// receive the messages of the old one. It does nothing in a group, whose messages
// every crash drops.
func (w *World) DiscardStale() {
	e := w.lock()
	defer e.Mu.Unlock()
	if w.group().ID() == 0 {
		e.Mailbox.DiscardStale()
	}
}
