package rank

import (
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/rank/internal/mailbox"
)

// mail is the state of tagged messages.
type mail struct {
	mailbox.Box
	// sendAtOnce is set by a wait. The next tagged message is likely an answer, so
	// it does not wait for a batch.
	sendAtOnce bool
	// consumed is set if a message was received since TryRecv last read.
	consumed bool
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
	w.pause()
	w.mu.Lock()
	// An open batch with the same label shows that the arguments are good.
	if p, ok := w.payloads.messages.latest.(*payload[T]); ok && p.Flat && p.label.Tag == uint64(tag) {
		if room := w.mesh.Extend(to, &p.label, int(unsafe.Sizeof(v))); room != nil {
			*(*T)(unsafe.Pointer(unsafe.SliceData(room))) = v
			w.observer.taggedSent++
			w.mu.Unlock()
			return nil
		}
	}
	defer w.mu.Unlock()
	if err := w.usable(); err != nil {
		return err
	}
	if err := w.checkPeer("destination", to); err != nil && !w.absorbing(to) {
		return err
	}
	if tag < 0 {
		return fmt.Errorf("%w: tag %d is negative", ErrArgument, tag)
	}
	p, err := payloadOf[T](&w.payloads.messages)
	if err != nil {
		return err
	}
	head, tail, err := p.encode(v)
	if err != nil {
		return err
	}
	w.observer.taggedSent++
	p.label = w.taggedLabel(tag, p.Fingerprint)
	if room := w.mesh.Extend(to, &p.label, len(head)+len(tail)); room != nil {
		copy(room[copy(room, head):], tail)
		return nil
	}
	if !p.named[to] {
		p.named[to] = true
		w.mesh.Send(to, mesh.Label{Kind: kindTypeName, Type: p.Fingerprint}, 0, []byte(p.Name), nil)
	}
	// Only a run's tail is the caller's memory. Any other may be the codec's, which
	// another goroutine could use during a wait.
	return w.sendTagged(to, p.label, head, tail, p.IsRun() && len(tail) >= w.limits.BatchBytes)
}

func (w *World) sendTagged(to int, label mesh.Label, head, tail []byte, lend bool) error {
	atOnce, step := w.mail.sendAtOnce, w.steps.node.Step()
	switch w.mail.sendAtOnce = false; {
	case lend:
		w.mesh.SendAndWait(to, label, step, head, tail, w.broken)
		return w.usable()
	case atOnce:
		w.mesh.SendNow(to, label, step, head, tail)
	default:
		w.mesh.Send(to, label, step, head, tail)
	}
	w.mesh.AwaitRoom(to, w.broken)
	return w.usable()
}

func (w *World) taggedLabel(tag int, fingerprint uint64) mesh.Label {
	return mesh.Label{Kind: kindTagged, Step: w.mail.Epoch(), Tag: uint64(tag), Type: fingerprint}
}

// DiscardStale drops the tagged messages that were sent before the latest
// CrashError, those still on their way included. A program that starts an
// exchange over after a crash calls it on every rank, or its new attempt would
// receive the messages of the old one.
func (w *World) DiscardStale() {
	w.lock()
	defer w.mu.Unlock()
	w.mail.DiscardStale()
}
