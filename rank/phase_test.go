package rank_test

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestPhaseDeliversEveryMessageInOrder(t *testing.T) {
	const each = 20000
	for _, ranks := range []int{1, 2, 5} {
		run(t, ranks, func(w *rank.World) error {
			p := rank.NewPhase[int](w)
			next := make([]int, ranks)
			handle := func(from, n int) error {
				next[from]++
				return equal(n, next[from]-1)
			}
			for n := range each {
				for to := range ranks {
					_ = p.Send(to, n)
				}
				if n%1000 == 0 {
					if err := p.Poll(handle); err != nil {
						return err
					}
				}
			}
			if err := p.Run(handle); err != nil {
				return err
			}
			stats := p.Stats()
			return equal([]uint64{stats.Sent, stats.Received}, []uint64{uint64(each * ranks), uint64(each * ranks)})
		})
	}
}

func TestPollInsideAHandlerKeepsTheOrder(t *testing.T) {
	const count = 50000
	for _, batches := range []bool{false, true} {
		run(t, 2, func(w *rank.World) error {
			p := rank.NewPhase[string](w)
			for n := range count {
				_ = p.Send(1-w.Rank(), fmt.Sprint(n))
			}
			next := 0
			check := func(_ int, s string) error {
				next++
				return equal(s, fmt.Sprint(next-1))
			}
			var err error
			if batches {
				err = p.RunBatches(func(from int, batch []string) error {
					first := batch[0]
					for _, s := range batch {
						if err := check(from, s); err != nil {
							return err
						}
					}
					return errors.Join(p.Poll(check), equal(batch[0], first))
				})
			} else {
				err = p.Run(func(from int, s string) error { return errors.Join(check(from, s), p.Poll(check)) })
			}
			return errors.Join(err, equal(next, count))
		})
	}
}

func TestThousandPhasesLeakNothing(t *testing.T) {
	const ranks, hops = 4, 6
	phases := testjob.Size(100, 1000, 1000)
	type message struct{ phase, hopsLeft int }
	descriptors := func() int {
		entries, _ := os.ReadDir("/dev/fd")
		return len(entries)
	}
	run(t, 2, (*rank.World).Barrier) // lets the runtime open its own descriptors
	before := descriptors()
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	handled := make([]atomic.Int64, phases)
	run(t, ranks, func(w *rank.World) error {
		var early int
		for phase := range phases {
			p := rank.NewPhase[message](w)
			_ = p.Send((w.Rank()+phase)%ranks, message{phase, hops})
			err := p.Run(func(_ int, m message) error {
				if handled[phase].Add(1); m.hopsLeft > 1 {
					_ = p.Send((w.Rank()+m.hopsLeft)%ranks, message{m.phase, m.hopsLeft - 1})
				}
				return equal(m.phase, phase)
			})
			// Every handler of the whole job has run by the time any Run returns.
			if err := errors.Join(err, equal(handled[phase].Load(), ranks*hops)); err != nil {
				return fmt.Errorf("phase %d: %w", phase, err)
			}
			if phase == 10 {
				early = runtime.NumGoroutine()
			}
		}
		if now := runtime.NumGoroutine(); now > early+4*ranks {
			return fmt.Errorf("goroutines grew from %d to %d", early, now)
		}
		return nil
	})
	if after := descriptors(); after > before {
		t.Errorf("descriptors grew from %d to %d", before, after)
	}
}

func TestHoldKeepsThePhaseOpenForAGoroutine(t *testing.T) {
	const senders, each = 4, 3000
	run(t, 3, func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		for range senders {
			release := p.Hold()
			go func() {
				defer release()
				time.Sleep(30 * time.Millisecond)
				for n := range each {
					_ = p.Send(n%3, n)
				}
			}()
		}
		received := 0
		err := p.Run(func(int, int) error { received++; return nil })
		return errors.Join(err, equal(received, senders*each))
	})
}

func TestBatchLeavesWhileTheSenderComputes(t *testing.T) {
	arrived := make(chan struct{})
	run(t, 2, func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		if w.Rank() == 0 {
			_ = p.Send(1, 0)
			<-arrived
		}
		return p.Run(func(int, int) error { close(arrived); return nil })
	})
}

// Every rank floods the next from inside a handler, with far more than the
// sockets and the allowance hold. From three ranks up they wait in a circle.
func TestFloodsFromHandlersDoNotDeadlock(t *testing.T) {
	blocks := testjob.Size(2000, 16000, 16000)
	type block [4096]byte
	for _, ranks := range []int{2, 3, 4} {
		run(t, ranks, func(w *rank.World) error {
			p := rank.NewPhase[block](w)
			_ = p.Send(w.Rank(), block{})
			received := 0
			err := p.Run(func(from int, _ block) error {
				if from != w.Rank() {
					received++
					return nil
				}
				for range blocks {
					_ = p.Send((w.Rank()+1)%ranks, block{})
				}
				return nil
			})
			return errors.Join(err, equal(received, blocks))
		})
	}
}

func TestSendingAllocatesNothing(t *testing.T) {
	const count = 100000
	mallocs := func() uint64 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return stats.Mallocs
	}
	before := mallocs()
	run(t, 2, func(w *rank.World) error {
		p := rank.NewPhase[[2]uint64](w)
		sent, got := []int32{1, 2}, []int32{}
		for n := range uint64(count) {
			_ = p.Send(1-w.Rank(), [2]uint64{n, n})
		}
		for range count {
			_ = rank.Send(w, 1-w.Rank(), 0, sent)
		}
		err := p.Run(ignore)
		for i := 0; i < count && err == nil; i++ {
			_, err = rank.RecvInto(t.Context(), w, rank.AnySource, 0, &got)
		}
		return errors.Join(err, equal(got, sent))
	})
	if n := mallocs() - before; n > count/10 {
		t.Errorf("%d allocations for %d messages", n, 4*count)
	}
}

func TestSurvivorsTellOneStory(t *testing.T) {
	for seed := range testjob.Size[uint64](28, 147, 1000) {
		ranks := 2 + int(seed%7)
		crashes := ranktest.RandomCrashes(seed, ranks, 1+int(seed/7)%(ranks-1))
		var stories sync.Map
		result := run(t, ranks, func(w *rank.World) error {
			story := ""
			for step := range 12 {
				var err error
				if step%2 == 0 {
					err = relay(w)
				} else {
					var count int
					if count, err = rank.Allreduce(w, 1, add); err == nil {
						err = equal(count, len(w.Alive()))
					}
				}
				if err != nil && !rank.IsCrash(err) {
					return err
				}
				story += fmt.Sprint(lostBy(err))
			}
			stories.Store(w.Rank(), story)
			return nil
		}, crashes...)
		for _, crashed := range result.Crashed {
			stories.Delete(crashed)
		}
		distinct := map[string]bool{}
		for _, story := range stories.Range {
			distinct[story.(string)] = true
		}
		if len(distinct) != 1 || len(result.Crashed) != len(crashes) {
			t.Fatalf("crashes %v killed %v, and the survivors saw %v", crashes, result.Crashed, distinct)
		}
	}
}

// relay passes each rank's message twice around the survivors.
func relay(w *rank.World) error {
	alive := w.Alive()
	next := alive[0]
	for _, r := range alive {
		if r > w.Rank() {
			next = r
			break
		}
	}
	p := rank.NewPhase[int](w)
	_ = p.Send(next, 2*len(alive))
	received := 0
	err := p.Run(func(_, left int) error {
		if received++; left > 1 {
			return p.Send(next, left-1)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return equal(received, 2*len(alive))
}

func TestActiveRankSeesThatAPhaseIsDoomed(t *testing.T) {
	run(t, 3, func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		if w.Rank() == 1 {
			ranktest.CrashHere()
		}
		for !p.Doomed() {
			time.Sleep(time.Millisecond)
		}
		known := []bool{w.KnownDead(0), w.KnownDead(1), len(w.Lost()) > 0}
		return errors.Join(equal(known, []bool{false, true, false}), p.Send(1, 0),
			equal(lostBy(p.Run(ignore)), []int{1}), equal(w.Alive(), []int{0, 2}))
	})
}

// Rank 1 is in a receive, so the others' phase cannot run. Each of them is active
// in another way, and waits for something that will never come.
func TestPhaseThatIsCutShortEndsForActiveRanks(t *testing.T) {
	run(t, 5, func(w *rank.World) (err error) {
		p := rank.NewPhase[int](w)
		pollForEver := func(int, int) (err error) {
			for ; err == nil; time.Sleep(time.Millisecond) {
				err = p.Poll(ignore)
			}
			return err
		}
		switch w.Rank() {
		case 0:
			ranktest.CrashHere()
		case 1:
			_, _, err = rank.Recv[int](t.Context(), w, 2, 0)
		case 2:
			err = pollForEver(0, 0)
		case 3:
			_ = p.Send(3, 0)
			err = p.Run(pollForEver)
		case 4:
			defer p.Hold()()
			err = p.Run(ignore)
		}
		if w.Rank() > 1 && !errors.Is(p.Send(2, 0), err) {
			return errors.New("a late send did not repeat the phase's error")
		}
		return errors.Join(equal(lostBy(err), []int{0}), relay(w))
	})
}

func TestUnhandledCrashFailsTheJob(t *testing.T) {
	_, err := ranktest.Job{Ranks: 3, Crashes: []ranktest.Crash{{Rank: 2}}}.Run(relay)
	if err := equal(lostBy(err), []int{2}); err != nil {
		t.Fatal(err)
	}
}

func TestPhaseMisuse(t *testing.T) {
	errHandler := errors.New("from the handler")
	for name, c := range map[string]struct {
		want error
		text string
		fn   func(*rank.World, *rank.Phase[int]) error
	}{
		"ignored bad destination": {rank.ErrArgument, "destination 2 is not a rank from 0 to 1", func(_ *rank.World, p *rank.Phase[int]) error {
			_ = p.Send(2, 0)
			_ = p.Run(ignore)
			return nil
		}},
		"send after the end": {rank.ErrPhaseEnded, "Send was called after Run", func(_ *rank.World, p *rank.Phase[int]) error {
			return errors.Join(p.Send(0, 0), p.Run(ignore), p.Send(0, 0))
		}},
		"ignored send after the end": {rank.ErrPhaseEnded, "Send was called after Run", func(_ *rank.World, p *rank.Phase[int]) error {
			_ = errors.Join(p.Run(ignore), p.Send(0, 0))
			return nil
		}},
		"no Run": {rank.ErrBusy, "without calling Run on its Phase[int]", func(_ *rank.World, p *rank.Phase[int]) error {
			return p.Send(0, 0)
		}},
		"collective in a handler": {rank.ErrBusy, "Barrier was called during Phase[int]", func(w *rank.World, p *rank.Phase[int]) error {
			_ = p.Send(0, 0)
			return p.Run(func(int, int) error { return w.Barrier() })
		}},
		"Run in a handler": {rank.ErrBusy, "inside a handler", func(w *rank.World, p *rank.Phase[int]) error {
			_ = p.Send(w.Rank(), 0)
			return p.Poll(func(int, int) error { return p.Run(ignore) })
		}},
		"swallowed handler error": {errHandler, "", func(_ *rank.World, p *rank.Phase[int]) error {
			_ = p.Send(0, 0)
			_ = p.Run(func(int, int) error { return errHandler })
			return nil
		}},
		"different types": {rank.ErrMismatch, "rank 0 is in Phase[int] and rank 1 in Phase[string]", func(w *rank.World, p *rank.Phase[int]) error {
			if w.Rank() == 1 {
				return rank.NewPhase[string](w).Run(ignore)
			}
			_ = p.Send(1, 0)
			return p.Run(ignore)
		}},
		"unsendable type": {rank.ErrType, "chan int", func(w *rank.World, _ *rank.Phase[int]) error {
			return rank.NewPhase[chan int](w).Run(ignore)
		}},
		"other rank finished": {rank.ErrFinished, "rank 0 returned without entering Phase[int]", func(w *rank.World, p *rank.Phase[int]) error {
			if w.Rank() == 0 {
				return nil
			}
			return p.Run(ignore)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			runFailing(t, 2, c.want, c.text, func(w *rank.World) error { return c.fn(w, rank.NewPhase[int](w)) })
		})
	}
}

func TestPassiveRankCannotBeWokenFromOutside(t *testing.T) {
	done := make(chan struct{})
	runFailing(t, 2, rank.ErrPhaseEnded, "without a Hold", func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		if w.Rank() == 1 {
			<-done
		} else {
			go func() {
				defer close(done)
				for p.Stats().LastPassive.IsZero() {
					time.Sleep(time.Millisecond)
				}
				_ = p.Send(1, 0)
			}()
		}
		return p.Run(ignore)
	})
}
