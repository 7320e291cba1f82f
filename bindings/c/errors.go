//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"unsafe"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

var (
	errCallback    = errors.New("the program's function failed")
	errInterrupted = errors.New("SIGINT ended a call that cannot be made again")
)

var codes = []struct {
	cause error
	code  C.int
}{
	{errCallback, C.FTRUN_ERR_CALLBACK},
	{checkpoint.ErrUnfinished, C.FTRUN_ERR_UNFINISHED},
	{checkpoint.ErrOtherJob, C.FTRUN_ERR_OTHER_JOB},
	{rank.ErrArgument, C.FTRUN_ERR_ARG},
	{rank.ErrLost, C.FTRUN_ERR_LOST},
	{rank.ErrType, C.FTRUN_ERR_TYPE},
	{foreign.ErrTruncate, C.FTRUN_ERR_TRUNCATE},
	{rank.ErrTooLarge, C.FTRUN_ERR_TOO_LARGE},
	{rank.ErrMismatch, C.FTRUN_ERR_MISMATCH},
	{rank.ErrFinished, C.FTRUN_ERR_FINISHED},
	{rank.ErrBusy, C.FTRUN_ERR_BUSY},
	{rank.ErrStale, C.FTRUN_ERR_STALE},
	{pool.ErrNotDeterministic, C.FTRUN_ERR_NOT_DETERMINISTIC},
	{errState, C.FTRUN_ERR_STATE},
	{rank.ErrPhaseEnded, C.FTRUN_ERR_STATE},
	{context.Canceled, C.FTRUNPY_ERR_INTERRUPTED},
}

func codeOf(err error) C.int {
	if rank.IsCrash(err) {
		return C.FTRUN_ERR_CRASH
	}
	for _, c := range codes {
		if errors.Is(err, c.cause) {
			return c.code
		}
	}
	return C.FTRUN_ERR_OTHER
}

// report leaves an error's text for the calling thread, and returns its code.
func report(err error) C.int {
	if err == nil {
		return C.FTRUN_SUCCESS
	}
	code, text := codeOf(err), err.Error()
	C.set_error(code, (*C.char)(unsafe.Pointer(unsafe.StringData(text))), C.size_t(len(text)))
	return code
}

// An errorLog keeps the last error of each code, so that a code which comes back from the program
// becomes that error again.
type errorLog struct {
	mu     sync.Mutex
	byCode map[C.int]error
}

func (l *errorLog) note(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byCode == nil {
		l.byCode = map[C.int]error{}
	}
	l.byCode[codeOf(err)] = err
}

func (l *errorLog) last(code C.int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.byCode[code]
}

// from returns the error for what one of the program's functions has returned. That has made no blocking
// call, so it can have got no crash. An old one would keep a loop trying again on a broken rank.
func (l *errorLog) from(function string, code C.int) error {
	if code == C.FTRUN_ERR_CRASH {
		return fmt.Errorf("%w: %s returned the code of a crash, which it cannot have got", errCallback, function)
	}
	return l.fromWork(function, code)
}

// fromWork is from for the function of a checkpoint.
func (l *errorLog) fromWork(function string, code C.int) error {
	if code == C.FTRUN_SUCCESS {
		return nil
	}
	if err := l.last(code); err != nil {
		return err
	}
	return fmt.Errorf("%w: %s returned %d", errCallback, function, code)
}
