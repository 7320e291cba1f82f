package foreign_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

const format = "a test's"

func holdsNothing() error { return nil }

func ignore(r foreign.Run) (int, error) { return r.Count, nil }

func engineOf(w *rank.World) *engine.Engine { return (*engine.Handle)(w).Engine() }

func TestAPhaseCountsTheProgramsMessages(t *testing.T) {
	simulate(t, 2, func(w *rank.World) error {
		p, other := foreign.NewPhase(w, format), 1-w.Rank()
		// As in Python, a record may hold several messages. Here its first byte says how many.
		_ = p.Send(
			foreign.Run{Peer: other, Size: 1, Count: 3, Messages: 3, Bytes: []byte{1, 1, 1}},
			foreign.Run{Peer: other},
			foreign.Run{Peer: other, Size: 1, Count: 1, Messages: 5, Bytes: []byte{5}},
			foreign.Run{Peer: other, Size: 2, Count: 1, Messages: 20, Bytes: []byte{20, 0}},
		)
		err := p.Run(func(r foreign.Run) (messages int, _ error) {
			for record := range slices.Chunk(r.Bytes, r.Size) {
				messages += int(record[0])
			}
			return messages, nil
		}, holdsNothing)
		e := engineOf(w)
		e.Mu.Enter()
		defer e.Mu.Unlock()
		if c := e.Observer.Counters; c.Sent != 28 || c.Received != 28 {
			t.Errorf("rank %d counts %d messages sent and %d received, and not 28", w.Rank(), c.Sent, c.Received)
		}
		return err
	})
}

// noBatch is the engine.Batch of a rank that gets no messages.
type noBatch struct{}

func (noBatch) Decode(*mesh.Frame) error { return nil }
func (noBatch) Pending() bool            { return false }
func (noBatch) Discard()                 {}

func TestAMalformedRunAbortsTheJob(t *testing.T) {
	run := func(size, count uint32, bytes int) []byte {
		return append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, size), count), make([]byte, bytes)...)
	}
	for name, message := range map[string][]byte{
		"empty": {}, "half a header": {0, 0, 0, 1}, "too short": run(4, 2, 7), "too long": run(4, 2, 9),
		"huge": run(1<<32-1, 1<<32-1, 1), "two as one": append(run(1, 1, 1), run(2, 1, 2)...),
	} {
		t.Run(name, func(t *testing.T) {
			mustAbort(t, ranktest.Simulation{Ranks: 2}, "a run of messages is malformed", func(w *rank.World) error {
				if w.Rank() == 0 {
					return foreign.NewPhase(w, format).Run(func(r foreign.Run) (int, error) {
						return 0, fmt.Errorf("the handler gets %d records", r.Count)
					}, holdsNothing)
				}
				e, payload := engineOf(w), engine.NewPayloadType(format, codec.DigestOf(format))
				e.Mu.Enter()
				defer e.Mu.Unlock()
				p := e.NewPhase(&payload, nil, noBatch{})
				return errors.Join(p.CheckSend(0), p.Send(0, nil, message), p.Run(holdsNothing))
			})
		})
	}
}

func TestARunThatCannotBeSentAlsoFailsRun(t *testing.T) {
	for cause, r := range map[string]foreign.Run{
		"destination":                     {Peer: 1},
		"2 records of 4 bytes, and has 7": {Size: 4, Count: 2, Bytes: make([]byte, 7)},
	} {
		mustAbort(t, ranktest.Simulation{Ranks: 1}, cause, func(w *rank.World) error {
			p := foreign.NewPhase(w, format)
			if sendErr, runErr := p.Send(r), p.Run(ignore, holdsNothing); !errors.Is(sendErr, rank.ErrArgument) || !errors.Is(runErr, sendErr) {
				t.Errorf("Send gives %v, and Run %v", sendErr, runErr)
			}
			return nil
		})
	}
}

func TestPhasesOfTwoFormatsDoNotMeet(t *testing.T) {
	simulate(t, 2, func(w *rank.World) error {
		if err := foreign.NewPhase(w, fmt.Sprint("format ", w.Rank())).Run(ignore, holdsNothing); !errors.Is(err, rank.ErrMismatch) {
			t.Errorf("Run gives %v", err)
		}
		return nil
	})
}

func TestRunInsideAHandlerIsRefused(t *testing.T) {
	simulate(t, 1, func(w *rank.World) error {
		p := foreign.NewPhase(w, format)
		_ = p.Send(foreign.Run{Count: 1, Messages: 1})
		return p.Run(func(foreign.Run) (int, error) {
			if err := p.Run(ignore, holdsNothing); !errors.Is(err, foreign.ErrPhaseInUse) {
				t.Errorf("the inner Run gives %v", err)
			}
			return 1, nil
		}, holdsNothing)
	})
}
