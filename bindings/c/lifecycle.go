//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/internal/process"
	"github.com/ftrun/ftrun/rank"
)

//export go_init
func go_init(alone *C.int) C.int {
	joining.Lock()
	defer joining.Unlock()
	if current.Load() != nil {
		return report(fmt.Errorf("%w: ftrun_init has been called already", errState))
	}
	j, err := join()
	if err == nil {
		*alone = truth(foreign.Alone(j.w))
	}
	return report(err)
}

func join() (*job, error) {
	process.Foreign = true
	failure.Store(0)
	// An earlier job may have ended in the middle of a phase.
	outbox.close()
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
		return j, nil
	case err := <-j.ended:
		return nil, fmt.Errorf("%w: cannot join the job: %w", errState, err)
	}
}

// leave ends the rank's function, and returns the exit status. The job aborts if there is a cause, or if
// the rank is broken. Only the thread that has taken the job out of current calls it.
func (j *job) leave(cause error) (C.int, error) {
	// Between their steps, the engine cannot tell that the rank is inside these.
	if cause == nil && (j.checkpoints.Load() > 0 || j.tasks.Load() != nil) {
		cause = fmt.Errorf("%w: the program ended in the middle of a checkpoint's function or of a map", rank.ErrBusy)
	}
	j.end <- cause
	err := <-j.ended
	if err != nil && foreign.Alone(j.w) {
		fmt.Fprintf(os.Stderr, "%s: %v\n", filepath.Base(os.Args[0]), err)
	}
	status := exitStatus(err)
	failure.Store(int32(status))
	return C.int(status), err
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
func go_finalize() C.int {
	j := current.Swap(nil)
	if j == nil {
		return report(errNoJob)
	}
	_, err := j.leave(nil)
	return report(err)
}

// go_exit is told the status with which the process is exiting, and the code that this may be. If the job has
// failed, it returns the status that says so.
//
//export go_exit
func go_exit(status, code C.int) C.int {
	if j := current.Load(); j != nil {
		if cause := j.errors.last(code); (status == 0 || cause != nil) && current.CompareAndSwap(j, nil) {
			status, _ = j.leave(cause)
			return status
		}
	}
	if failed := failure.Load(); failed != 0 {
		return C.int(failed)
	}
	return C.NO_JOB
}

// causeOf returns the error that a code stands for, or else one with that exit status.
func (j *job) causeOf(code C.int, message string) error {
	if err := j.errors.last(code); err != nil {
		return err
	}
	return rank.WithExitCode(errors.New(message), int(code))
}

// go_abort returns the exit status.
//
//export go_abort
func go_abort(code C.int, message *C.const_char) C.int {
	j := current.Swap(nil)
	if j == nil {
		return C.NO_JOB
	}
	cause := j.causeOf(code, fmt.Sprint("the program called ftrun_abort with code ", code))
	if message != nil {
		cause = rank.WithExitCode(errors.New(C.GoString(message)), int(code))
	}
	status, _ := j.leave(cause)
	return status
}

//export go_py_abort
func go_py_abort(code C.int, message, traceback *C.const_char) C.int {
	j := current.Swap(nil)
	if j == nil {
		return report(errNoJob)
	}
	_, _ = j.leave(&engine.TracedError{Err: j.causeOf(code, C.GoString(message)), Traceback: C.GoString(traceback)})
	return C.FTRUN_SUCCESS
}

//export go_py_restart
func go_py_restart() C.int {
	joining.Lock()
	defer joining.Unlock()
	j := current.Load()
	if j == nil || !foreign.Alone(j.w) || !foreign.Broken(j.w) || !current.CompareAndSwap(j, nil) {
		return C.FTRUN_SUCCESS
	}
	j.end <- nil
	<-j.ended //nolint:errcheck // the program has been told what broke the job
	_, err := join()
	return report(err)
}
