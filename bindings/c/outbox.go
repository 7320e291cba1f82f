//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// outbox is the Go half of the one in phase.c, where the thread that owns it collects a run of
// messages for each rank. Other threads send each message by itself.
var outbox outboxState

var cOutbox = &C.outbox

type outboxState struct {
	// to and listed are those of cOutbox, and last as long as the process.
	to     []C.struct_outgoing
	listed []C.int
	// checked lists the ranks that the present phase is known to allow as destinations.
	checked  []int
	runBytes int
	delay    time.Duration
	timer    *time.Timer
	runs     []foreign.Run
}

func onTime() *int32 { return (*int32)(unsafe.Pointer(&cOutbox.on_time)) }

func allocate[T any](count int) []T {
	var element T
	memory := unsafe.Slice((*T)(C.malloc(C.size_t(count*int(unsafe.Sizeof(element))))), count)
	clear(memory)
	return memory
}

func (o *outboxState) open(w *rank.World) {
	// A process has several jobs only if each has one rank.
	if o.to == nil {
		o.to, o.listed = allocate[C.struct_outgoing](w.Size()), allocate[C.int](w.Size())
		cOutbox.to, cOutbox.listed, cOutbox.ranks = &o.to[0], &o.listed[0], C.int(w.Size())
		// Runs that are smaller than the mesh's batches stay in the cache, and fill those well.
		o.runBytes, o.delay = foreign.Limits(w).BatchBytes/4, foreign.Limits(w).FlushDelay
		o.timer = time.AfterFunc(o.delay, func() { atomic.StoreInt32(onTime(), 0) })
	}
}

// takeOver makes the calling thread the owner.
func (*outboxState) takeOver() {
	atomic.AddUint64((*uint64)(&cOutbox.owners), 1)
	C.own_outbox()
}

// close drops what a phase that has failed leaves behind.
func (o *outboxState) close() {
	atomic.AddUint64((*uint64)(&cOutbox.owners), 1)
	for _, dest := range o.checked {
		to := &o.to[dest]
		to.next, to.limit = to.start, to.start
	}
	o.checked, cOutbox.listed_count = o.checked[:0], 0
}

// send takes a message that phase.c could not add to a run.
func (o *outboxState) send(p *foreign.Phase, message foreign.Run) error {
	if C.owns_outbox() == 0 {
		return p.Send(message)
	}
	o.runs = append(o.takeRuns(), message)
	if err := p.Send(o.runs...); err != nil {
		return err
	}
	if to := &o.to[message.Peer]; to.limit == to.start {
		if to.start == nil {
			to.start = (*C.uchar)(C.malloc(C.size_t(o.runBytes)))
		}
		to.next, to.limit = to.start, (*C.uchar)(unsafe.Add(unsafe.Pointer(to.start), o.runBytes))
		o.checked = append(o.checked, message.Peer)
	}
	return nil
}

func (o *outboxState) flush(p *foreign.Phase) error {
	if C.owns_outbox() == 0 {
		return nil
	}
	return p.Send(o.takeRuns()...)
}

// takeRuns empties the outbox. The runs are good until the owner's next send.
func (o *outboxState) takeRuns() []foreign.Run {
	o.runs = o.runs[:0]
	for _, dest := range o.listed[:cOutbox.listed_count] {
		to := &o.to[dest]
		data := unsafe.Slice((*byte)(to.start), uintptr(unsafe.Pointer(to.next))-uintptr(unsafe.Pointer(to.start)))
		count := len(data) / int(to.size)
		o.runs = append(o.runs, foreign.Run{Peer: int(dest), Size: int(to.size), Count: count, Messages: count, Bytes: data})
		to.next = to.start
	}
	cOutbox.listed_count = 0
	if atomic.CompareAndSwapInt32(onTime(), 0, 1) {
		o.timer.Reset(o.delay)
	}
	return o.runs
}
