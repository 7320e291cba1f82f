package main

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestMatchesTheSerialSweeps(t *testing.T) {
	const want = "sweeps map[0:2805 1:3041 2:3179]\n"
	for _, ranks := range []int{1, 2, 7} {
		result, err := ranktest.Job{Ranks: ranks}.Run(ensemble{3, 40, func(int) {}}.run)
		if err != nil || result.Text != want {
			t.Errorf("%d ranks gave %q, %v; want %q", ranks, result.Text, err, want)
		}
	}
}

func TestSimulatedCrashesChangeNothing(t *testing.T) {
	e := ensemble{5, 3, func(int) {}}
	want, err := ranktest.Job{Ranks: 1}.Run(e.run)
	if err != nil {
		t.Fatal(err)
	}
	for seed := range 40 {
		ranks := 2 + seed%7
		job := ranktest.Simulation{Ranks: ranks, Hosts: 1 + seed%2, Seed: uint64(seed), RandomCrashes: 1 + seed%(ranks-1)}
		if result, err := job.Run(t, e.run); err != nil || result.Text != want.Text {
			t.Fatalf("got %q, %v; want %q", result.Text, err, want.Text)
		}
	}
}

func TestOtherTeamsDoNotWaitForOneThatRecovers(t *testing.T) {
	var mu sync.Mutex
	var order []int
	_, err := ranktest.Simulation{Ranks: 6}.Run(t, func(w *rank.World) error {
		return ensemble{6, 3, func(member int) {
			// Rank 0 dies with its first answer, and its partner is then slow.
			if w.Rank() == 0 {
				ranktest.CrashHere()
			} else if w.Rank() == 1 {
				time.Sleep(10 * time.Minute)
			}
			mu.Lock()
			defer mu.Unlock()
			order = append(order, member)
		}}.run(w)
	})
	if err != nil || len(order) < 5 || !slices.Equal(slices.Sorted(slices.Values(order[:4])), []int{1, 2, 4, 5}) {
		t.Errorf("the members were solved in the order %v, with the error %v", order, err)
	}
}
