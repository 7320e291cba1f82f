package kernel

import (
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// Tree holds the counts of Scatter, summed over the ranks.
type Tree struct {
	Tasks int64 `json:"tasks"`
	// Messages counts the tasks that ran on another rank than their parent.
	Messages uint64 `json:"messages"`
}

// A task uses one unit of its budget and splits the rest between two children, so
// the root's budget is the size of the tree.
type task struct{ id, budget uint64 }

// mix is splitmix64.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

type scatterer struct {
	phase    *rank.Phase[task]
	me, size uint64
	stack    []task
	done     int64
}

// Scatter runs a tree of tasks in one phase, each on the rank that its ID picks.
// Every remote task is one Send. The links are made first, as the baseline's are.
func Scatter(w *rank.World, tasks int) (Result, error) {
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	start := time.Now()
	s := scatterer{phase: rank.NewPhase[task](w), me: uint64(w.Rank()), size: uint64(w.Size())}
	if w.Rank() == 0 {
		s.run([]task{{1, uint64(tasks)}})
	}
	err := s.phase.RunBatches(func(_ int, batch []task) error {
		s.run(batch)
		return nil
	})
	if err != nil {
		return Result{}, err
	}
	seconds := time.Since(start).Seconds()

	total, err := rank.Allreduce(w, Tree{s.done, s.phase.Stats().Sent}, func(a, b Tree) Tree {
		return Tree{a.Tasks + b.Tasks, a.Messages + b.Messages}
	})
	if err != nil {
		return Result{}, err
	}
	if total.Tasks != int64(tasks) {
		return Result{}, fmt.Errorf("the ranks ran %d tasks of a tree of %d", total.Tasks, tasks)
	}
	return share(w, Result{Benchmark: "scatter", Value: float64(tasks) / seconds, Unit: "tasks/s", Seconds: seconds, Tree: &total})
}

// run runs tasks, and those of their descendants that stay on this rank.
func (s *scatterer) run(tasks []task) {
	s.stack = append(s.stack, tasks...)
	for len(s.stack) > 0 {
		t := s.stack[len(s.stack)-1]
		s.stack = s.stack[:len(s.stack)-1]
		left := mix(t.id) % t.budget
		if left > 0 {
			s.spawn(task{mix(t.id ^ 1), left})
		}
		if right := t.budget - 1 - left; right > 0 {
			s.spawn(task{mix(t.id ^ 2), right})
		}
		s.done++
	}
}

func (s *scatterer) spawn(t task) {
	if to := t.id % s.size; to == s.me {
		s.stack = append(s.stack, t)
	} else {
		_ = s.phase.Send(int(to), t) // a refused send also fails the phase
	}
}
