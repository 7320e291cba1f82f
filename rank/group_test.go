package rank_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/keyed"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// simulateFailing checks, under several seeds, that the job aborts with an error that wraps want and has text.
func simulateFailing(t *testing.T, ranks int, want error, text string, fn func(*rank.World) error) {
	t.Helper()
	for seed := range uint64(10) {
		_, err := ranktest.Simulation{Ranks: ranks, Hosts: 1 + int(seed)%ranks, Seed: seed}.Run(t, fn)
		if err := refused(err, want, text); err != nil {
			t.Fatal(err)
		}
	}
}

// inPairs splits neighbouring ranks off, and calls fn.
func inPairs(fn func(w, pair *rank.World) error) func(*rank.World) error {
	return func(w *rank.World) error {
		pair, err := w.Split(w.Rank()/2, 0)
		if err != nil {
			return err
		}
		return fn(w, pair)
	}
}

func TestSplitNumbersByKey(t *testing.T) {
	colours, keys := []int{7, 0, 7, rank.NoColour, 7, 0}, []int{5, 1, -2, 0, 5, 1}
	run(t, 6, func(w *rank.World) error {
		group, err := w.Split(colours[w.Rank()], keys[w.Rank()])
		if err != nil || w.Rank() == 3 {
			return cmp.Or(err, equal(group, nil))
		}
		members, err := rank.Allgather(group, w.Rank())
		want := map[int][]int{7: {2, 0, 4}, 0: {1, 5}}[colours[w.Rank()]]
		return cmp.Or(err, equal(members, want), equal(want[group.Rank()], w.Rank()), equal(len(group.Alive()), len(want)))
	})
}

func TestLargeValuesStayInTheirGroups(t *testing.T) {
	const length = 200_000
	run(t, 4, inPairs(func(w, pair *rank.World) error {
		same, err := pair.Split(0, -pair.Rank())
		if err != nil {
			return err
		}
		// Each message is for the same process, with the same tag and type.
		worlds, partners := []*rank.World{w, pair, same}, []int{w.Rank() ^ 1, pair.Rank() ^ 1, same.Rank() ^ 1}
		for i, on := range worlds {
			if err := rank.Send(on, partners[i], 0, slices.Repeat([]int{i}, length)); err != nil {
				return err
			}
		}
		got := make([]int, length)
		for i, on := range slices.Backward(worlds) {
			envelope, err := rank.RecvInto(context.Background(), on, partners[i], 0, &got)
			if err = cmp.Or(err, equal(envelope.From, partners[i]), equal(got, slices.Repeat([]int{i}, length))); err != nil {
				return err
			}
		}
		err = rank.AllreduceEach(same, got, slices.Repeat([]int{w.Rank()}, length), func(into, other []int) {
			for i := range into {
				into[i] += other[i]
			}
		})
		return cmp.Or(err, equal(got, slices.Repeat([]int{w.Rank()/2*4 + 1}, length)))
	}))
}

func TestACrashReachesEveryGroup(t *testing.T) {
	simulate(t, 40, ranktest.Simulation{Ranks: 7}, inPairs(func(w, pair *rank.World) error {
		var err error
		switch w.Rank() {
		case 6:
			time.Sleep(time.Minute)
			ranktest.CrashHere()
		case 0, 1:
			_, _, err = rank.Recv[int](context.Background(), pair, rank.AnySource, 0)
		case 2:
			err = pair.Barrier()
		case 3:
			_, _, err = rank.Recv[int](context.Background(), w, 2, 0)
		default:
			for range 100_000 {
				if _, err = rank.Allreduce(pair, 1, add); err != nil {
					break
				}
				time.Sleep(time.Second)
			}
		}
		_, splitErr := pair.Split(0, 0)
		const stale = "which was made before rank 6 crashed; split again"
		return cmp.Or(equal(lostBy(err), []int{6}), refused(splitErr, rank.ErrStale, stale), refused(rank.Send(pair, 0, 0, 1), rank.ErrStale, stale), w.Barrier())
	}))
}

func TestDiscardStaleInAGroupKeepsTheJobsMessages(t *testing.T) {
	run(t, 2, func(w *rank.World) error {
		if w.Rank() == 1 {
			ranktest.CrashHere()
		}
		if err := cmp.Or(rank.Send(w, 0, 0, "kept"), again(w.Barrier)); err != nil {
			return err
		}
		own, err := w.Split(0, 0)
		if err != nil {
			return err
		}
		own.DiscardStale()
		var got string
		_, _, err = rank.TryRecv(w, 0, 0, &got)
		return cmp.Or(err, equal(got, "kept"))
	})
}

func TestMisuseOfGroupsNamesBothRanks(t *testing.T) {
	simulateFailing(t, 4, rank.ErrMismatch, "rank 0 of group 1 (rank 2 of the job) is in Allreduce[int] and rank 1 of group 1 (rank 3 of the job) in Barrier",
		inPairs(func(w, pair *rank.World) error {
			if w.Rank() != 2 {
				return pair.Barrier()
			}
			_, err := rank.Allreduce(pair, 1, add)
			return err
		}))
	simulateFailing(t, 2, rank.ErrMismatch, "wait for each other: rank 0 is in Barrier in group 0 (ranks 0-1), and rank 1 is in Barrier in the whole job",
		inPairs(func(w, pair *rank.World) error { return []*rank.World{pair, w}[w.Rank()].Barrier() }))
	simulateFailing(t, 4, rank.ErrMismatch, "rank 0 is in Barrier in group 0 (ranks 0-1), rank 1 is in Barrier in group 1 (ranks 1,3), "+
		"rank 2 is in Barrier in group 0 (ranks 0,2), and rank 3 is in Barrier in group 1 (ranks 2-3)",
		inPairs(func(w, row *rank.World) error {
			column, err := w.Split(w.Rank()%2, 0)
			if err != nil {
				return err
			}
			return []*rank.World{row, column, column, row}[w.Rank()].Barrier()
		}))
	simulateFailing(t, 2, rank.ErrMismatch, "and rank 1 is in Barrier in group 0 (ranks 0-1) from another Split", inPairs(func(w, pair *rank.World) error {
		same, err := w.Split(0, 0)
		if err != nil {
			return err
		}
		return []*rank.World{pair, same}[w.Rank()].Barrier()
	}))
	for leaver := range 2 {
		simulateFailing(t, 2, rank.ErrFinished, fmt.Sprintf("rank %d returned without entering Barrier in group 0 (ranks 0-1), where rank %d waits", leaver, 1-leaver),
			inPairs(func(w, pair *rank.World) error {
				if w.Rank() == leaver {
					return nil
				}
				return pair.Barrier()
			}))
	}
	simulateFailing(t, 4, rank.ErrFinished, "rank 1 of group 1 (rank 3 of the job) returned without sending a message for Recv(from 1, tag 5) in group 1 (ranks 2-3)",
		inPairs(func(w, pair *rank.World) (err error) {
			if w.Rank() == 2 {
				_, _, err = rank.Recv[int](context.Background(), pair, 1, 5)
			}
			return err
		}))
}

func TestASlowMemberIsNoDeadlock(t *testing.T) {
	simulate(t, 40, ranktest.Simulation{Ranks: 9, Hosts: 3}, func(w *rank.World) error {
		row, err := w.Split(w.Rank()/3, 0)
		if err != nil {
			return err
		}
		column, err := w.Split(w.Rank()%3, 0)
		for round := 0; round < 12 && err == nil; round++ {
			time.Sleep(time.Duration((w.Rank()*7+round*5)%9) * time.Second / 2)
			err = []*rank.World{row, column, w}[round%3].Barrier()
		}
		return err
	})
}

func TestWhatAGroupRefuses(t *testing.T) {
	const needsAJob = " was given group 0 (ranks 0-1), which has only tagged messages and collectives"
	run(t, 3, inPairs(func(w, pair *rank.World) error {
		if w.Rank() == 2 {
			return nil
		}
		_, colour := pair.Split(-2, 0)
		_, root := rank.Broadcast(pair, 2, 0)
		_, teams := rank.Teams(pair, 0, 0, func(*rank.World) (int, error) { return 0, nil })
		_, _, tree := pool.Run(pair, pool.Job[int, int]{Run: func(int, *int, func(int)) error { return nil }, Combine: add})
		_, list := pool.Map(pair, pool.MapJob[int, int]{})
		return errors.Join(
			refused(colour, rank.ErrArgument, "the colour -2"),
			refused(root, rank.ErrArgument, "root 2 is not a rank from 0 to 1 in group 0 (ranks 0-1)"),
			refused(rank.Send(pair, 2, 0, 0), rank.ErrArgument, "destination 2 is not a rank from 0 to 1"),
			refused(teams, rank.ErrArgument, "Teams"+needsAJob), refused(tree, rank.ErrArgument, "pool.Run"+needsAJob), refused(list, rank.ErrArgument, "pool.Map"+needsAJob),
			refused(checkpoint.Run(pair, checkpoint.Job[int]{Blocks: 1, Every: 1}, func(*checkpoint.State[int]) error { return nil }), rank.ErrArgument, "checkpoint.Run"+needsAJob),
			refused(keyed.Run(pair, keyed.Job{}, func(*keyed.Program) error { return nil }), rank.ErrArgument, "keyed.Run"+needsAJob))
	}))
	runFailing(t, 2, rank.ErrArgument, "NewPhase"+needsAJob, inPairs(func(_, pair *rank.World) error { return rank.NewPhase[int](pair).Run(ignore) }))
	runFailing(t, 2, rank.ErrArgument, "NewHandlers"+needsAJob, inPairs(func(_, pair *rank.World) error { return rank.NewHandlers(pair).Run() }))
}

func TestAHangSaysInWhichGroupAndTeam(t *testing.T) {
	_, err := ranktest.Simulation{Ranks: 4, Timeout: time.Minute}.Run(t, func(w *rank.World) error {
		_, err := rank.Teams(w, w.Rank()%2, -w.Rank(), func(team *rank.World) (int, error) {
			group, err := team.Split(5, 0)
			if err != nil || w.Rank() != 1 {
				return 0, cmp.Or(err, group.Barrier())
			}
			v, _, err := rank.Recv[int](context.Background(), group, 0, 7)
			return v, err
		})
		return err
	})
	for _, line := range []string{
		"rank 0 waits in the end of Teams\n", "rank 1 waits in Recv(from 0, tag 7) in group 5 (ranks 3,1), for rank 3 of the job, in team 1 (ranks 3,1)\n",
		"rank 3 waits in Barrier in group 5 (ranks 3,1), in team 1 (ranks 3,1)",
	} {
		if !strings.Contains(fmt.Sprint(err), line) {
			t.Errorf("%q is not in %v", line, err)
		}
	}
}

// A usage is what the process, with all its ranks, holds.
type usage struct{ bytes, descriptors, goroutines int }

func measureUsage() (usage, error) {
	// The second collection empties the pools of buffers.
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	descriptors, err := os.ReadDir("/dev/fd")
	return usage{int(stats.HeapAlloc), len(descriptors), runtime.NumGoroutine()}, err
}

func TestTenThousandSplitsLeaveNothing(t *testing.T) {
	use := func(made *rank.World) (int, error) {
		if err := rank.Send(made, (made.Rank()+1)%made.Size(), 0, 1); err != nil {
			return 0, err
		}
		request, err := rank.StartAllreduce(made, 1, add)
		if err != nil {
			return 0, err
		}
		_, _, err = rank.Recv[int](context.Background(), made, rank.AnySource, 0)
		size, waitErr := request.Wait()
		return size, cmp.Or(err, waitErr, equal(size, made.Size()), made.Barrier())
	}
	for name, split := range map[string]func(w *rank.World, colour int) error{
		"groups": func(w *rank.World, colour int) error {
			group, err := w.Split(colour, 0)
			if err == nil {
				_, err = use(group)
			}
			return err
		},
		"teams": func(w *rank.World, colour int) error {
			_, err := rank.Teams(w, colour, 0, use)
			return err
		},
	} {
		splits := 10_000
		if !testjob.Full() && name == "teams" || testing.Short() {
			splits = 2000
		}
		var usages []usage
		run(t, 4, func(w *rank.World) (err error) {
			// The first splits make the links and the codecs.
			for _, count := range []int{100, splits} {
				for i := 0; i < count && err == nil; i++ {
					err = split(w, w.Rank()>>(i%3)%2)
				}
				if err = cmp.Or(err, w.Barrier()); err == nil && w.Rank() == 0 {
					usages = append(usages, usage{})
					usages[len(usages)-1], err = measureUsage()
				}
				err = cmp.Or(err, w.Barrier())
			}
			return err
		})
		before, after := usages[0], usages[1]
		t.Logf("%d %s: %+v before, and %+v after", splits, name, before, after)
		// Buffers in use and timers come and go. A leak of one word for each rank and split is more.
		if after.bytes > before.bytes+min(splits*4*8, 100_000) || after.descriptors > before.descriptors || after.goroutines > before.goroutines+20 {
			t.Errorf("%d %s took the process from %+v to %+v", splits, name, before, after)
		}
	}
}
