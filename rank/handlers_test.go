package rank_test

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestHandlersKeepOrderAcrossTypesAndNeverNest(t *testing.T) {
	const messages = 30_000
	type labelled struct {
		n     int
		label string
	}
	for _, ranks := range []int{1, 3} {
		run(t, ranks, func(w *rank.World) error {
			h, next, echoes, inside := rank.NewHandlers(w), make([]int, ranks), 0, false
			echo := rank.Handle(h, func(int, struct{}) error { echoes++; return nil })
			arrive := func(from, n int) error {
				if inside {
					return errors.New("a handler ran inside another")
				}
				inside = true
				defer func() { inside = false }()
				next[from]++
				return cmp.Or(echo.Send(from, struct{}{}), equal(n, next[from]-1))
			}
			flat := rank.Handle(h, arrive)
			other := rank.HandleBatches(h, func(from int, batch []labelled) (err error) {
				for _, m := range batch {
					err = cmp.Or(err, arrive(from, m.n), equal(len(m.label), m.n%5))
				}
				return err
			})
			// The second round is a second phase.
			for round := range 2 {
				for n := round * messages; n < (round+1)*messages; n++ {
					for to := range ranks {
						if n%1000 < 900 && n%97 > 0 {
							_ = flat.Send(to, n)
						} else {
							_ = other.Send(to, labelled{n, "four"[:n%5]})
						}
					}
				}
				err := h.Run()
				all, stats := uint64(2*ranks*messages), h.Stats()
				if err = cmp.Or(err, equal(echoes, (round+1)*ranks*messages), equal([]uint64{stats.Sent, stats.Received}, []uint64{all, all})); err != nil {
					return err
				}
			}
			return nil
		})
	}
}

func TestARequestGetsItsReply(t *testing.T) {
	run(t, 3, func(w *rank.World) error {
		h, replies := rank.NewHandlers(w), map[string]string{}
		ask := rank.HandleRequests(h,
			func(from int, q string) (string, error) { return fmt.Sprint(q, " from ", from, " at ", w.Rank()), nil },
			func(from int, q, a string) error { replies[fmt.Sprint(from, q)] = a; return nil })
		want := map[string]string{}
		for to := range 3 {
			q := strings.Repeat("?", to*100_000)
			_ = ask.Send(to, q)
			want[fmt.Sprint(to, q)] = fmt.Sprint(q, " from ", w.Rank(), " at ", to)
		}
		return cmp.Or(h.Run(), equal(replies, want))
	})
}

// Rank 2 takes nothing until rank 0 has handled a message, which rank 0 can do only inside a Send.
func TestASenderThatWaitsHandlesWhatHasArrived(t *testing.T) {
	handled := make(chan struct{})
	run(t, 3, func(w *rank.World) error {
		h, told := rank.NewHandlers(w), false
		flood := rank.Handle(h, ignore[[1024]byte])
		tell := rank.Handle(h, func(int, bool) error { told = true; close(handled); return nil })
		switch w.Rank() {
		case 0:
			for sent := 0; !told; sent++ {
				if err := flood.Send(2, [1024]byte{}); err != nil || sent > 1<<20 {
					return cmp.Or(err, errors.New("a gigabyte was sent to a rank that takes nothing"))
				}
			}
		case 1:
			time.Sleep(50 * time.Millisecond)
			_ = tell.Send(0, true)
		case 2:
			<-handled
		}
		return h.Run()
	})
}

// Neither rank ever waits or fills a batch, so only the delay can send the message.
func TestABusySenderStillSendsItsBatches(t *testing.T) {
	job := ranktest.Simulation{Ranks: 2, Seed: 1}
	_, err := job.Run(t, func(w *rank.World) error {
		h, answered := rank.NewHandlers(w), false
		ask := rank.HandleRequests(h, func(int, int) (int, error) { return 0, nil }, func(int, int, int) error { answered = true; return nil })
		var again *rank.Sender[int]
		again = rank.Handle(h, func(self, n int) error {
			if answered || n == 0 {
				return equal(answered, true)
			}
			time.Sleep(time.Millisecond)
			return again.Send(self, n-1)
		})
		_ = ask.Send(1-w.Rank(), 0)
		_ = again.Send(w.Rank(), 100_000)
		return h.Run()
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestHandlersReportACrashAndGoOn(t *testing.T) {
	run(t, 4, func(w *rank.World) error {
		h, sum := rank.NewHandlers(w), 0
		give := rank.Handle(h, func(_, n int) error { sum += n; return nil })
		if _ = give.Send(2, 1); w.Rank() == 2 {
			ranktest.CrashHere()
		}
		for !h.Doomed() {
			if err := h.Poll(); err != nil {
				return err
			}
			time.Sleep(time.Millisecond)
		}
		if err := equal(lostBy(h.Run()), []int{2}); err != nil {
			return err
		}
		for _, to := range w.Alive() {
			_ = give.Send(to, 10)
		}
		return cmp.Or(h.Run(), equal(sum, 30), equal(h.Doomed(), false))
	})
}

func TestMisuseOfHandlers(t *testing.T) {
	own := errors.New("the handler's own")
	for name, c := range map[string]struct {
		want error
		text string
		use  func(*rank.World, *rank.Handlers, *rank.Sender[int])
	}{
		"a late handler": {rank.ErrBusy, "before the first send", func(_ *rank.World, h *rank.Handlers, s *rank.Sender[int]) {
			_ = s.Send(0, 1)
			_ = rank.Handle(h, ignore[string]).Send(0, "")
		}},
		"a nil handler": {rank.ErrArgument, "handler of string is nil", func(_ *rank.World, h *rank.Handlers, _ *rank.Sender[int]) {
			_ = rank.Handle[string](h, nil).Send(0, "")
		}},
		"a type that cannot be sent": {rank.ErrType, "chan int", func(_ *rank.World, h *rank.Handlers, _ *rank.Sender[int]) {
			rank.Handle(h, ignore[chan int])
		}},
		"a value that cannot be sent": {rank.ErrType, "func()", func(_ *rank.World, h *rank.Handlers, _ *rank.Sender[int]) {
			_ = rank.Handle(h, ignore[any]).Send(0, func() {})
		}},
		"no such rank": {rank.ErrArgument, "destination -1", func(_ *rank.World, _ *rank.Handlers, s *rank.Sender[int]) { _ = s.Send(-1, 1) }},
		"other handlers": {rank.ErrMismatch, "Handlers[int, string]", func(w *rank.World, h *rank.Handlers, _ *rank.Sender[int]) {
			if w.Rank() == 1 {
				rank.Handle(h, ignore[string])
			}
		}},
		"Run in a handler": {rank.ErrBusy, "inside a handler", func(_ *rank.World, h *rank.Handlers, _ *rank.Sender[int]) {
			_ = rank.Handle(h, func(int, bool) error { return h.Run() }).Send(0, true)
		}},
		"a handler fails inside a send": {own, "own", func(w *rank.World, h *rank.Handlers, _ *rank.Sender[int]) {
			s := rank.Handle(h, func(int, [1024]byte) error { return own })
			for range 1000 {
				_ = s.Send(w.Rank(), [1024]byte{})
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			runFailing(t, 2, c.want, c.text, func(w *rank.World) error {
				h := rank.NewHandlers(w)
				c.use(w, h, rank.Handle(h, ignore[int]))
				return h.Run()
			})
		})
	}
}
