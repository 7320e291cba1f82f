// Poison runs a tree of quick tasks, of which one kills its process. The argument is
// "run" or "search".
package main

import (
	"os"
	"syscall"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

type node struct{ number int }

func visit(n node, spawn func(node)) error {
	if n.number == 1234 {
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
		select {}
	}
	if n.number < 5000 {
		spawn(node{2 * n.number})
		spawn(node{2*n.number + 1})
	}
	return nil
}

func main() {
	rank.Main(func(w *rank.World) (err error) {
		seeds := []node{{1}}
		if os.Args[1] == "run" {
			_, _, err = pool.Run(w, pool.Job[node, int]{
				Seeds:   seeds,
				Run:     func(n node, _ *int, spawn func(node)) error { return visit(n, spawn) },
				Combine: func(a, b int) int { return a + b },
			})
		} else {
			_, _, err = pool.Search(w, pool.SearchJob[node, int, int]{
				Seeds: seeds,
				Run:   func(n node, _ *pool.Best[int, int], spawn func(node)) error { return visit(n, spawn) },
			})
		}
		return err
	})
}
