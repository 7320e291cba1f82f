package rank_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// onFourRanks stands in for rank.Main under "ftrun -np 4", and prints the result.
func onFourRanks(fn func(*rank.World) error) {
	result, err := ranktest.Job{Ranks: 4}.Run(fn)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(result.Text)
}

// Without ftrun, a program is a job of one rank.
func ExampleRun() {
	err := rank.Run(context.Background(), func(w *rank.World) error {
		w.SetResult(fmt.Sprintf("rank %d of %d", w.Rank(), w.Size()))
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: rank 0 of 1
}

// A number hops from rank to rank along its Collatz sequence. No rank knows how
// long that is, and all return from Run when it has ended.
func ExamplePhase() {
	onFourRanks(func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		if w.Rank() == 0 {
			_ = p.Send(0, 27)
		}
		peak := 0
		err := p.Run(func(_, n int) error {
			switch peak = max(peak, n); {
			case n == 1:
				return nil
			case n%2 == 0:
				return p.Send(n%w.Size(), n/2)
			default:
				return p.Send(n%w.Size(), 3*n+1)
			}
		})
		if err != nil {
			return err
		}
		peak, err = rank.Allreduce(w, peak, func(a, b int) int { return max(a, b) })
		w.SetResult(fmt.Sprint(peak))
		return err
	})
	// Output: 9232
}

func ExamplePhase_Hold() {
	onFourRanks(func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		release := p.Hold()
		go func() {
			defer release()
			_ = p.Send(0, w.Rank())
		}()
		sum := 0
		err := p.Run(func(_, n int) error { sum += n; return nil })
		w.SetResult(fmt.Sprint(sum))
		return err
	})
	// Output: 6
}

func ExampleHandlers() {
	_, err := ranktest.Job{Ranks: 3}.Run(func(w *rank.World) error {
		h := rank.NewHandlers(w)
		ask := rank.HandleRequests(h,
			func(_, n int) (string, error) { return fmt.Sprint(n*n, ", says rank ", w.Rank()), nil },
			func(_, n int, answer string) error {
				fmt.Println("the square of", n, "is", answer)
				return nil
			})
		if w.Rank() == 0 {
			_ = ask.Send(2, 7)
		}
		return h.Run()
	})
	fmt.Println(err)
	// Output:
	// the square of 7 is 49, says rank 2
	// <nil>
}

func ExampleCrashError() {
	onFourRanks(func(w *rank.World) error {
		if w.Rank() == 2 {
			ranktest.CrashHere()
		}
		var crash *rank.CrashError
		if err := w.Barrier(); !errors.As(err, &crash) {
			return err
		}
		w.SetResult(fmt.Sprint("lost ", crash.Lost, ", alive ", w.Alive()))
		return w.Barrier()
	})
	// Output: lost [2], alive [0 1 3]
}

func ExampleRecv() {
	const greeting = 7
	onFourRanks(func(w *rank.World) error {
		if w.Rank() == 3 {
			return rank.Send(w, 0, greeting, "hello")
		} else if w.Rank() > 0 {
			return nil
		}
		text, envelope, err := rank.Recv[string](context.Background(), w, rank.AnySource, greeting)
		w.SetResult(fmt.Sprint(text, " from rank ", envelope.From))
		return err
	})
	// Output: hello from rank 3
}

func ExampleWorld_Barrier() {
	onFourRanks(func(w *rank.World) error {
		if w.Rank() == 3 {
			fmt.Println("rank 3 before")
		}
		err := w.Barrier()
		if w.Rank() == 0 {
			fmt.Println("rank 0 after")
		}
		return err
	})
	// Output:
	// rank 3 before
	// rank 0 after
}

func ExampleBroadcast() {
	onFourRanks(func(w *rank.World) error {
		text, err := rank.Broadcast(w, 2, fmt.Sprint("from rank ", w.Rank()))
		w.SetResult(text)
		return err
	})
	// Output: from rank 2
}

func ExampleReduce() {
	onFourRanks(func(w *rank.World) error {
		digits, err := rank.Reduce(w, 1, fmt.Sprint(w.Rank()), func(a, b string) string { return a + b })
		if w.Rank() == 1 {
			fmt.Println(digits)
		}
		return err
	})
	// Output: 0123
}

func ExampleAllreduce() {
	onFourRanks(func(w *rank.World) error {
		sum, err := rank.Allreduce(w, w.Rank()+1, func(a, b int) int { return a + b })
		w.SetResult(fmt.Sprint(sum))
		return err
	})
	// Output: 10
}

func ExampleGather() {
	onFourRanks(func(w *rank.World) error {
		squares, err := rank.Gather(w, 0, w.Rank()*w.Rank())
		if w.Rank() == 0 {
			fmt.Println(squares)
		}
		return err
	})
	// Output: [0 1 4 9]
}

func ExampleAllgather() {
	onFourRanks(func(w *rank.World) error {
		parts, err := rank.Allgather(w, make([]int, w.Rank()))
		w.SetResult(fmt.Sprint(parts))
		return err
	})
	// Output: [[] [0] [0 0] [0 0 0]]
}

func ExampleScatter() {
	onFourRanks(func(w *rank.World) error {
		var seasons []string
		if w.Rank() == 0 {
			seasons = []string{"spring", "summer", "autumn", "winter"}
		}
		mine, err := rank.Scatter(w, 0, seasons)
		if w.Rank() == 2 {
			fmt.Println(mine)
		}
		return err
	})
	// Output: autumn
}

// Each rank holds a row of a matrix, and gets a column.
func ExampleAlltoall() {
	onFourRanks(func(w *rank.World) error {
		r := 10 * w.Rank()
		column, err := rank.Alltoall(w, []int{r, r + 1, r + 2, r + 3})
		if w.Rank() == 1 {
			fmt.Println(column)
		}
		return err
	})
	// Output: [1 11 21 31]
}

func ExampleExscan() {
	onFourRanks(func(w *rank.World) error {
		// Each rank has some records, and finds out where in a file its own begin.
		offset, err := rank.Exscan(w, 10*(w.Rank()+1), func(a, b int) int { return a + b })
		if w.Rank() == 3 {
			w.SetResult(fmt.Sprint(offset))
		}
		return err
	})
	// Output: 60
}

func ExampleStartAllreduce() {
	onFourRanks(func(w *rank.World) error {
		request, err := rank.StartAllreduce(w, w.Rank()+1, func(a, b int) int { return a + b })
		if err != nil {
			return err
		}
		// The rank could compute or receive here.
		sum, err := request.Wait()
		w.SetResult(fmt.Sprint(sum))
		return err
	})
	// Output: 10
}

func ExampleWorld_Split() {
	onFourRanks(func(w *rank.World) error {
		column, err := w.Split(w.Rank()%2, w.Rank())
		if err != nil {
			return err
		}
		members, err := rank.Allgather(column, w.Rank())
		if w.Rank() == 3 {
			w.SetResult(fmt.Sprint("rank ", column.Rank(), " of ", members))
		}
		return err
	})
	// Output: rank 1 of [1 3]
}

func ExampleTeams() {
	onFourRanks(func(w *rank.World) error {
		sums, err := rank.Teams(w, w.Rank()/2, 0, func(team *rank.World) (int, error) {
			return rank.Allreduce(team, w.Rank(), func(a, b int) int { return a + b })
		})
		w.SetResult(fmt.Sprint(sums))
		return err
	})
	// Output: map[0:1 1:5]
}
