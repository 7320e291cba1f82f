//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

//export go_send
func go_send(address C.const_pointer, count C.int, datatype C.ftrun_datatype, dest, tag C.int, comm C.ftrun_comm) C.int {
	return onComm(comm, func(_ *job, w *rank.World) error {
		if dest == C.FTRUN_PROC_NULL {
			return nil
		}
		var a arguments
		b := a.buffer("the buffer", unsafe.Pointer(address), count, datatype)
		if a.err != nil {
			return a.err
		}
		return b.Type.Send(w, int(dest), int(tag), b.Bytes)
	})
}

var fromNobody = foreign.Status{Envelope: rank.Envelope{From: C.FTRUN_PROC_NULL, Tag: rank.AnyTag}}

func storeStatus(to *C.ftrun_status, s foreign.Status) {
	if to != nil {
		*to = C.ftrun_status{source: C.int(s.From), tag: C.int(s.Tag), count: C.int(s.Count), datatype: numberOf(s.Type)}
	}
}

//export go_recv
func go_recv(address unsafe.Pointer, count C.int, datatype C.ftrun_datatype, source, tag C.int, comm C.ftrun_comm, status *C.ftrun_status) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error {
		if source == C.FTRUN_PROC_NULL {
			storeStatus(status, fromNobody)
			return nil
		}
		var a arguments
		b := a.buffer("the buffer", address, count, datatype)
		if a.err != nil {
			return a.err
		}
		s, err := foreign.Receive(untilInterrupt(), w, int(source), int(tag), b)
		storeStatus(status, s)
		return err
	})
}

func probe(w *rank.World, source, tag C.int, wait bool, status *C.ftrun_status) (found bool, err error) {
	s := fromNobody
	if found = source == C.FTRUN_PROC_NULL; !found {
		s, found, err = foreign.Probe(untilInterrupt(), w, int(source), int(tag), wait)
	}
	if found {
		storeStatus(status, s)
	}
	return found, err
}

//export go_probe
func go_probe(source, tag C.int, comm C.ftrun_comm, status *C.ftrun_status) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error {
		_, err := probe(w, source, tag, true, status)
		return err
	})
}

//export go_iprobe
func go_iprobe(source, tag C.int, comm C.ftrun_comm, flag *C.int, status *C.ftrun_status) C.int {
	return blocking(comm, func(_ *job, w *rank.World) error {
		if flag == nil {
			return null("flag")
		}
		found, err := probe(w, source, tag, false, status)
		*flag = truth(found)
		return err
	})
}

//export go_discard_stale
func go_discard_stale(comm C.ftrun_comm) C.int {
	return onComm(comm, func(_ *job, w *rank.World) error {
		w.DiscardStale()
		return nil
	})
}
