//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"unsafe"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

func (a *arguments) seeds(address unsafe.Pointer, count C.int, size C.size_t) []foreign.Task {
	if a.limit("a seed", size); address != nil && size == 0 {
		a.refuse("the job has seeds, and its seed_size is 0")
	}
	all := foreign.Task(a.memory("seeds", address, 0, a.count("seeds", count)*int(size)))
	if a.err != nil {
		return nil
	}
	seeds := make([]foreign.Task, count)
	for i := range seeds {
		seeds[i] = all[i*int(size):][:size]
	}
	return seeds
}

// A runner calls the program's function for each task.
type runner struct {
	j    *job
	task *C.struct_task
}

func newRunner(j *job) runner { return runner{j, &allocate[C.struct_task](1)[0]} }

func (r runner) free() {
	C.free(unsafe.Pointer(r.task.copy))
	C.free(unsafe.Pointer(r.task.spawned))
	C.free(r.task.result)
	C.free(unsafe.Pointer(r.task))
}

func (r runner) run(task foreign.Task, spawn func(foreign.Task)) error {
	code := C.run_task(r.task, (*C.char)(unsafe.Pointer(unsafe.StringData(string(task)))), C.size_t(len(task)))
	return r.j.afterTask(r.j.errors.from("the function of a task", code), bytesAt(unsafe.Pointer(r.task.spawned), r.task.spawned_size), spawn)
}

// afterTask spawns a list of tasks. A task's error breaks the rank. If a refused spawn has done so
// already, Fail returns that error.
func (j *job) afterTask(err error, spawned []byte, spawn func(foreign.Task)) error {
	if err != nil || foreign.Broken(j.w) {
		return foreign.Fail(j.w, err)
	}
	for task := range items(foreign.Task(spawned)) {
		spawn(task)
	}
	return nil
}

func withPaddingHint(err error) error {
	if errors.Is(err, pool.ErrNotDeterministic) {
		return fmt.Errorf("%w; tasks are compared byte by byte, so the padding of a struct must be zero", err)
	}
	return err
}

//export go_pool_run
func go_pool_run(settings *C.const_pool_job, result unsafe.Pointer, comm C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, w *rank.World) error {
		if settings == nil {
			return null("the job")
		}
		var a arguments
		a.wholeJob("a pool", comm)
		a.need("the job's run", settings.run != nil)
		a.need("the job's combine", settings.combine != nil)
		into := a.sized("the result", result, "result_size", settings.result_size)
		empty := make([]byte, len(into))
		if given := orNull(&settings.empty); given != nil {
			copy(empty, a.bytes("empty", given, settings.result_size))
		}
		seeds := a.seeds(orNull(&settings.seeds), settings.seed_count, settings.seed_size)
		if a.err != nil {
			return a.err
		}
		r := newRunner(j)
		defer r.free()
		r.task.pool, r.task.result = settings, C.CBytes(empty)
		checkSize := func(data []byte) error {
			if len(data) != len(empty) {
				return fmt.Errorf("%w: ranks gave a pool results of %d and of %d bytes", rank.ErrMismatch, len(data), len(empty))
			}
			return nil
		}
		total, err := foreign.RunPool(w, foreign.PoolJob{
			Seeds: seeds, Run: r.run,
			Result: func() ([]byte, error) { return bytesAt(r.task.result, C.size_t(len(empty))), nil },
			Combine: func(a, b []byte) ([]byte, error) {
				err := cmp.Or(checkSize(a), checkSize(b))
				if err == nil {
					C.combine_results(settings, addressOf(a), addressOf(b))
				}
				return a, err
			},
		})
		if err = cmp.Or(withPaddingHint(err), checkSize(total)); err == nil {
			copy(into, total)
		}
		return err
	})
}

//export go_refuse_spawn
func go_refuse_spawn(inTask C.int, task C.const_pointer, size C.size_t) C.int {
	return inJob(func(j *job) error {
		var a arguments
		if a.bytes("the task", unsafe.Pointer(task), size); inTask == 0 {
			a.err = fmt.Errorf("%w: ftrun_pool_spawn was called by a thread that runs no task", errState)
		}
		err := cmp.Or(a.err, errors.New("there is no memory for another task"))
		// Outside any pool, no work can have been lost.
		if inTask == 0 && !foreign.InPhase(j.w) {
			return err
		}
		return foreign.Fail(j.w, err)
	})
}

// search stores the cost, and returns the solution.
func (j *job) search(seeds []foreign.Task, run func(foreign.Task, func(foreign.Task)) error, cost *C.double) (foreign.Optimum, error) {
	outer := j.best.Load()
	defer j.best.Store(outer)
	optimum, err := foreign.Search(j.w, seeds, func(task foreign.Task, best *foreign.Best, spawn func(foreign.Task)) error {
		j.best.Store(best)
		return run(task, spawn)
	})
	if err == nil {
		*cost = costOrInfinity(optimum.Cost, optimum.Found)
	}
	return optimum, err
}

func costOrInfinity(cost float64, found bool) C.double {
	if !found {
		cost = math.Inf(1)
	}
	return C.double(cost)
}

//export go_pool_search
func go_pool_search(settings *C.const_search_job, cost *C.double, solution unsafe.Pointer, comm C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, _ *rank.World) error {
		if settings == nil {
			return null("the job")
		}
		var a arguments
		a.wholeJob("a pool", comm)
		a.need("the job's run", settings.run != nil)
		a.need("cost", cost != nil)
		into := a.sized("the solution", solution, "solution_size", settings.solution_size)
		seeds := a.seeds(orNull(&settings.seeds), settings.seed_count, settings.seed_size)
		if a.err != nil {
			return a.err
		}
		r := newRunner(j)
		defer r.free()
		r.task.search = settings
		optimum, err := j.search(seeds, r.run, cost)
		switch {
		case err != nil || !optimum.Found:
			return withPaddingHint(err)
		case len(optimum.Solution) > len(into):
			return fmt.Errorf("%w: solution_size is %d, and the best solution has %d bytes", foreign.ErrTruncate, len(into), len(optimum.Solution))
		}
		clear(into[copy(into, optimum.Solution):])
		return nil
	})
}

func inSearch(call func(j *job, best *foreign.Best) error) C.int {
	return inJob(func(j *job) error {
		best := j.best.Load()
		if best == nil {
			return fmt.Errorf("%w: no task of a search is running", errState)
		}
		return call(j, best)
	})
}

//export go_pool_bound
func go_pool_bound(cost *C.double) C.int {
	return inSearch(func(_ *job, best *foreign.Best) error { return store("cost", cost, costOrInfinity(best.Cost())) })
}

//export go_pool_offer
func go_pool_offer(cost C.double, solution C.const_pointer, size C.size_t) C.int {
	return inSearch(func(j *job, best *foreign.Best) error {
		var a arguments
		data := a.bytes("the solution", unsafe.Pointer(solution), size)
		if math.IsNaN(float64(cost)) || math.IsInf(float64(cost), 1) {
			a.refuse("a solution's cost is %v", cost)
		}
		if a.err != nil {
			return foreign.Fail(j.w, a.err)
		}
		if best.ImprovedBy(float64(cost)) {
			best.Offer(float64(cost), string(data))
		}
		return nil
	})
}
