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

// An API is the part of package rank through which Scatter sends.
type API string

// The APIs: rank.Handlers and rank.Phase.
const (
	HandlersAPI API = "handlers"
	PhaseAPI    API = "phase"
)

// APIs lists them.
var APIs = []API{HandlersAPI, PhaseAPI}

// Scatter runs a tree of tasks in one phase, each on the rank that its ID picks.
// The links are made first, as the baseline's are.
func Scatter(w *rank.World, tasks int, api API) (Result, error) {
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	start, run := time.Now(), scatterByHandlers
	if api == PhaseAPI {
		run = scatterByPhase
	}
	mine, err := run(w, task{1, uint64(tasks)})
	if err != nil {
		return Result{}, err
	}
	seconds := time.Since(start).Seconds()

	total, err := rank.Allreduce(w, mine, func(a, b Tree) Tree {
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

// scatterByHandlers sends every task, to its own rank too. It ignores a refused send, which also
// fails the phase.
func scatterByHandlers(w *rank.World, root task) (mine Tree, _ error) {
	handlers, size := rank.NewHandlers(w), uint64(w.Size())
	var tasks *rank.Sender[task]
	tasks = rank.HandleBatches(handlers, func(from int, batch []task) error {
		for _, t := range batch {
			share := mix(t.id) % t.budget
			left, right := task{mix(t.id ^ 1), share}, task{mix(t.id ^ 2), t.budget - 1 - share}
			if left.budget > 0 {
				_ = tasks.Send(int(left.id%size), left)
			}
			if right.budget > 0 {
				_ = tasks.Send(int(right.id%size), right)
			}
		}
		if mine.Tasks += int64(len(batch)); from != w.Rank() {
			mine.Messages += uint64(len(batch))
		}
		return nil
	})
	if w.Rank() == 0 {
		_ = tasks.Send(0, root)
	}
	err := handlers.Run()
	return mine, err
}

// A scatterer keeps its rank's own tasks on a stack, as the baseline does, since each send of a
// rank.Phase takes a lock.
type scatterer struct {
	phase    *rank.Phase[task]
	me, size uint64
	stack    []task
	done     int64
}

func scatterByPhase(w *rank.World, root task) (Tree, error) {
	s := scatterer{phase: rank.NewPhase[task](w), me: uint64(w.Rank()), size: uint64(w.Size())}
	if w.Rank() == 0 {
		s.run([]task{root})
	}
	err := s.phase.RunBatches(func(_ int, batch []task) error {
		s.run(batch)
		return nil
	})
	return Tree{s.done, s.phase.Stats().Sent}, err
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
