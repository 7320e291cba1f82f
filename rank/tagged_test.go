package rank_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func expectMessage[T any](w *rank.World, from, tag int, want T, envelope rank.Envelope) error {
	got, gotEnvelope, err := rank.Recv[T](context.Background(), w, from, tag)
	return errors.Join(err, equal(got, want), equal(gotEnvelope, envelope))
}

func TestReceivesMatchSourceAndTag(t *testing.T) {
	run(t, 3, func(w *rank.World) error {
		if w.Rank() > 0 {
			return errors.Join(rank.Send(w, 0, 1, w.Rank()), rank.Send(w, 0, 1, -w.Rank()), rank.Send(w, 0, 10*w.Rank(), "text"))
		}
		return errors.Join(
			expectMessage(w, rank.AnySource, 20, "text", rank.Envelope{From: 2, Tag: 20}),
			expectMessage(w, 1, rank.AnyTag, 1, rank.Envelope{From: 1, Tag: 1}),
			expectMessage(w, 2, 1, 2, rank.Envelope{From: 2, Tag: 1}),
			expectMessage(w, 1, 10, "text", rank.Envelope{From: 1, Tag: 10}),
			expectMessage(w, 2, rank.AnyTag, -2, rank.Envelope{From: 2, Tag: 1}),
			expectMessage(w, rank.AnySource, rank.AnyTag, -1, rank.Envelope{From: 1, Tag: 1}),
			rank.Send(w, 0, 5, 1.5),
			expectMessage(w, rank.AnySource, rank.AnyTag, 1.5, rank.Envelope{From: 0, Tag: 5}),
		)
	})
}

func TestTryRecvAndTimeOut(t *testing.T) {
	run(t, 2, func(w *rank.World) error {
		if w.Rank() == 1 {
			return errors.Join(w.Barrier(), rank.Send(w, 0, 0, 7))
		}
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		v, _, timedOut := rank.Recv[int](ctx, w, 1, 0)
		_, ok, err := rank.TryRecv(w, 1, 0, &v)
		err = errors.Join(err, equal(ok, false), refused(timedOut, context.DeadlineExceeded, ""), w.Barrier())
		for !ok && err == nil {
			_, ok, err = rank.TryRecv(w, 1, 0, &v)
		}
		return errors.Join(err, equal(v, 7))
	})
}

func TestLargeMessagesCross(t *testing.T) {
	sent := bytes.Repeat([]byte("0123456789abcde"), testjob.Size(24, 64, 64)<<20/15+1)
	run(t, 2, func(w *rank.World) error {
		other := 1 - w.Rank()
		if err := errors.Join(rank.Send(w, other, 0, sent), rank.Send(w, other, 0, sent[:5])); err != nil {
			return err
		}
		got, _, err := rank.Recv[[]byte](t.Context(), w, other, 0)
		return errors.Join(err, equal(bytes.Equal(got, sent), true), expectMessage(w, other, 0, sent[:5], rank.Envelope{From: other}))
	})
}

// Receives into one large slice meet messages that fit it and that do not, that
// carry another tag, and that are half there when a receive gives up.
func TestLargeMessagesArriveWholeInReusedMemory(t *testing.T) {
	lengths := []int{1 << 18, 3, 1 << 20, 1 << 21, 1 << 15, 5, 1 << 19, 1 << 20, 0, 1 << 20}
	message := func(i int) []int32 {
		values := make([]int32, lengths[i%len(lengths)])
		for j := range values {
			values[j] = int32(i + j)
		}
		return values
	}
	const count = 60
	run(t, 2, func(w *rank.World) (err error) {
		memory := make([]int32, 1<<20)
		for i := 0; i < count && err == nil; i++ {
			if w.Rank() == 0 {
				err = rank.Send(w, 1, i%3/2, message(i))
				continue
			}
			// Of each three, the last has tag 1 and is asked for first.
			next, got := i-i%3+(i+2)%3, memory
			for err = context.DeadlineExceeded; errors.Is(err, context.DeadlineExceeded); {
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(1+i%4*i)*100*time.Microsecond)
				clear(memory)
				_, err = rank.RecvInto(ctx, w, 0, next%3/2, &got)
				cancel()
			}
			if err == nil && !slices.Equal(got, message(next)) {
				err = fmt.Errorf("message %d changed on the way", next)
			}
		}
		return err
	})
}

func TestTaggedMisuseLosesNothing(t *testing.T) {
	type cycle struct{ next *cycle }
	loop := &cycle{}
	loop.next = loop
	run(t, 2, func(w *rank.World) error {
		if w.Rank() == 1 {
			return rank.Send(w, 0, 3, int32(9))
		}
		recv := func(from, tag int) error {
			_, _, err := rank.Recv[float32](t.Context(), w, from, tag)
			return err
		}
		tryRecv := func() error {
			_, _, err := rank.TryRecv(w, 1, rank.AnyTag, new(int))
			return err
		}
		return errors.Join(
			refused(rank.Send(w, -1, 0, 0), rank.ErrArgument, "destination -1"),
			refused(rank.Send(w, 1, -1, 0), rank.ErrArgument, "tag -1"),
			refused(rank.Send(w, 1, 0, struct{ F func() }{}), rank.ErrType, "field F"),
			refused(rank.Send(w, 1, 0, loop), rank.ErrTooLarge, "1000 levels"),
			refused(rank.Send(w, 1, 0, make([]byte, rank.MaxMessageBytes)), rank.ErrTooLarge, "limit is 268435456"),
			refused(recv(2, 0), rank.ErrArgument, "source 2"),
			refused(recv(1, 3), rank.ErrType, "is of type int32, not float32"),
			expectMessage(w, 1, 3, int32(9), rank.Envelope{From: 1, Tag: 3}),
			refused(recv(1, 3), rank.ErrFinished, "rank 1 returned without sending a message for Recv(from 1, tag 3)"),
			refused(tryRecv(), rank.ErrFinished, "TryRecv(from 1, tag any)"),
			refused(recv(rank.AnySource, 3), rank.ErrFinished, "no other rank is left"),
		)
	})
}

func TestCrashReachesRanksInDifferentCalls(t *testing.T) {
	run(t, 7, func(w *rank.World) (err error) {
		switch w.Rank() {
		case 0:
			ranktest.CrashHere()
		case 1:
			_, _, err = rank.Recv[int](t.Context(), w, 2, 0)
		case 2:
			err = rank.NewPhase[int](w).Run(ignore)
		case 3:
			_, err = rank.Broadcast(w, 0, "")
		case 4:
			for v := 0; err == nil; time.Sleep(time.Millisecond) {
				_, _, err = rank.TryRecv(w, rank.AnySource, rank.AnyTag, &v)
			}
		case 5:
			err = w.Barrier()
		case 6:
			_, err = rank.Alltoall(w, make([]int, 7))
		}
		sum, next := rank.Allreduce(w, w.Rank(), add)
		_, lostRoot := rank.Broadcast(w, 0, 0)
		return errors.Join(equal(lostBy(err), []int{0}), next, equal(sum, 21),
			refused(lostRoot, rank.ErrLost, "root 0"), refused(rank.Send(w, 0, 0, 0), rank.ErrLost, "destination 0"))
	})
}

// Rank 1 votes on the crash in a receive that then succeeds. Rank 0's second
// broadcast reaches it before its own first one has failed.
func TestDoomedCollectiveLeavesTheRetryItsData(t *testing.T) {
	voted, retried := make(chan struct{}), make(chan struct{})
	run(t, 3, func(w *rank.World) error {
		if w.Rank() == 2 {
			ranktest.CrashHere()
		}
		for !w.KnownDead(2) {
			time.Sleep(time.Millisecond)
		}
		if w.Rank() == 1 {
			if _, _, err := rank.TryRecv(w, 0, 0, new(int)); err != nil {
				return err
			}
			close(voted)
			<-retried
			time.Sleep(300 * time.Millisecond) // for the verdict and the data to be read in the background
		}
		<-voted
		_, first := rank.Broadcast(w, 0, 5)
		if w.Rank() == 0 {
			close(retried)
		}
		v, err := rank.Broadcast(w, 0, 7-w.Rank())
		return errors.Join(equal(lostBy(first), []int{2}), err, equal(v, 7))
	})
}

// Ranks pass sums around a ring, and start over after a crash. A message of an
// abandoned attempt would change the total.
func TestDiscardStaleLetsAnExchangeStartOver(t *testing.T) {
	const ranks, turns = 5, 20
	attempt := func(w *rank.World) error {
		w.DiscardStale()
		alive := w.Alive()
		next := alive[(slices.Index(alive, w.Rank())+1)%len(alive)]
		for turn := range turns {
			if err := rank.Send(w, next, 0, turn); err != nil {
				return err
			}
			envelope, err := rank.Probe(t.Context(), w, rank.AnySource, rank.AnyTag)
			if err == nil {
				var got int
				if got, _, err = rank.Recv[int](t.Context(), w, envelope.From, 0); err == nil {
					err = equal(got, turn)
				}
			}
			if err != nil {
				return err
			}
		}
		return w.Barrier()
	}
	for seed := range uint64(30) {
		run(t, ranks, func(w *rank.World) error {
			err := attempt(w)
			for rank.IsCrash(err) {
				err = attempt(w)
			}
			return err
		}, ranktest.RandomCrashes(seed, ranks, 2)...)
	}
}

func TestCrashKeepsOnlyTheSurvivorsMessages(t *testing.T) {
	run(t, 3, func(w *rank.World) error {
		if err := errors.Join(rank.Send(w, 0, 1, w.Rank()), w.Barrier()); err != nil && !rank.IsCrash(err) {
			return err
		}
		if w.Rank() == 2 {
			ranktest.CrashHere()
		}
		for len(w.Lost()) == 0 {
			// Rank 1 sends tag 2 only after the crash, so it cannot end this receive.
			if _, _, err := rank.Recv[int](t.Context(), w, rank.AnySource, 2); !rank.IsCrash(err) {
				return errors.Join(errors.New("no crash"), err)
			}
		}
		if w.Rank() == 1 {
			return rank.Send(w, 0, 2, 100)
		}
		sum := 0
		for {
			v, _, err := rank.Recv[int](t.Context(), w, rank.AnySource, rank.AnyTag)
			if errors.Is(err, rank.ErrFinished) {
				return equal(sum, 101)
			} else if err != nil {
				return err
			}
			sum += v
		}
	})
}
