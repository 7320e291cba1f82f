package foreign

import (
	"context"
	"fmt"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/engine/mailbox"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank"
)

// A Status describes a tagged message.
type Status struct {
	rank.Envelope
	// Type is nil, and Count zero, for a type that only Go has.
	Type  *Datatype
	Count int
}

// Receive is rank.RecvInto for a buffer that cannot grow. A message of another type, or one that is
// too long, stays for another receive, and its status comes with the error.
func Receive(ctx context.Context, w *rank.World, from, tag int, into Buffer) (Status, error) {
	e, g := engineOf(w), (*engine.Handle)(w).Group()
	e.Mu.Enter()
	defer e.Mu.Unlock()
	if err := e.Mail.EnterReceive(g, "Recv", from, tag); err != nil {
		return Status{}, err
	}
	defer e.Calls.Leave()
	var posted []byte
	if len(into.Bytes) >= codec.LargeBytes {
		posted = into.Bytes
	}
	b, inPlace, err := e.Mail.Receive(ctx, g, from, tag, into.Type.payload(), posted)
	if err != nil {
		return Status{}, err
	}
	if inPlace {
		count := (len(b.Body) - codec.LargeHeadBytes) / into.Type.Size
		e.Mail.Consume(b)
		return Status{rank.Envelope{From: from, Tag: tag}, into.Type, count}, nil
	}
	status, message, rest, err := firstMessage(e, g, b, into.Type)
	switch {
	case err != nil:
	case status.Type != into.Type:
		name, advice := "the Go type "+e.TypeName(b.Frame), "; other languages can read only slices of numbers of a stated size, such as []int64"
		if status.Type != nil {
			name, advice = status.Type.Name, ""
		}
		err = fmt.Errorf("%w: the message from %s with tag %d is of %s, not %s%s", rank.ErrType, g.RankName(status.From), status.Tag, name, into.Type.Name, advice)
	case len(message) > len(into.Bytes):
		err = fmt.Errorf("%w: it holds %d elements, and the message from %s with tag %d has %d",
			ErrTruncate, into.Count(), g.RankName(status.From), status.Tag, status.Count)
	default:
		copy(into.Bytes, message)
		b.Body = rest
		e.Mail.Consume(b)
	}
	return status, err
}

// Probe is rank.Probe, which also gives the type and the length. Unless it is to wait, it returns at
// once as rank.TryRecv does.
func Probe(ctx context.Context, w *rank.World, from, tag int, wait bool) (_ Status, found bool, err error) {
	e, g := engineOf(w), (*engine.Handle)(w).Group()
	e.Mu.Enter()
	defer e.Mu.Unlock()
	if err := e.Mail.EnterReceive(g, "Probe", from, tag); err != nil {
		return Status{}, false, err
	}
	defer e.Calls.Leave()
	var b *mailbox.Batch
	if wait {
		b, err = e.Mail.Await(ctx, g, from, tag)
	} else {
		b, err = e.Mail.TryReceive(g, from, tag)
	}
	if b == nil || err != nil {
		return Status{}, false, err
	}
	status, _, _, err := firstMessage(e, g, b, Pickle)
	return status, err == nil, err
}

// firstMessage cuts that off a batch, which is likely to be of the given type.
func firstMessage(e *engine.Engine, g *engine.Group, b *mailbox.Batch, likely *Datatype) (s Status, message, rest []byte, _ error) {
	s = Status{Envelope: rank.Envelope{From: g.Member(b.From), Tag: int(b.Tag)}, Type: likely}
	for i := 0; !s.Type.payload().Matches(b.Frame); i++ {
		if i == len(Datatypes) {
			return Status{Envelope: s.Envelope}, nil, nil, nil
		}
		s.Type = Datatypes[i]
	}
	body := wire.Cursor{Rest: b.Body}
	if !body.Nil() {
		message = body.Take(body.Length(wire.Bin))
	}
	if s.Count = len(message) / s.Type.Size; body.Err != nil || len(message)%s.Type.Size != 0 {
		return s, nil, nil, e.Lifecycle.Fail(fmt.Errorf("%w: cannot decode a message of %s from %s", rank.ErrType, s.Type.Name, g.RankName(s.From)))
	}
	return s, message, body.Rest, nil
}
