//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"context"
	"encoding/binary"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/foreign"
)

// interruptDelay lets a short wait end by itself, which leaves the rank whole.
const interruptDelay = 50 * time.Millisecond

// resumable ends at the next interrupt. It is nil in a program that is not in Python.
var resumable atomic.Pointer[context.Context]

// untilInterrupt returns the context for a wait that can be made again.
func untilInterrupt() context.Context {
	if ctx := resumable.Load(); ctx != nil {
		return *ctx
	}
	return context.Background()
}

//export go_py_watch_interrupts
func go_py_watch_interrupts(raises C.raises_function) C.int {
	var pipe [2]int
	if err := syscall.Pipe2(pipe[:], syscall.O_CLOEXEC|syscall.O_NONBLOCK); err != nil {
		return report(os.NewSyscallError("pipe2", err))
	}
	cancel := renewContext()
	go serveInterrupts(os.NewFile(uintptr(pipe[0]), "interrupts"), raises, cancel)
	C.watch_interrupts(C.int(pipe[1]))
	return C.FTRUN_SUCCESS
}

func renewContext() (cancel func()) {
	ctx, cancel := context.WithCancel(context.Background())
	resumable.Store(&ctx)
	return cancel
}

// serveInterrupts reads the waits in which interrupts.c has seen SIGINT, and ends those that last.
func serveInterrupts(pipe *os.File, raises C.raises_function, cancel func()) {
	for {
		var wait C.uint64_t
		if binary.Read(pipe, binary.NativeEndian, &wait) != nil {
			return
		}
		// The thread may not have taken its context yet, so this goes on until the wait has ended.
		for wait&3 == C.RESUMABLE_WAIT && C.is_still_waiting(wait) != 0 {
			ending := cancel
			cancel = renewContext()
			ending()
			time.Sleep(interruptDelay)
		}
		if wait&3 == C.FINAL_WAIT {
			time.Sleep(interruptDelay)
			if j := current.Load(); j != nil && C.is_still_waiting(wait) != 0 && C.call_raises(raises) != 0 {
				_ = foreign.Fail(j.w, errInterrupted)
			}
		}
	}
}
