package rank_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestARequestGoesOnWhileItsRankComputesOrReceives(t *testing.T) {
	// Only the last rank waits for the result. The others make no call, or receive, until it has that.
	finished := make(chan struct{})
	run(t, 4, func(w *rank.World) error {
		request, err := rank.StartAllreduce(w, slices.Repeat([]int{w.Rank()}, 100_000), func(a, b []int) []int { return append(a, b[0]) })
		switch {
		case err != nil:
			return err
		case w.Rank() == 2:
			_, _, err = rank.Recv[int](context.Background(), w, 3, 0)
		case w.Rank() < 2:
			<-finished
		}
		list, waitErr := request.Wait()
		if w.Rank() == 3 {
			close(finished)
			err = rank.Send(w, 2, 0, 0)
		}
		return cmp.Or(err, waitErr, equal(list[100_000:], []int{1, 2}), equal(request.Done(), true))
	})
}

func TestRequestsOverlapEachOtherAndOtherCalls(t *testing.T) {
	simulate(t, 40, ranktest.Simulation{Ranks: 5, Hosts: 2}, inPairs(func(w, pair *rank.World) error {
		var requests []*rank.Request[int]
		for i := range 6 {
			request, err := rank.StartAllreduce([]*rank.World{w, pair}[i%2], i, add)
			if err != nil {
				return err
			}
			requests = append(requests, request)
		}
		if err := cmp.Or(rank.NewPhase[int](w).Run(ignore), pair.Barrier()); err != nil {
			return err
		}
		for turn := range requests {
			i := (turn + w.Rank()) % len(requests)
			if sum, err := requests[i].Wait(); err != nil || sum != i*[]int{w.Size(), pair.Size()}[i%2] {
				return cmp.Or(err, fmt.Errorf("request %d gave %d", i, sum))
			}
		}
		return nil
	}))
}

func TestACrashEndsARequest(t *testing.T) {
	simulate(t, 40, ranktest.Simulation{Ranks: 4}, func(w *rank.World) error {
		if w.Rank() == 0 {
			time.Sleep(time.Minute)
			ranktest.CrashHere()
		}
		first, err := rank.StartAllreduce(w, 1, add)
		second, secondErr := rank.StartAllreduce(w, 1, add)
		if err := cmp.Or(err, secondErr); err != nil {
			return err
		}
		for tries := 0; w.Rank() == 1 && !first.Done(); tries++ {
			if time.Sleep(time.Second); tries == 600 {
				return errors.New("the crash has not ended the request")
			}
		}
		_, crash := first.Wait()
		_, stale := second.Wait()
		third, err := rank.StartAllreduce(w, 1, add)
		if err != nil {
			return err
		}
		survivors, err := third.Wait()
		return cmp.Or(err, equal(lostBy(crash), []int{0}), refused(stale, rank.ErrStale, "started before rank 0 crashed"), equal(survivors, 3))
	})
}

func startAndWait[T any](w *rank.World, v T, combine func(a, b T) T) error {
	request, err := rank.StartAllreduce(w, v, combine)
	if err == nil {
		_, err = request.Wait()
	}
	return err
}

func TestMisuseOfRequests(t *testing.T) {
	simulateFailing(t, 2, rank.ErrMismatch, "rank 0 is in StartAllreduce[int] and rank 1 in StartAllreduce[string]", func(w *rank.World) error {
		if w.Rank() == 0 {
			return startAndWait(w, 1, add)
		}
		return startAndWait(w, "", func(a, _ string) string { return a })
	})
	simulateFailing(t, 2, rank.ErrMismatch, "rank 0 is in Wait for StartAllreduce[int] in the whole job, and rank 1 is in Allreduce[int] in the whole job", func(w *rank.World) error {
		if w.Rank() == 0 {
			return startAndWait(w, 1, add)
		}
		_, err := rank.Allreduce(w, 1, add)
		return err
	})
	simulateFailing(t, 2, rank.ErrBusy, "returned without calling Wait", func(w *rank.World) error {
		_, err := rank.StartAllreduce(w, 1, add)
		return err
	})
}

func TestAPanicInARequestEndsTheJob(t *testing.T) {
	_, err := ranktest.Simulation{Ranks: 2}.Run(t, func(w *rank.World) error {
		return startAndWait(w, 1, func(int, int) int { panic("in combine") })
	})
	if text := fmt.Sprint(err); !strings.Contains(text, "panic: in combine") || !strings.Contains(text, "request_test.go") {
		t.Fatalf("got %v, want the panic and its stack", err)
	}
}
