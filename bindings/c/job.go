//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// A job is this process's part in one, from ftrun_init to ftrun_finalize. The function that rank.Run
// calls only waits, while the program's threads use its World.
type job struct {
	w *rank.World
	// end takes what that function is to return, and ended gives what Run has.
	end, ended chan error

	errors     errorLog
	groups     handles[*rank.World]
	operations handles[*C.ftrun_user_function]
	states     handles[*state]
	phase      openPhase
	// best is set during a search, and tasks during a map.
	best  atomic.Pointer[foreign.Best]
	tasks atomic.Pointer[mapTasks]
	// checkpoints counts those that are under way, one inside the other.
	checkpoints atomic.Int32
}

var (
	current atomic.Pointer[job]
	// joining is held while a job is begun.
	joining sync.Mutex
	// failure is the exit status of the last job, which the process must not hide.
	failure atomic.Int32
)

var (
	errState  = errors.New("the call came at the wrong time")
	errNoJob  = fmt.Errorf("%w: before ftrun_init, or after ftrun_finalize", errState)
	errInTask = fmt.Errorf("%w: a task of a map cannot make a blocking call", rank.ErrBusy)
)

// inJob makes a call, and returns the code of its error.
func inJob(call func(j *job) error) C.int {
	j := current.Load()
	if j == nil {
		return report(errNoJob)
	}
	err := call(j)
	if err == nil {
		return C.FTRUN_SUCCESS
	}
	j.errors.note(err)
	return report(err)
}

func onComm(comm C.ftrun_comm, call func(j *job, w *rank.World) error) C.int {
	return inJob(func(j *job) error {
		w, err := j.world(comm)
		if err != nil {
			return err
		}
		return call(j, w)
	})
}

// blocking is onComm for a blocking call.
func blocking(comm C.ftrun_comm, call func(j *job, w *rank.World) error) C.int {
	return onComm(comm, func(j *job, w *rank.World) error {
		if j.tasks.Load() != nil {
			return errInTask
		}
		return call(j, w)
	})
}

func (j *job) world(comm C.ftrun_comm) (*rank.World, error) {
	if comm == C.FTRUN_COMM_WORLD {
		return j.w, nil
	}
	return j.groups.get("communicator", comm)
}

//export go_set_result
func go_set_result(text *C.const_char) C.int {
	return inJob(func(j *job) error {
		if text == nil {
			return null("text")
		}
		j.w.SetResult(C.GoString(text))
		return nil
	})
}

//export go_progress
func go_progress(done C.int64_t, unit *C.const_char) C.int {
	return inJob(func(j *job) error {
		if unit == nil {
			return null("unit")
		}
		j.w.Progress(int64(done), C.GoString(unit))
		return nil
	})
}
