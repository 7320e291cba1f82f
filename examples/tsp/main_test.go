package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// heldKarp finds the shortest tour's length by dynamic programming, with no bound.
func heldKarp(roads [][]int) int {
	n := len(roads)
	shortest := slices.Repeat([]int{math.MaxInt32}, n<<n)
	shortest[1*n] = 0
	for visited := 1; visited < 1<<n; visited += 2 {
		for last := range n {
			for next := range n {
				if visited&(1<<next) == 0 {
					at := &shortest[(visited|1<<next)*n+next]
					*at = min(*at, shortest[visited*n+last]+roads[last][next])
				}
			}
		}
	}
	length := math.MaxInt
	for last := range n {
		length = min(length, shortest[(1<<n-1)*n+last]+roads[last][0])
	}
	return length
}

// expectOptimum returns a rank function that checks the length and the tour.
func expectOptimum(m *roadMap, want int) func(*rank.World) error {
	return func(w *rank.World) error {
		best, nodes, err := solve(w, m)
		if err != nil {
			return err
		}
		tour, length := best.Solution, 0
		for i, city := range tour {
			length += m.roads[city][tour[(i+1)%len(tour)]]
		}
		if best.Cost != want || length != want || len(slices.Compact(slices.Sorted(slices.Values(tour)))) != len(m.roads) {
			return fmt.Errorf("got %v of length %d at cost %d, want %d", tour, length, best.Cost, want)
		}
		w.SetResult(fmt.Sprint(nodes))
		return nil
	}
}

func TestOptimumOfEachSize(t *testing.T) {
	for cities := 2; cities <= 13; cities++ {
		m := newRoadMap(cities, uint64(cities))
		if _, err := (ranktest.Job{Ranks: 1 + cities%3}).Run(expectOptimum(m, heldKarp(m.roads))); err != nil {
			t.Errorf("%d cities: %v", cities, err)
		}
	}
}

func TestOptimumSurvivesCrashes(t *testing.T) {
	const ranks = 8
	m := newRoadMap(12, 1)
	check := expectOptimum(m, heldKarp(m.roads))
	for seed := range uint64(100) {
		// From one crash to a single survivor.
		job := ranktest.Job{Ranks: ranks, Crashes: ranktest.RandomCrashes(seed, ranks, 1+int(seed)%(ranks-1))}
		if _, err := job.Run(check); err != nil {
			t.Fatalf("crashes %v: %v", job.Crashes, err)
		}
	}
}

func TestBadInputHasStatus2(t *testing.T) {
	for _, args := range [][]string{{}, {"1"}, {"33"}, {"many"}, {"8", "-1"}, {"8", "1", "1"}} {
		_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error { return tsp(w, args) })
		var usage interface{ ExitCode() int }
		if !errors.As(err, &usage) || usage.ExitCode() != 2 || !strings.Contains(err.Error(), "usage: tsp") {
			t.Errorf("tsp %q gave %v; want a usage error with status 2", args, err)
		}
	}
}
