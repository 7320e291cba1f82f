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

type scatterer struct {
	// One of these two is set. An interface would add an indirect call to each send.
	sender *rank.Sender[task]
	phase  *rank.Phase[task]

	me, size uint64
	stack    []task
	done     int64
}

// Scatter runs a tree of tasks in one phase, each on the rank that its ID picks.
// Every remote task is one Send. The links are made first, as the baseline's are.
func Scatter(w *rank.World, tasks int, api API) (Result, error) {
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	start := time.Now()
	s := scatterer{me: uint64(w.Rank()), size: uint64(w.Size())}
	var roots []task
	if w.Rank() == 0 {
		roots = []task{{1, uint64(tasks)}}
	}
	stats, err := s.runPhase(w, api, roots)
	if err != nil {
		return Result{}, err
	}
	seconds := time.Since(start).Seconds()

	total, err := rank.Allreduce(w, Tree{s.done, stats.Sent}, func(a, b Tree) Tree {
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

func (s *scatterer) runPhase(w *rank.World, api API, roots []task) (rank.PhaseStats, error) {
	handle := func(_ int, batch []task) error {
		s.run(batch)
		return nil
	}
	if api == PhaseAPI {
		s.phase = rank.NewPhase[task](w)
		s.run(roots)
		err := s.phase.RunBatches(handle)
		return s.phase.Stats(), err
	}
	handlers := rank.NewHandlers(w)
	s.sender = rank.HandleBatches(handlers, handle)
	s.run(roots)
	err := handlers.Run()
	return handlers.Stats(), err
}

// run runs tasks, and those of their descendants that stay on this rank. A send
// outside a handler may call it again, which is safe since the stack is then whole.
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

// spawn ignores a refused send, which also fails the phase.
func (s *scatterer) spawn(t task) {
	switch to := t.id % s.size; {
	case to == s.me:
		s.stack = append(s.stack, t)
	case s.sender != nil:
		_ = s.sender.Send(int(to), t)
	default:
		_ = s.phase.Send(int(to), t)
	}
}
