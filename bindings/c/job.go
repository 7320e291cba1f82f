//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/internal/process"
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
	// inPython says that the program knows no codes, so that its exit status is never one.
	inPython atomic.Bool
	// turn is held to join or leave, and guards the variables after it.
	turn sync.Mutex
	// failure is the exit status of the last job, which the process must not hide.
	failure int
	// unjoined is why the last ftrun_init failed, if it did.
	unjoined error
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

//export go_init
func go_init() C.int {
	turn.Lock()
	defer turn.Unlock()
	if current.Load() != nil {
		return report(fmt.Errorf("%w: ftrun_init has been called already", errState))
	}
	C.prepare_process()
	unjoined = join()
	return report(unjoined)
}

func join() error {
	process.Foreign, failure = true, 0
	j, joined := &job{end: make(chan error), ended: make(chan error, 1)}, make(chan struct{})
	go func() {
		j.ended <- rank.Run(context.Background(), func(w *rank.World) error {
			j.w = w
			close(joined)
			return <-j.end
		})
	}()
	select {
	case <-joined:
		current.Store(j)
		return nil
	case err := <-j.ended:
		return fmt.Errorf("%w: cannot join the job: %w", errState, err)
	}
}

// leave ends the rank's function. The job aborts if there is a cause, or if the rank is broken.
func leave(cause error) error {
	turn.Lock()
	defer turn.Unlock()
	j := current.Swap(nil)
	if j == nil {
		return errNoJob
	}
	j.end <- cause
	err := <-j.ended
	if failure = exitStatus(err); err != nil && foreign.Alone(j.w) {
		complain(err)
	}
	return err
}

// complain is for an error that ftrun does not hear of.
func complain(err error) {
	fmt.Fprintf(os.Stderr, "%s: %v\n", filepath.Base(os.Args[0]), err)
}

func exitStatus(err error) int {
	var coded interface{ ExitCode() int }
	switch {
	case err == nil:
		return 0
	case errors.As(err, &coded) && coded.ExitCode() > 0 && coded.ExitCode() < 256:
		return coded.ExitCode()
	}
	return 1
}

//export go_finalize
func go_finalize() C.int { return report(leave(nil)) }

// go_exit is told the status with which the process is exiting. It returns another if the job has failed.
//
//export go_exit
func go_exit(status C.int) C.int {
	if j := current.Load(); j != nil {
		if cause := j.errors.last(status); status&0xff == 0 || cause != nil && !inPython.Load() {
			_ = leave(cause)
		}
	}
	turn.Lock()
	defer turn.Unlock()
	return C.int(failure)
}

// go_abort returns the exit status.
//
//export go_abort
func go_abort(code C.int, message *C.const_char) C.int {
	cause := rank.WithExitCode(fmt.Errorf("the program called ftrun_abort with code %d", code), int(code))
	if j := current.Load(); message != nil {
		cause = rank.WithExitCode(errors.New(C.GoString(message)), int(code))
	} else if j != nil && j.errors.last(code) != nil {
		cause = j.errors.last(code)
	}
	if errors.Is(leave(cause), errNoJob) {
		if message == nil && code == C.FTRUN_ERR_STATE {
			cause = cmp.Or(unjoined, errNoJob)
		}
		complain(cause)
	}
	return C.int(exitStatus(cause))
}

//export go_py_abort
func go_py_abort(code C.int, message, traceback *C.const_char) C.int {
	return inJob(func(j *job) error {
		cause := j.errors.last(code)
		if cause == nil {
			cause = rank.WithExitCode(errors.New(C.GoString(message)), int(code))
		}
		_ = leave(&engine.TracedError{Err: cause, Traceback: C.GoString(traceback)})
		return nil
	})
}

//export go_py_init
func go_py_init(alone *C.int) C.int {
	inPython.Store(true)
	if code := go_init(); code != C.FTRUN_SUCCESS {
		return code
	}
	return inJob(func(j *job) error { return store("alone", alone, truth(foreign.Alone(j.w))) })
}

//export go_py_restart
func go_py_restart() C.int {
	turn.Lock()
	defer turn.Unlock()
	j := current.Load()
	if j == nil || !foreign.Alone(j.w) || !foreign.Broken(j.w) {
		return C.FTRUN_SUCCESS
	}
	current.Store(nil)
	j.end <- nil
	<-j.ended //nolint:errcheck // the program has been told what broke the job
	return report(join())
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
