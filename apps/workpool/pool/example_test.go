package pool_test

import (
	"fmt"
	"log"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// A Fibonacci number is the count of ones at the leaves of its call tree. Half of
// the ranks crash on the way.
func ExampleRun() {
	job := ranktest.Job{Ranks: 8, Crashes: ranktest.RandomCrashes(1, 8, 4)}
	result, err := job.Run(func(w *rank.World) error {
		total, _, err := pool.Run(w, pool.Job[int, int]{
			Seeds: []int{30},
			Run: func(n int, sum *int, spawn func(int)) error {
				if n < 2 {
					*sum += n
				} else {
					spawn(n - 1)
					spawn(n - 2)
				}
				return nil
			},
			Combine: func(a, b int) int { return a + b },
		})
		w.SetResult(fmt.Sprint(total))
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(result.Text)
	// Output: 832040
}

// The fewest coins that make 63, where taking the largest first is not the best.
func ExampleSearch() {
	job := ranktest.Job{Ranks: 4, Crashes: ranktest.RandomCrashes(1, 4, 2)}
	result, err := job.Run(func(w *rank.World) error {
		type purse struct {
			coins []int
			rest  int
		}
		best, _, err := pool.Search(w, pool.SearchJob[purse, []int, int]{
			Seeds: []purse{{rest: 63}},
			Run: func(p purse, best *pool.Best[[]int, int], spawn func(purse)) error {
				if p.rest == 0 {
					best.Offer(len(p.coins), p.coins)
				}
				for _, coin := range []int{25, 21, 10, 1} {
					if coin <= p.rest && best.ImprovedBy(len(p.coins)+1) {
						spawn(purse{append(p.coins, coin), p.rest - coin})
					}
				}
				return nil
			},
		})
		w.SetResult(fmt.Sprint(best.Solution))
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(result.Text)
	// Output: [21 21 21]
}
