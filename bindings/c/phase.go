//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"sync"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// All ranks of a phase must have one format.
const bytesFormat, picklesFormat = "bytes, from C", "objects, from Python"

// An openPhase holds the rank's phase, from the program's first use of it to the end of its run.
type openPhase struct {
	mu    sync.Mutex
	phase *foreign.Phase
	// owned says that some thread has the outbox.
	owned bool
}

// get gives the outbox to the thread that has joined the job, until one is about to run the phase.
func (o *openPhase) get(w *rank.World, format string) *foreign.Phase {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.phase == nil {
		o.phase, o.owned = foreign.NewPhase(w, format), false
		outbox.open(w)
	}
	if !o.owned && C.is_joining_thread() != 0 {
		o.owned = true
		outbox.takeOver()
	}
	return o.phase
}

// close makes way for the next phase.
func (o *openPhase) close(p *foreign.Phase) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.phase == p {
		o.phase = nil
		outbox.close()
	}
}

// use is for a call that does not end the phase. If that fails, the rank is broken, or the phase could
// not open and the program need not run it.
func (o *openPhase) use(w *rank.World, format string, call func(*foreign.Phase) error) error {
	p := o.get(w, format)
	err := call(p)
	if err != nil {
		o.close(p)
	}
	return err
}

func (o *openPhase) run(w *rank.World, format string, call func(*foreign.Phase) error) error {
	p := o.get(w, format)
	if p.InUse() {
		return foreign.ErrPhaseInUse
	}
	o.mu.Lock()
	o.owned = true
	outbox.takeOver()
	o.mu.Unlock()
	defer o.close(p)
	return call(p)
}

//export go_phase_send
func go_phase_send(message C.const_pointer, size C.size_t, dest C.int, comm C.ftrun_comm) C.int {
	return inJob(func(j *job) error {
		var a arguments
		a.wholeJob("a phase", comm)
		data := a.bytes("the message", unsafe.Pointer(message), size)
		if a.err != nil {
			return foreign.Fail(j.w, a.err)
		}
		return j.phase.use(j.w, bytesFormat, func(p *foreign.Phase) error {
			return outbox.send(p, foreign.Run{Peer: int(dest), Size: len(data), Count: 1, Messages: 1, Bytes: data})
		})
	})
}

//export go_phase_flush
func go_phase_flush() C.int {
	return inJob(func(j *job) error { return j.phase.use(j.w, bytesFormat, outbox.flush) })
}

func handlerOf(j *job, handler *C.ftrun_handler, context C.uintptr_t, comm C.ftrun_comm) (foreign.Handler, error) {
	var a arguments
	a.wholeJob("a phase", comm)
	a.need("the handler", handler != nil)
	return func(r foreign.Run) (int, error) {
		code := C.handle_run(handler, context, C.int(r.Peer), (*C.uchar)(addressOf(r.Bytes)), C.size_t(r.Size), C.int(r.Count))
		return r.Count, j.errors.from("the handler", code)
	}, a.err
}

//export go_phase_run
func go_phase_run(handler *C.ftrun_handler, context C.uintptr_t, comm C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, w *rank.World) error {
		handle, err := handlerOf(j, handler, context, comm)
		if err != nil {
			return err
		}
		return j.phase.run(w, bytesFormat, func(p *foreign.Phase) error {
			return p.Run(handle, func() error { return outbox.flush(p) })
		})
	})
}

//export go_phase_poll
func go_phase_poll(handler *C.ftrun_handler, context C.uintptr_t, comm C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, w *rank.World) error {
		handle, err := handlerOf(j, handler, context, comm)
		if err != nil {
			return err
		}
		return j.phase.use(w, bytesFormat, func(p *foreign.Phase) error {
			return p.Poll(handle, func() error { return outbox.flush(p) })
		})
	})
}

//export go_phase_doomed
func go_phase_doomed(comm C.ftrun_comm, flag *C.int) C.int {
	return inJob(func(j *job) error {
		var a arguments
		if a.wholeJob("a phase", comm); a.err != nil {
			return a.err
		}
		return store("flag", flag, truth(foreign.Doomed(j.w)))
	})
}
