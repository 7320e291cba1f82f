// Ftbench-barrier is a job of one barrier, which "ftbench suite" times from
// outside. It is apart from ftbench so that no rank loads a plotting library.
package main

import (
	"fmt"

	"github.com/ftrun/ftrun/rank"
)

func main() {
	rank.Main(func(w *rank.World) error {
		w.SetResult(fmt.Sprintf("{\"ranks\":%d}\n", w.Size()))
		return w.Barrier()
	})
}
