package foreign

import (
	"fmt"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

// A Task is one of a pool, in the program's own encoding. As a string, it needs no copying.
type Task string

func (t Task) String() string {
	const shown = 48
	if len(t) > shown {
		return fmt.Sprintf("%x... (%d bytes)", string(t[:shown]), len(t))
	}
	return fmt.Sprintf("%x (%d bytes)", string(t), len(t))
}

// A PoolJob is a pool.Job whose partial result stays with the program.
type PoolJob struct {
	Seeds []Task
	Run   func(task Task, spawn func(Task)) error
	// Result returns this rank's partial result. It is called with the engine's lock held.
	Result  func() ([]byte, error)
	Combine Combine
}

// RunPool is pool.Run.
func RunPool(w *rank.World, job PoolJob) ([]byte, error) {
	combine := job.Combine.orFail(w)
	total, _, err := pool.Run(w, pool.Job[Task, value]{
		Seeds: job.Seeds,
		Run:   func(task Task, _ *value, spawn func(Task)) error { return job.Run(task, spawn) },
		Empty: func() value { return value{fetch: job.Result} },
		// A reduction combines only copies.
		Combine: func(a, b value) value { return value{data: combine(a.data, b.data)} },
	})
	return total.data, err
}

// Best is that of a search. A solution is in the program's own encoding.
type Best = pool.Best[string, float64]

// An Optimum is what a search finds.
type Optimum = pool.Optimum[string, float64]

// Search is pool.Search.
func Search(w *rank.World, seeds []Task, run func(task Task, best *Best, spawn func(Task)) error) (Optimum, error) {
	optimum, _, err := pool.Search(w, pool.SearchJob[Task, string, float64]{Seeds: seeds, Run: run})
	return optimum, err
}
