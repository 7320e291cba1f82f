//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

//export go_barrier
func go_barrier(comm C.ftrun_comm) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error { return w.Barrier() })
}

//export go_bcast
func go_bcast(address unsafe.Pointer, count C.int, datatype C.ftrun_datatype, root C.int, comm C.ftrun_comm) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error {
		var a arguments
		b := a.buffer("the buffer", address, count, datatype)
		if a.err != nil {
			return a.err
		}
		return foreign.Broadcast(w, int(root), b)
	})
}

// A whole is the arguments for a buffer of this rank alone.
type whole struct {
	address  unsafe.Pointer
	count    C.int
	datatype C.ftrun_datatype
}

// A divided is those for a buffer with a part for each rank.
type divided struct {
	address unsafe.Pointer
	layout
	datatype C.ftrun_datatype
}

// beside converts both buffers of a rank that has both. The whole may be in place, as this rank's part.
func (a *arguments) beside(w *rank.World, ownName string, own whole, allName string, all divided) (foreign.Buffer, foreign.Parts) {
	parts := a.parts(allName, w, all.address, all.layout, all.datatype)
	if inPlace(own.address) {
		return parts.At(w.Rank()), parts
	}
	b := a.buffer(ownName, own.address, own.count, own.datatype)
	if a.sameTypes(b.Type, parts.Type); a.err == nil && len(b.Bytes) != len(parts.Bytes[w.Rank()]) {
		a.refuse("%s has %d elements, and this rank's part of %s has %d", ownName, b.Count(), allName, parts.At(w.Rank()).Count())
	}
	return b, parts
}

const sendBuffer, receiveBuffer = "the send buffer", "the receive buffer"

func gather(toAll bool, root C.int, send whole, receive divided, comm C.ftrun_comm) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error {
		var a arguments
		var from foreign.Buffer
		var into foreign.Parts
		if toAll || w.Rank() == int(root) {
			from, into = a.beside(w, sendBuffer, send, receiveBuffer, receive)
		} else {
			from = a.buffer(sendBuffer, send.address, send.count, send.datatype)
		}
		switch {
		case a.err != nil:
			return a.err
		case toAll:
			return foreign.Allgather(w, from, into)
		}
		return foreign.Gather(w, int(root), from, into)
	})
}

//export go_gather
func go_gather(send C.const_pointer, sendCount C.int, sendType C.ftrun_datatype, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, root C.int, comm C.ftrun_comm) C.int {
	return gather(false, root, whole{unsafe.Pointer(send), sendCount, sendType}, divided{receive, equal(count), datatype}, comm)
}

//export go_gatherv
func go_gatherv(send C.const_pointer, sendCount C.int, sendType C.ftrun_datatype, receive unsafe.Pointer, counts, displacements *C.const_int, datatype C.ftrun_datatype, root C.int, comm C.ftrun_comm) C.int {
	return gather(false, root, whole{unsafe.Pointer(send), sendCount, sendType}, divided{receive, placed(counts, displacements), datatype}, comm)
}

//export go_allgather
func go_allgather(send C.const_pointer, sendCount C.int, sendType C.ftrun_datatype, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, comm C.ftrun_comm) C.int {
	return gather(true, 0, whole{unsafe.Pointer(send), sendCount, sendType}, divided{receive, equal(count), datatype}, comm)
}

//export go_allgatherv
func go_allgatherv(send C.const_pointer, sendCount C.int, sendType C.ftrun_datatype, receive unsafe.Pointer, counts, displacements *C.const_int, datatype C.ftrun_datatype, comm C.ftrun_comm) C.int {
	return gather(true, 0, whole{unsafe.Pointer(send), sendCount, sendType}, divided{receive, placed(counts, displacements), datatype}, comm)
}

func scatter(root C.int, send divided, receive whole, comm C.ftrun_comm) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error {
		var a arguments
		var from foreign.Parts
		var into foreign.Buffer
		if w.Rank() == int(root) {
			into, from = a.beside(w, receiveBuffer, receive, sendBuffer, send)
		} else {
			into = a.buffer(receiveBuffer, receive.address, receive.count, receive.datatype)
		}
		if a.err != nil {
			return a.err
		}
		return foreign.Scatter(w, int(root), from, into)
	})
}

//export go_scatter
func go_scatter(send C.const_pointer, count C.int, datatype C.ftrun_datatype, receive unsafe.Pointer, receiveCount C.int, receiveType C.ftrun_datatype, root C.int, comm C.ftrun_comm) C.int {
	return scatter(root, divided{unsafe.Pointer(send), equal(count), datatype}, whole{receive, receiveCount, receiveType}, comm)
}

//export go_scatterv
func go_scatterv(send C.const_pointer, counts, displacements *C.const_int, datatype C.ftrun_datatype, receive unsafe.Pointer, receiveCount C.int, receiveType C.ftrun_datatype, root C.int, comm C.ftrun_comm) C.int {
	return scatter(root, divided{unsafe.Pointer(send), placed(counts, displacements), datatype}, whole{receive, receiveCount, receiveType}, comm)
}

func alltoall(send, receive divided, comm C.ftrun_comm) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error {
		var a arguments
		into := a.parts(receiveBuffer, w, receive.address, receive.layout, receive.datatype)
		from := into
		if !inPlace(send.address) {
			from = a.parts(sendBuffer, w, send.address, send.layout, send.datatype)
		}
		if a.sameTypes(from.Type, into.Type); a.err != nil {
			return a.err
		}
		return foreign.Alltoall(w, from, into)
	})
}

//export go_alltoall
func go_alltoall(send C.const_pointer, sendCount C.int, sendType C.ftrun_datatype, receive unsafe.Pointer, receiveCount C.int, receiveType C.ftrun_datatype, comm C.ftrun_comm) C.int {
	return alltoall(divided{unsafe.Pointer(send), equal(sendCount), sendType}, divided{receive, equal(receiveCount), receiveType}, comm)
}

//export go_alltoallv
func go_alltoallv(send C.const_pointer, sendCounts, sendDisplacements *C.const_int, sendType C.ftrun_datatype, receive unsafe.Pointer, receiveCounts, receiveDisplacements *C.const_int, receiveType C.ftrun_datatype, comm C.ftrun_comm) C.int {
	return alltoall(divided{unsafe.Pointer(send), placed(sendCounts, sendDisplacements), sendType}, divided{receive, placed(receiveCounts, receiveDisplacements), receiveType}, comm)
}
