package engine

import (
	"encoding/binary"
	"errors"
	"slices"
	"unsafe"
)

// An Outbox collects a batch for each rank. One goroutine owns it, so it needs no lock.
//
// A batch is a series of runs. A run is some messages for one handler, after a header of three
// big-endian 32-bit numbers: the handler, the count of the messages, and their bytes.
type Outbox struct {
	// overdue rings when the batches have waited long enough.
	overdue    Alarm
	batches    []outgoing
	batchBytes int
	// listed has the ranks whose batches may hold something.
	listed []int
}

// RunHeaderBytes is the size of a run's header.
const RunHeaderBytes = 12

// An outgoing is the batch for one rank. Unless it is empty, its last run is open.
type outgoing struct {
	bytes []byte
	// limit is the length up to which Extend may add to the open run, whose header is at runAt.
	limit, runAt   int
	handler, count uint32
	// sealed counts the messages of the runs before that.
	sealed uint32
	listed bool
	// The size is a power of two, which makes indexing cheaper.
	_ [8]byte
}

// Extend adds a message to the open run for a rank, and returns the memory to fill in. It
// returns nil if there is more to do than that.
func (o *Outbox) Extend(to int, handler uint32, size int) unsafe.Pointer {
	if batches := o.batches; uint(to) < uint(len(batches)) {
		if b := &batches[to]; len(b.bytes)+size <= b.limit && b.handler == handler && !o.overdue.Rung() {
			b.count++
			b.bytes = b.bytes[:len(b.bytes)+size]
			return unsafe.Add(unsafe.Pointer(unsafe.SliceData(b.bytes)), len(b.bytes)-size)
		}
	}
	return nil
}

// Overdue reports whether the batches should leave, full or not.
func (o *Outbox) Overdue() bool { return o.overdue.Rung() }

// held returns the size of the batch for a rank, and zero if there is no such rank.
func (o *Outbox) held(to int) int {
	if uint(to) >= uint(len(o.batches)) {
		return 0
	}
	return len(o.batches[to].bytes)
}

// add appends a message that is encoded as head and tail.
func (o *Outbox) add(to int, handler uint32, head, tail []byte) {
	b := &o.batches[to]
	// Growing by small steps would leave several times the batch as garbage.
	if size := len(b.bytes) + RunHeaderBytes + len(head) + len(tail); size > cap(b.bytes) && size > o.batchBytes/32 {
		b.bytes = slices.Grow(b.bytes, max(size, o.batchBytes+o.batchBytes/16)-len(b.bytes))
	}
	if len(b.bytes) == 0 || b.handler != handler {
		b.seal()
		b.handler, b.runAt = handler, len(b.bytes)
		b.bytes = append(b.bytes, make([]byte, RunHeaderBytes)...)
	}
	if !b.listed {
		b.listed, o.listed = true, append(o.listed, to)
	}
	b.count++
	b.bytes = append(append(b.bytes, head...), tail...)
	// The message that fills the batch comes this way.
	b.limit = min(cap(b.bytes), o.batchBytes-1)
}

func (b *outgoing) seal() {
	if b.count > 0 {
		header := b.bytes[b.runAt:]
		binary.BigEndian.PutUint32(header, b.handler)
		binary.BigEndian.PutUint32(header[4:], b.count)
		binary.BigEndian.PutUint32(header[8:], uint32(len(header)-RunHeaderBytes))
		b.sealed, b.count = b.sealed+b.count, 0
	}
}

// take empties the batch for a rank. Its bytes are good until the next add.
func (o *Outbox) take(to int) (batch []byte, messages uint32) {
	b := &o.batches[to]
	b.seal()
	batch, messages = b.bytes, b.sealed
	if b.bytes, b.limit, b.sealed = batch[:0], 0, 0; cap(batch) > 2*o.batchBytes {
		b.bytes = nil
	}
	return batch, messages
}

// takeListed returns the ranks whose batches may hold something, which the caller must take
// before the next add.
func (o *Outbox) takeListed() []int {
	listed := o.listed
	for _, to := range listed {
		o.batches[to].listed = false
	}
	o.listed = listed[:0]
	return listed
}

type run struct {
	handler, count int
	body           []byte
}

var errBadRun = errors.New("a run of messages is malformed")

// nextRun cuts the first run off a batch.
func nextRun(batch []byte, handlers int) (r run, rest []byte, err error) {
	if len(batch) < RunHeaderBytes {
		return r, nil, errBadRun
	}
	handler, count, size := binary.BigEndian.Uint32(batch), binary.BigEndian.Uint32(batch[4:]), binary.BigEndian.Uint32(batch[8:])
	if batch = batch[RunHeaderBytes:]; uint64(size) > uint64(len(batch)) || count > size || uint64(handler) >= uint64(handlers) {
		return r, nil, errBadRun
	}
	return run{int(handler), int(count), batch[:size]}, batch[size:], nil
}
