//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// mapTasks passes the tasks of a map to Python, which asks for them. A thread of the Go runtime must not run
// one: it could outlast the interpreter, and much Python code expects to be on the main thread.
type mapTasks struct {
	events   chan mapEvent
	attempts handles[chan foreign.Outcome]
	// inTurn is set if one thread runs all attempts. Each is then a coroutine of that thread, which yields
	// while Python does the task. No other thread has to be woken.
	inTurn chan func()
	yield  func(mapEvent) bool
	resume func() (mapEvent, bool)
	// ended is closed once the fields after it are set.
	ended    chan struct{}
	results  [][]byte
	failures []pool.Failure
	err      error
}

type mapEvent struct{ kind, attempt, task C.int }

var errNoMap = fmt.Errorf("%w: no map is under way", errState)

//export go_py_map_start
func go_py_map_start(text *C.const_char, inTurn C.int) C.int {
	return inJob(func(j *job) error {
		settings, err := decodeJSON[foreign.MapJob](text)
		if err != nil {
			return err
		}
		m := &mapTasks{events: make(chan mapEvent), ended: make(chan struct{})}
		if inTurn != 0 {
			m.inTurn = make(chan func(), 1)
			settings.Attempts = m.inTurn
		}
		if !j.tasks.CompareAndSwap(nil, m) {
			return errInTask
		}
		go func() {
			defer close(m.ended)
			m.results, m.failures, m.err = foreign.MapTasks(j.w, settings, m.run)
		}()
		return nil
	})
}

// run waits for an attempt even after it is cancelled, since the map decides when to leave one behind.
func (m *mapTasks) run(ctx context.Context, task int) foreign.Outcome {
	outcome := make(chan foreign.Outcome, 1)
	attempt := m.attempts.add(outcome)
	defer m.attempts.remove(attempt)
	if m.inTurn != nil {
		m.yield(mapEvent{C.FTRUNPY_BEGIN, attempt, C.int(task)})
		return <-outcome
	}
	announce := func(kind C.int) (foreign.Outcome, bool) {
		select {
		case m.events <- mapEvent{kind, attempt, C.int(task)}:
			return foreign.Outcome{}, false
		case o := <-outcome:
			return o, true
		case <-m.ended:
			return leftBehind, true
		}
	}
	if o, over := announce(C.FTRUNPY_BEGIN); over {
		return o
	}
	select {
	case o := <-outcome:
		return o
	case <-ctx.Done():
	}
	if o, over := announce(C.FTRUNPY_CANCEL); over {
		return o
	}
	select {
	case o := <-outcome:
		return o
	case <-m.ended:
		return leftBehind
	}
}

var leftBehind = foreign.Outcome{Failure: "the map has ended"}

func inMap(call func(j *job, m *mapTasks) error) C.int {
	return inJob(func(j *job) error {
		m := j.tasks.Load()
		if m == nil {
			return errNoMap
		}
		return call(j, m)
	})
}

//export go_py_map_next
func go_py_map_next(kind, attempt, task *C.int, result *C.ftrunpy_bytes) C.int {
	return inMap(func(j *job, m *mapTasks) error {
		select {
		case e := <-m.events:
			*kind, *attempt, *task = e.kind, e.attempt, e.task
			return nil
		case run := <-m.inTurn:
			m.resume, _ = iter.Pull(func(yield func(mapEvent) bool) {
				m.yield = yield
				run()
			})
			e, _ := m.resume()
			*kind, *attempt, *task = e.kind, e.attempt, e.task
			return nil
		case <-untilInterrupt().Done():
			return context.Canceled
		case <-m.ended:
		}
		*kind = C.FTRUNPY_END
		if j.tasks.Store(nil); m.err != nil {
			return m.err
		}
		failures, err := json.Marshal(describe(m.failures))
		returnList(result, append([][]byte{failures}, m.results...)...)
		return err
	})
}

// A mapFailure has the fields of Python's Failure.
type mapFailure struct {
	Index   int    `json:"index"`
	Name    string `json:"name"`
	Kind    string `json:"kind"`
	Message string `json:"message"`
}

func describe(failures []pool.Failure) []mapFailure {
	described := []mapFailure{}
	for _, f := range failures {
		kind := "failed"
		switch {
		case errors.Is(f.Err, pool.ErrTimeout):
			kind = "timed out"
		case errors.Is(f.Err, pool.ErrCrashed):
			kind = "crashed"
		case errors.Is(f.Err, pool.ErrHalted):
			kind = "halted"
		}
		described = append(described, mapFailure{f.Index, f.Name, kind, f.Err.Error()})
	}
	return described
}

//export go_py_map_report
func go_py_map_report(attempt C.int, result C.const_pointer, size C.size_t, failure, traceback *C.const_char) C.int {
	return inMap(func(_ *job, m *mapTasks) error {
		outcome, err := m.attempts.get("attempt", attempt)
		if err != nil {
			return err
		}
		outcome <- foreign.Outcome{Result: slices.Clone(bytesAt(unsafe.Pointer(result), size)), Failure: C.GoString(failure), Traceback: C.GoString(traceback)}
		if m.inTurn != nil {
			m.resume()
		}
		return nil
	})
}

//export go_py_map_abandon
func go_py_map_abandon() C.int {
	return inMap(func(j *job, m *mapTasks) error {
		_ = foreign.Fail(j.w, fmt.Errorf("%w: the program left a map before its end", rank.ErrBusy))
		<-m.ended
		j.tasks.Store(nil)
		return nil
	})
}
