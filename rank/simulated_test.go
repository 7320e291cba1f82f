package rank_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// simulate fails the test unless fn returns nil on every survivor, under each seed.
func simulate(t *testing.T, seeds uint64, s ranktest.Simulation, fn func(*rank.World) error) {
	t.Helper()
	for s.Seed = range testjob.Size(seeds/4+1, seeds, 20*seeds) {
		if _, err := s.Run(t, fn); err != nil {
			t.Fatal(err)
		}
	}
}

// again repeats a call until no crash ends it.
func again(call func() error) error {
	err := call()
	for rank.IsCrash(err) {
		err = call()
	}
	return err
}

func changed(memory []int64) int {
	return len(slices.DeleteFunc(slices.Clone(memory), func(v int64) bool { return v == 0 }))
}

func TestAReceiveWritesOnlyTheMessageThatItReturns(t *testing.T) {
	const large = 20_000
	simulate(t, 100, ranktest.Simulation{Ranks: 2, RandomCrashes: 1}, func(w *rank.World) error {
		if w.Rank() == 0 {
			_ = rank.Send(w, 1, 7, []int64{1, 1, 1, 1})
			_ = rank.Send(w, 1, 7, slices.Repeat([]int64{2}, large))
			return again(w.Barrier)
		}
		for _, want := range []int{4, large} {
			for patience := time.Microsecond; len(w.Lost()) == 0; patience *= 2 {
				grid := make([]int64, 2*large)
				halo := grid[:4]
				ctx, cancel := context.WithTimeout(context.Background(), patience)
				_, err := rank.RecvInto(ctx, w, 0, 7, &halo)
				if cancel(); err == nil {
					if len(halo) != want || changed(grid) != want {
						return fmt.Errorf("a message of %d changed %d elements", len(halo), changed(grid))
					}
					break
				}
				if changed(grid) > 0 {
					return fmt.Errorf("%d elements changed, and then: %w", changed(grid), err)
				}
			}
		}
		return again(w.Barrier)
	})
}

func TestNoResultSharesMemoryForWantOfOtherRanks(t *testing.T) {
	sum := func(a, b []int) []int { a[0] += b[0]; return a }
	for _, length := range []int{1, 10_000} {
		simulate(t, 30, ranktest.Simulation{Ranks: 3, RandomCrashes: 2}, func(w *rank.World) error {
			return again(func() error {
				mine := make([]int, length)
				total, err := rank.Allreduce(w, mine, sum)
				if err != nil {
					return err
				}
				all, err := rank.Allgather(w, mine)
				if err != nil {
					return err
				}
				if total[0], all[w.Rank()][0] = 1, 1; mine[0] != 0 {
					return errors.New("a result is the argument")
				}
				return nil
			})
		})
	}
}

func TestAPhaseSaysWhetherItWasCutShort(t *testing.T) {
	for _, looks := range [][]int{nil, {1}, {0, 1}} {
		simulate(t, 10, ranktest.Simulation{Ranks: 3, Crashes: []ranktest.Crash{{Rank: 2}}}, func(w *rank.World) error {
			for !w.KnownDead(2) {
				time.Sleep(time.Millisecond)
			}
			if slices.Contains(looks, w.Rank()) {
				// This may be where the crash is reported, if the other has voted.
				if _, _, err := rank.TryRecv(w, rank.AnySource, 9, new(int)); err != nil {
					return equal(err.Error(), "rank 2 crashed (any open phase was cut short)")
				}
			}
			p, got := rank.NewPhase[int](w), 0
			for i := range 100 {
				_ = p.Send(1-w.Rank(), i)
			}
			var crash *rank.CrashError
			if err := p.Run(func(int, int) error { got++; return nil }); !errors.As(err, &crash) {
				return fmt.Errorf("no crash: %w", err)
			}
			cut := looks != nil
			return errors.Join(equal(crash.CutShort, cut), equal(strings.Contains(crash.Error(), "cut short"), cut), equal(cut || got == 100, true))
		})
	}
}

func TestAFullMailboxStillServesTheAgreement(t *testing.T) {
	const computing = 100 * time.Second
	s := ranktest.Simulation{Ranks: 5, Crashes: []ranktest.Crash{{Rank: 0, At: ranktest.AtAnnounce()}}}
	for s.Seed = range testjob.Size[uint64](4, 12, 200) {
		if _, err := s.Run(t, func(w *rank.World) error {
			if w.Rank() == 2 {
				_ = rank.Send(w, 1, 0, make([]byte, 17<<20>>(s.Seed%4*3)))
			}
			start := time.Now()
			if err := rank.NewPhase[int](w).Run(ignore); err != nil && !rank.IsCrash(err) {
				return err
			}
			if waited := time.Since(start); waited >= computing {
				return fmt.Errorf("waited %v", waited)
			}
			if w.Rank() < 3 {
				time.Sleep(computing)
			}
			return nil
		}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestLargeCollectivesAtEverySize(t *testing.T) {
	values := func(from, length int) []int64 {
		v := make([]int64, length)
		for i := range v {
			v[i] = int64(i + 1<<(20+from))
		}
		return v
	}
	for ranks := 1; ranks <= 13; ranks++ {
		length := 5003 >> (ranks % 3 * 5)
		simulate(t, 4, ranktest.Simulation{Ranks: ranks, RandomCrashes: 2}, func(w *rank.World) error {
			return again(func() error {
				alive, mine, sums := w.Alive(), values(w.Rank(), length), make([]int64, length)
				root, want, every := alive[len(alive)*2/3], make([]int64, length), make([][]int64, ranks)
				addEach := func(into, other []int64) {
					for i, v := range other {
						into[i] += v
					}
				}
				for _, r := range alive {
					every[r] = values(r, length)
					addEach(want, every[r])
				}
				if err := rank.AllreduceEach(w, sums, mine, addEach); err != nil {
					return err
				}
				all, err := rank.Allgather(w, mine)
				if err != nil {
					return err
				}
				text, err := rank.Broadcast(w, root, []string{fmt.Sprint(mine)})
				if err != nil {
					return err
				}
				memory := &mine[0]
				if err := rank.BroadcastInto(w, root, &mine); err != nil {
					return err
				}
				return errors.Join(equal(sums, want), equal(all, every), equal(mine, every[root]),
					equal(text, []string{fmt.Sprint(mine)}), equal(memory == &mine[0], true))
			})
		})
	}
}

func TestAllreduceEachMisuse(t *testing.T) {
	run(t, 2, func(w *rank.World) error {
		s, none := make([]int, 8), func(_, _ []int) {}
		return errors.Join(
			refused(rank.AllreduceEach(w, s, s, none), rank.ErrArgument, "do not overlap"),
			refused(rank.AllreduceEach(w, s[:3], s[4:], none), rank.ErrArgument, "3 and 4 elements"),
			refused(rank.AllreduceEach(w, s[:1+w.Rank()], s[7-w.Rank():], none), rank.ErrMismatch, "AllreduceEach of 2"),
		)
	})
}
