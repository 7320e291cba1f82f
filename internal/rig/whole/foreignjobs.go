package whole

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

func encode(v uint64) []byte { return binary.BigEndian.AppendUint64(nil, v) }

// decode takes the empty result of a failed call for zero.
func decode(data []byte) uint64 {
	if len(data) == 0 {
		return 0
	}
	return binary.BigEndian.Uint64(data)
}

// foreignPool is poolRun or poolSearch. Its tasks are only vertices, so all have the seeds' table.
func (p *player) foreignPool(n *node, x uint64) (uint64, error) {
	first := seeds(n, x)
	var tasks []foreign.Task
	for _, t := range first {
		tasks = append(tasks, foreign.Task(t.record()))
	}
	expand := func(t foreign.Task, spawn func(foreign.Task)) uint64 {
		return p.expand(n, task{vertexOf([]byte(t)), first[0].table}, func(child task) { spawn(foreign.Task(child.record())) })
	}
	if n.kind == poolSearch {
		best, err := foreign.Search(p.w, tasks, func(t foreign.Task, best *foreign.Best, spawn func(foreign.Task)) error {
			if cost := float64(expand(t, spawn) >> 12); best.ImprovedBy(cost) {
				best.Offer(cost, string(t))
			}
			return nil
		})
		return mixText(uint64(best.Cost), best.Solution), err
	}
	var sum uint64
	total, err := foreign.RunPool(p.w, foreign.PoolJob{
		Seeds: tasks,
		Run: func(t foreign.Task, spawn func(foreign.Task)) error {
			sum += expand(t, spawn)
			return nil
		},
		Result:  func() ([]byte, error) { return encode(sum), nil },
		Combine: func(a, b []byte) ([]byte, error) { return encode(decode(a) + decode(b)), nil },
	})
	return decode(total), err
}

// foreignMap does what pool.Map would.
func foreignMap(w *rank.World, job pool.MapJob[uint64, uint64]) (results []uint64, _ error) {
	converted := foreign.MapJob{
		Digest: fmt.Sprint(job.Inputs), Parallel: job.Parallel, Tries: job.Tries, Crashes: job.Crashes, Halt: job.Halt, Log: []byte(job.Log),
		AvoidBadHosts: job.AvoidBadHosts, Elastic: job.Elastic, KeepOrder: job.KeepOrder, Restart: job.Restart, ResumeByName: job.ResumeByName,
	}
	for _, input := range job.Inputs {
		converted.Names = append(converted.Names, job.Name(input))
	}
	if job.Parallel <= 1 && !job.Halt.Now {
		// This stands for Python's main thread. A task here may end its goroutine, so each has one.
		attempts, over := make(chan func(), 1), make(chan struct{})
		defer close(over)
		converted.Attempts = attempts
		go func() {
			for {
				select {
				case attempt := <-attempts:
					go attempt()
				case <-over:
					return
				}
			}
		}()
	}
	pickles, failures, err := foreign.MapTasks(w, converted, func(ctx context.Context, task int) foreign.Outcome {
		result, err := job.Run(ctx, job.Inputs[task])
		if err != nil {
			return foreign.Outcome{Failure: err.Error(), Traceback: "in the task\n"}
		}
		return foreign.Outcome{Result: encode(result)}
	})
	for _, pickle := range pickles {
		results = append(results, decode(pickle))
	}
	if err == nil && len(failures) > 0 {
		err = &pool.MapError{Failures: failures, Tasks: len(results)}
	}
	return results, err
}

// A foreignState has blocks that stay with the program.
type foreignState struct {
	*foreign.State
	cells []cell
}

func (s *foreignState) Block(number int) *cell {
	if i := number - s.First; i >= 0 && i < s.Count {
		return &s.cells[i]
	}
	return nil
}

func (s *foreignState) Blocks() iter.Seq2[int, *cell] {
	return func(yield func(int, *cell) bool) {
		for i := range s.cells {
			if !yield(s.First+i, &s.cells[i]) {
				return
			}
		}
	}
}

// foreignCheckpoint is a runner.
func foreignCheckpoint(w *rank.World, job checkpoint.Job[cell], shared *uint64, work func(state[cell]) error) error {
	var s *foreignState
	// All values go through one buffer, since each is to be copied at once.
	scratch := make([]byte, 8)
	return foreign.Checkpoint(w, foreign.CheckpointJob{
		Blocks: job.Blocks, Every: job.Every, Steps: job.Steps, Copies: job.Copies, Interval: job.Interval,
		Dir: []byte(job.Dir), Name: job.Name, Params: job.Params, Format: "numbers", Shared: encode(*shared),
		Fetch: func(block int) ([]byte, error) {
			switch {
			case s == nil:
				return nil, errors.New("a block is fetched outside the checkpoint's function")
			case block == foreign.SharedBlock:
				return binary.BigEndian.AppendUint64(scratch[:0], *shared), nil
			}
			return binary.BigEndian.AppendUint64(scratch[:0], s.Block(block).value), nil
		},
	}, func(inner *foreign.State) error {
		s = &foreignState{inner, make([]cell, inner.Count)}
		defer func() { s = nil }()
		saved, _ := s.Take(foreign.SharedBlock)
		*shared = decode(saved)
		for number, c := range s.Blocks() {
			if saved, found := s.Take(number); found {
				c.value = decode(saved)
			} else {
				*c, _ = job.Init(number)
			}
		}
		return work(s)
	})
}
