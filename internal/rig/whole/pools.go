package whole

import (
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
)

// A task is a vertex with a table, which is the seeds' or one that an ancestor has made.
type task struct {
	vertex
	table pool.Shared[[]uint64]
}

func seeds(n *node, x uint64) (tasks []task) {
	table := pool.Share([]uint64{x, mix(x, 1), mix(x, 2)})
	for i := range 1 + n.pick("seeds", 3) {
		tasks = append(tasks, task{vertex{mix(x, uint64(i)), n.count / 2}, table})
	}
	return tasks
}

// expand spawns a task's children, and returns its value.
func (p *player) expand(n *node, t task, spawn func(task)) uint64 {
	if n.has("slow tasks") {
		p.sleep(p.pause(t.key, 20*time.Millisecond))
	}
	value := mix(t.key, t.table.Get()[t.key%3])
	if value%4 == 0 {
		t.table = pool.Share([]uint64{value, t.key, 0})
	}
	for _, child := range t.children() {
		spawn(task{child, t.table})
	}
	return value
}

func (p *player) poolRun(n *node, x uint64) (uint64, error) {
	if n.isForeign() {
		return p.foreignPool(n, x)
	}
	sum, stats, err := pool.Run(p.w, pool.Job[task, uint64]{
		Seeds: seeds(n, x), Combine: add,
		Run: func(t task, sum *uint64, spawn func(task)) error {
			*sum += p.expand(n, t, spawn)
			return nil
		},
	})
	for _, tasks := range stats.Tasks {
		sum += uint64(tasks)
	}
	return sum, err
}

func (p *player) poolSearch(n *node, x uint64) (uint64, error) {
	if n.isForeign() {
		return p.foreignPool(n, x)
	}
	best, _, err := pool.Search(p.w, pool.SearchJob[task, uint64, uint64]{
		Seeds: seeds(n, x),
		Run: func(t task, best *pool.Best[uint64, uint64], spawn func(task)) error {
			if cost := p.expand(n, t, spawn); best.ImprovedBy(cost) {
				best.Offer(cost, t.key)
			}
			return nil
		},
	})
	return mix(best.Cost, best.Solution), err
}
