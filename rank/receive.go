package rank

import (
	"context"
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/rank/internal/mailbox"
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
	w.pause()
	w.mu.Lock()
	// Most receives of a stream need none of the checks.
	if b := w.mail.Oldest(from, tag); b != nil && !w.steps.decided && w.call.name == "" && !w.life.broken() {
		if p, ok := w.payloads.messages.latest.(*payload[T]); ok && p.Flat && b.Type == p.Fingerprint && len(b.Body) > int(unsafe.Sizeof(*v)) {
			*v = *(*T)(unsafe.Pointer(unsafe.SliceData(b.Body)))
			b.Body = b.Body[unsafe.Sizeof(*v):]
			envelope := Envelope{From: b.From, Tag: int(b.Tag)}
			w.consume(b)
			w.mu.Unlock()
			return envelope, nil
		}
	}
	defer w.mu.Unlock()
	if err := w.enterReceive("Recv", from, tag); err != nil {
		return Envelope{}, err
	}
	defer w.leave()
	p, err := payloadOf[T](&w.payloads.messages)
	if err != nil {
		return Envelope{}, err
	}
	b := w.mail.Find(from, tag)
	if b == nil || w.steps.decided {
		if p.Memory(v) != nil && from != AnySource && tag != AnyTag {
			return receiveInPlace(ctx, w, p, Envelope{from, tag}, v)
		}
		if b, err = w.awaitBatch(ctx, from, tag); err != nil {
			return Envelope{}, err
		}
	}
	return takeMessage(w, b, v)
}

// receiveInPlace lets a large message go from the socket straight into *v.
func receiveInPlace[T any](ctx context.Context, w *World, p *payload[T], envelope Envelope, v *T) (Envelope, error) {
	w.mesh.PostReceive(envelope.From, w.taggedLabel(envelope.Tag, p.Fingerprint), codec.LargeHeadBytes, p.Memory(v))
	b, err := w.awaitBatch(ctx, envelope.From, envelope.Tag)
	if err != nil {
		w.mesh.EndReceive(nil)
		return Envelope{}, err
	}
	if len(b.Body) < codec.LargeHeadBytes+codec.LargeBytes {
		w.mesh.EndReceive(nil)
	} else if w.mesh.EndReceive(b.Frame) {
		p.SetLength(v, len(b.Body))
		w.consume(b)
		return envelope, nil
	}
	return takeMessage(w, b, v)
}

// Probe blocks as Recv does, and returns the envelope of the message without
// receiving it, so that the tag can choose its type.
func Probe(ctx context.Context, w *World, from, tag int) (Envelope, error) {
	w.lock()
	defer w.mu.Unlock()
	if err := w.enterReceive("Probe", from, tag); err != nil {
		return Envelope{}, err
	}
	defer w.leave()
	b, err := w.awaitBatch(ctx, from, tag)
	if err != nil {
		return Envelope{}, err
	}
	return Envelope{From: b.From, Tag: int(b.Tag)}, nil
}

// TryRecv is RecvInto that does not wait: ok is false if no message has arrived.
// It counts as a blocking call, so a loop around it learns of crashes, and of
// sources that have finished.
func TryRecv[T any](w *World, from, tag int, v *T) (envelope Envelope, ok bool, err error) {
	w.lock()
	defer w.mu.Unlock()
	if err := w.enterReceive("TryRecv", from, tag); err != nil {
		return Envelope{}, false, err
	}
	defer w.leave()
	if w.mail.Find(from, tag) == nil {
		// A look for one tag between receives of another must not read ahead
		// without end.
		if w.mesh.Flush(); !w.mail.consumed || !w.mesh.Full() {
			w.mesh.Poll()
		}
		w.mail.consumed = false
	}
	b, err := w.match(from, tag)
	if b != nil {
		envelope, err = takeMessage(w, b, v)
	} else if err == nil && w.roster.survivors() > 1 {
		err = w.checkUnfinished(from)
	}
	return envelope, b != nil && err == nil, err
}

func (w *World) enterReceive(name string, from, tag int) error {
	if tag < AnyTag {
		return fmt.Errorf("%w: tag %d is negative", ErrArgument, tag)
	}
	if from != AnySource {
		if err := w.checkPeer("source", from); err != nil {
			return err
		}
	}
	return w.enter(call{name: name, receive: true, from: from, tag: tag})
}

// match returns the crash or the batch that ends a receive, or neither.
func (w *World) match(from, tag int) (*mailbox.Batch, error) {
	if !w.steps.decided {
		if b := w.mail.Find(from, tag); b != nil {
			return b, nil
		}
		w.steps.node.Interrupt(&w.steps)
	}
	if w.steps.decided {
		_, err := w.takeOutcome()
		return nil, err
	}
	return nil, nil
}

func (w *World) awaitBatch(ctx context.Context, from, tag int) (b *mailbox.Batch, err error) {
	if ctx.Done() != nil {
		defer w.wakeOn(ctx)()
	}
	w.mesh.FlushTo(w.rank)
	broken := w.await(func() bool {
		if b, err = w.match(from, tag); b == nil && err == nil {
			if err = ctx.Err(); err == nil {
				err = w.checkUnfinished(from)
			}
		}
		return b != nil || err != nil
	})
	if broken != nil {
		return nil, broken
	}
	return b, err
}

// checkUnfinished fails if no rank is left to send what a receive waits for.
// Otherwise it makes sure to hear when one that still could has finished.
func (w *World) checkUnfinished(from int) error {
	if from == w.rank || w.steps.doomed() {
		return nil
	}
	sender, found := w.roster.sender(w.rank, from)
	if !found {
		if from == AnySource {
			return fmt.Errorf("%w: no other rank is left to send a message for %v", ErrFinished, w.call)
		}
		return fmt.Errorf("%w: rank %d returned without sending a message for %v", ErrFinished, from, w.call)
	}
	if !w.roster.peers[sender].watched {
		w.roster.peers[sender].watched = true
		w.signal(sender, kindWatch)
	}
	return nil
}

func takeMessage[T any](w *World, b *mailbox.Batch, v *T) (Envelope, error) {
	envelope := Envelope{From: b.From, Tag: int(b.Tag)}
	p, err := payloadOf[T](&w.payloads.messages)
	if err != nil {
		return envelope, err
	}
	if b.Type != p.Fingerprint {
		return envelope, fmt.Errorf("%w: the message from rank %d with tag %d is of type %s, not %s",
			ErrType, b.From, b.Tag, w.payloads.names[b.Type], p.Name)
	}
	if b.Body, err = p.Decode(b.Body, v); err != nil {
		return envelope, w.fail(p.undecodable(b.From, err))
	}
	w.consume(b)
	return envelope, nil
}

func (w *World) consume(b *mailbox.Batch) {
	w.observer.counters.Received++
	w.mail.consumed = true
	w.mail.Consume(b)
}
