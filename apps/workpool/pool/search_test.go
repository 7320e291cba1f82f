package pool_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// toll is what the last turn of a path through a maze costs. Each place has three turns.
func toll(maze uint64, path []byte) int {
	for _, turn := range path {
		maze = (maze ^ maze>>29 + uint64(turn) + 1) * 0xbf58476d1ce4e5b9
	}
	return int(maze >> 40 % 1000)
}

func pathCost(maze uint64, path []byte) (cost int) {
	for i := range path {
		cost += toll(maze, path[:i+1])
	}
	return cost
}

// cheapest tries every path.
func cheapest(maze uint64, path []byte, depth int) int {
	if len(path) == depth {
		return pathCost(maze, path)
	}
	return min(cheapest(maze, append(path, 0), depth), cheapest(maze, append(path, 1), depth), cheapest(maze, append(path, 2), depth))
}

// searchMaze's tasks write over what they have spawned and offered.
func searchMaze(w *rank.World, maze uint64, depth, want int, pause func()) error {
	best, _, err := pool.Search(w, pool.SearchJob[[]byte, []byte, int]{
		Seeds: [][]byte{{0}, {1}, {2}},
		Run: func(path []byte, best *pool.Best[[]byte, int], spawn func([]byte)) error {
			path = slices.Grow(path, 1)
			if cost := pathCost(maze, path); len(path) == depth {
				best.Offer(cost, path)
			} else if best.ImprovedBy(cost) {
				for turn := range byte(3) {
					spawn(append(path, turn))
				}
			}
			clear(path)
			pause()
			return nil
		},
	})
	if err == nil && (!best.Found || best.Cost != want || len(best.Solution) != depth || pathCost(maze, best.Solution) != want) {
		err = fmt.Errorf("got %+v, want the cost %d", best, want)
	}
	return err
}

func TestSearchFindsTheOptimumWhateverCrashes(t *testing.T) {
	for seed := range testjob.Size[uint64](16, 32, 512) {
		ranks, want := 1+int(seed%8), cheapest(seed, nil, 9)
		job := ranktest.Job{Ranks: ranks, Crashes: ranktest.RandomCrashes(seed, ranks, int(seed/8*2+1)%ranks)}
		if _, err := job.Run(func(w *rank.World) error { return searchMaze(w, seed, 9, want, func() {}) }); err != nil {
			t.Fatalf("%+v: %v", job, err)
		}
	}
}

// Rank 0 finds the optimum and dies once rank 1, inside a task, has heard of it.
// The task finds nothing when it runs again.
func TestBoundSpreadsBetweenRunningTasksAndOutlivesItsFinder(t *testing.T) {
	heard := make(chan struct{})
	result, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
		best, _, err := pool.Search(w, pool.SearchJob[int, string, float64]{
			Seeds: []int{0, 1},
			Run: func(task int, best *pool.Best[string, float64], _ func(int)) error {
				if w.Rank() == 0 {
					best.Offer(-1.5, "found")
					<-heard
					ranktest.CrashHere()
				}
				for range 60_000 {
					if _, found := best.Cost(); !found {
						time.Sleep(time.Millisecond)
					}
				}
				if task == 1 {
					close(heard)
				}
				return nil
			},
		})
		w.SetResult(fmt.Sprint(best))
		return err
	})
	if err != nil || result.Text != "{true -1.5 found}\n" {
		t.Errorf("got %q, %v", result.Text, err)
	}
}

func TestSearchGoesInTheOrderOfARecursion(t *testing.T) {
	var order []string
	_, err := ranktest.Job{Ranks: 1}.Run(func(w *rank.World) error {
		best, stats, err := pool.Search(w, pool.SearchJob[string, int, int]{
			Seeds: []string{"a", "b"},
			Run: func(task string, _ *pool.Best[int, int], spawn func(string)) error {
				if order = append(order, task); len(task) == 1 {
					spawn(task + "1")
					spawn(task + "2")
				}
				return nil
			},
		})
		if err == nil && (best.Found || stats.Tasks[0] != 6) {
			err = fmt.Errorf("got %+v after %+v", best, stats)
		}
		return err
	})
	if got := strings.Join(order, " "); err != nil || got != "a a1 a2 b b1 b2" {
		t.Errorf("got %s: %v", got, err)
	}
}

func TestBadSearchesAreRefused(t *testing.T) {
	type best = pool.Best[any, float64]
	for want, run := range map[string]func(int, *best, func(int)) error{
		"needs Run":     nil,
		"task failed":   func(int, *best, func(int)) error { return errors.New("task failed") },
		"cost is NaN":   func(_ int, b *best, _ func(int)) error { b.Offer(math.NaN(), 1); return nil },
		"holds a *bool": func(_ int, b *best, _ func(int)) error { b.Offer(1, new(bool)); return nil },
	} {
		_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
			_, _, err := pool.Search(w, pool.SearchJob[int, any, float64]{Seeds: []int{1}, Run: run})
			return err
		})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
