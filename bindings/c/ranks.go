//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

//export go_comm_rank
func go_comm_rank(comm C.ftrun_comm, number *C.int) C.int {
	return onComm(comm, func(_ *job, w *rank.World) error { return store("rank", number, C.int(w.Rank())) })
}

//export go_comm_size
func go_comm_size(comm C.ftrun_comm, size *C.int) C.int {
	return onComm(comm, func(_ *job, w *rank.World) error { return store("size", size, C.int(w.Size())) })
}

//export go_comm_alive
func go_comm_alive(comm C.ftrun_comm, capacity C.int, ranks, count *C.int) C.int {
	return onComm(comm, func(_ *job, w *rank.World) error { return storeRanks(w.Alive(), capacity, ranks, count) })
}

//export go_last_crash
func go_last_crash(capacity C.int, ranks, count, cutShort *C.int) C.int {
	return inJob(func(j *job) error {
		crash, found := errors.AsType[*rank.CrashError](j.errors.last(C.FTRUN_ERR_CRASH))
		if !found {
			crash = &rank.CrashError{}
		}
		if cutShort != nil {
			*cutShort = truth(crash.CutShort)
		}
		return storeRanks(crash.Lost, capacity, ranks, count)
	})
}

func storeRanks(list []int, capacity C.int, ranks, count *C.int) error {
	if err := store("count", count, C.int(len(list))); err != nil || ranks == nil {
		return err
	}
	if int(capacity) < len(list) {
		return fmt.Errorf("%w: it holds %d ranks, and there are %d", foreign.ErrTruncate, capacity, len(list))
	}
	for i, r := range list {
		unsafe.Slice(ranks, len(list))[i] = C.int(r)
	}
	return nil
}

//export go_comm_split
func go_comm_split(comm C.ftrun_comm, colour, key C.int, group *C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, w *rank.World) error {
		if group == nil {
			return null("group")
		}
		made, err := w.Split(int(colour), int(key))
		if *group = C.FTRUN_COMM_NULL; made != nil {
			*group = j.groups.add(made)
		}
		return err
	})
}

//export go_comm_free
func go_comm_free(group *C.ftrun_comm) C.int {
	return inJob(func(j *job) error { return j.groups.free("group", group) })
}
