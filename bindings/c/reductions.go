//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

//export go_op_create
func go_op_create(function *C.ftrun_user_function, _ C.int, op *C.ftrun_op) C.int {
	return inJob(func(j *job) error {
		var a arguments
		a.need("the function", function != nil)
		if a.need("op", op != nil); a.err == nil {
			*op = j.operations.add(function)
		}
		return a.err
	})
}

//export go_op_free
func go_op_free(op *C.ftrun_op) C.int {
	return inJob(func(j *job) error { return j.operations.free("operation", op) })
}

func reduce(how foreign.Reduction, send C.const_pointer, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, op C.ftrun_op, root C.int, comm C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, w *rank.World) error {
		var a arguments
		var from, into foreign.Buffer
		receives := how != foreign.ToRoot || w.Rank() == int(root)
		if receives {
			into = a.buffer(receiveBuffer, receive, count, datatype)
		}
		if from = into; !receives || !inPlace(unsafe.Pointer(send)) {
			from = a.buffer(sendBuffer, unsafe.Pointer(send), count, datatype)
		}
		operation := a.operation(j, op)
		if a.err != nil {
			return a.err
		}
		return foreign.Reduce(w, how, int(root), from, into, operation)
	})
}

//export go_reduce
func go_reduce(send C.const_pointer, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, op C.ftrun_op, root C.int, comm C.ftrun_comm) C.int {
	return reduce(foreign.ToRoot, send, receive, count, datatype, op, root, comm)
}

//export go_allreduce
func go_allreduce(send C.const_pointer, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, op C.ftrun_op, comm C.ftrun_comm) C.int {
	return reduce(foreign.ToAll, send, receive, count, datatype, op, 0, comm)
}

//export go_scan
func go_scan(send C.const_pointer, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, op C.ftrun_op, comm C.ftrun_comm) C.int {
	return reduce(foreign.Scan, send, receive, count, datatype, op, 0, comm)
}

//export go_exscan
func go_exscan(send C.const_pointer, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, op C.ftrun_op, comm C.ftrun_comm) C.int {
	return reduce(foreign.Exscan, send, receive, count, datatype, op, 0, comm)
}

func reduceScatter(send C.const_pointer, receive unsafe.Pointer, l layout, datatype C.ftrun_datatype, op C.ftrun_op, comm C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, w *rank.World) error {
		var a arguments
		if inPlace(unsafe.Pointer(send)) {
			send = C.const_pointer(receive)
		}
		from := a.parts(sendBuffer, w, unsafe.Pointer(send), l, datatype)
		into := a.buffer(receiveBuffer, receive, C.int(from.At(w.Rank()).Count()), datatype)
		operation := a.operation(j, op)
		if a.err != nil {
			return a.err
		}
		return foreign.ReduceScatter(w, from, into, operation)
	})
}

//export go_reduce_scatter_block
func go_reduce_scatter_block(send C.const_pointer, receive unsafe.Pointer, count C.int, datatype C.ftrun_datatype, op C.ftrun_op, comm C.ftrun_comm) C.int {
	return reduceScatter(send, receive, equal(count), datatype, op, comm)
}

//export go_reduce_scatter
func go_reduce_scatter(send C.const_pointer, receive unsafe.Pointer, counts *C.const_int, datatype C.ftrun_datatype, op C.ftrun_op, comm C.ftrun_comm) C.int {
	return reduceScatter(send, receive, packed(counts), datatype, op, comm)
}
