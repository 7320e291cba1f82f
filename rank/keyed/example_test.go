package keyed_test

import (
	"fmt"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// Each number counts its divisors, and then asks whether the number two above it is a prime too.
// Rank 1 crashes on the way.
func ExampleRun() {
	job := ranktest.Job{Ranks: 3, Crashes: []ranktest.Crash{{Rank: 1, At: ranktest.AtToken()}}}
	result, err := job.Run(func(w *rank.World) error {
		return keyed.Run(w, keyed.Job{}, func(p *keyed.Program) error {
			const limit = 1000
			divisors, twins := keyed.NewCounter[int](p), keyed.NewSet[int](p)
			ask := keyed.Lookup(divisors.Map, func(_ int, count int64, _ bool, asker int) {
				if count == 2 {
					twins.Add(asker)
				}
			})
			if err := p.Range(limit, func(i int) {
				for multiple := i + 1; multiple <= limit; multiple += i + 1 {
					divisors.Add(multiple)
				}
			}); err != nil {
				return err
			}
			if err := divisors.Visit(func(n int, count *int64) {
				if *count == 2 {
					ask(n+2, n)
				}
			}); err != nil {
				return err
			}
			pairs, err := twins.Len()
			w.SetResult(fmt.Sprint(pairs, " pairs of twin primes"))
			return err
		})
	})
	fmt.Print(result.Text, err)
	// Output:
	// 35 pairs of twin primes
	// <nil>
}
