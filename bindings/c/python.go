//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// call calls a function in Python. Its reply is good until the next call.
func (j *job) call(f *C.ftrunpy_callback, number int, argument []byte) (reply []byte, _ error) {
	C.call_python(f, C.int(number), addressOf(argument), C.size_t(len(argument)))
	reply = bytesAt(f.reply.data, f.reply.size)
	if f.status == C.FTRUN_ERR_CALLBACK {
		return nil, fmt.Errorf("%w: %s", errCallback, reply)
	}
	return reply, j.errors.from("a function in Python", f.status)
}

func (j *job) combining(f *C.ftrunpy_callback) foreign.Combine {
	return func(earlier, later []byte) ([]byte, error) {
		reply, err := j.call(f, 0, appendList(nil, earlier, later))
		return slices.Clone(reply), err
	}
}

func decodeJSON[T any](text *C.const_char) (settings T, _ error) {
	decoder := json.NewDecoder(strings.NewReader(C.GoString(text)))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&settings); err != nil {
		return settings, fmt.Errorf("%w: %w", rank.ErrArgument, err)
	}
	return settings, nil
}

//export go_py_collective
func go_py_collective(kind, root C.int, list C.const_pointer, size C.size_t, combine *C.ftrunpy_callback, comm C.ftrun_comm, result *C.ftrunpy_bytes) C.int {
	return blocking(comm, func(j *job, w *rank.World) (err error) {
		values, t := slices.Collect(items(bytesAt(unsafe.Pointer(list), size))), foreign.Pickle
		results := make([][]byte, 1)
		switch kind {
		case C.FTRUNPY_BCAST:
			results[0], err = t.Broadcast(w, int(root), values[0])
		case C.FTRUNPY_GATHER:
			results, err = t.Gather(w, int(root), values[0])
		case C.FTRUNPY_ALLGATHER:
			results, err = t.Allgather(w, values[0])
		case C.FTRUNPY_SCATTER:
			results[0], err = t.Scatter(w, int(root), values)
		case C.FTRUNPY_ALLTOALL:
			results, err = t.Alltoall(w, values)
		default:
			// The other kinds have the numbers of the reductions.
			results[0], err = t.Reduce(w, foreign.Reduction(kind), int(root), values[0], j.combining(combine))
		}
		if err == nil {
			returnList(result, results...)
		}
		return err
	})
}

//export go_py_phase_send
func go_py_phase_send(batch C.const_pointer, size C.size_t, messages, dest C.int) C.int {
	return blocking(C.FTRUN_COMM_WORLD, func(j *job, w *rank.World) error {
		return j.phase.use(w, picklesFormat, func(p *foreign.Phase) error {
			return p.Send(foreign.Run{
				Peer: int(dest), Size: int(size), Count: min(int(messages), 1), Messages: int(messages), Bytes: bytesAt(unsafe.Pointer(batch), size),
			})
		})
	})
}

//export go_py_phase_run
func go_py_phase_run(handler, flusher *C.ftrunpy_callback, wait C.int) C.int {
	return blocking(C.FTRUN_COMM_WORLD, func(j *job, w *rank.World) error {
		handle := func(r foreign.Run) (messages int, _ error) {
			for batch := range slices.Chunk(r.Bytes, r.Size) {
				if _, err := j.call(handler, r.Peer, batch); err != nil {
					return messages, err
				}
				messages += int(handler.count)
			}
			return messages, nil
		}
		flush := func() error {
			_, err := j.call(flusher, 0, nil)
			return err
		}
		if wait == 0 {
			return j.phase.use(w, picklesFormat, func(p *foreign.Phase) error { return p.Poll(handle, flush) })
		}
		return j.phase.run(w, picklesFormat, func(p *foreign.Phase) error { return p.Run(handle, flush) })
	})
}

func seedsOf(list C.const_pointer, size C.size_t) []foreign.Task {
	return slices.Collect(items(foreign.Task(bytesAt(unsafe.Pointer(list), size))))
}

func (j *job) running(f *C.ftrunpy_callback) func(foreign.Task, func(foreign.Task)) error {
	return func(task foreign.Task, spawn func(foreign.Task)) error {
		spawned, err := j.call(f, 0, unsafe.Slice(unsafe.StringData(string(task)), len(task)))
		return j.afterTask(err, spawned, spawn)
	}
}

//export go_py_pool_run
func go_py_pool_run(seeds C.const_pointer, size C.size_t, run, partial, combine *C.ftrunpy_callback, result *C.ftrunpy_bytes) C.int {
	return blocking(C.FTRUN_COMM_WORLD, func(j *job, w *rank.World) error {
		total, err := foreign.RunPool(w, foreign.PoolJob{
			Seeds: seedsOf(seeds, size), Run: j.running(run), Combine: j.combining(combine),
			Result: func() ([]byte, error) { return j.call(partial, 0, nil) },
		})
		if err == nil {
			returnList(result, total)
		}
		return err
	})
}

//export go_py_pool_search
func go_py_pool_search(seeds C.const_pointer, size C.size_t, run *C.ftrunpy_callback, cost *C.double, solution *C.ftrunpy_bytes) C.int {
	return blocking(C.FTRUN_COMM_WORLD, func(j *job, _ *rank.World) error {
		optimum, err := j.search(seedsOf(seeds, size), j.running(run), cost)
		if err == nil {
			returnList(solution, []byte(optimum.Solution))
		}
		return err
	})
}

//export go_py_checkpoint_run
func go_py_checkpoint_run(text *C.const_char, work, fetch *C.ftrunpy_callback) C.int {
	return blocking(C.FTRUN_COMM_WORLD, func(j *job, _ *rank.World) error {
		settings, err := decodeJSON[foreign.CheckpointJob](text)
		if err != nil {
			return err
		}
		settings.Format, settings.Fetch = "Python", func(block int) ([]byte, error) { return j.call(fetch, block, nil) }
		return j.checkpoint(settings, func(_ *state, handle C.ftrun_state) error {
			_, err := j.call(work, int(handle), nil)
			if work.status == C.FTRUN_ERR_CRASH {
				return j.errors.fromWork("the function of a checkpoint", work.status)
			}
			return err
		})
	})
}

//export go_py_checkpoint_take
func go_py_checkpoint_take(handle C.ftrun_state, block C.int, result *C.ftrunpy_bytes) C.int {
	return onState(handle, func(s *state) error {
		saved, _ := s.Take(int(block))
		returnList(result, saved)
		return nil
	})
}
