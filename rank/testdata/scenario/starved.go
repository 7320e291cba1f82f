package main

import (
	"context"
	"errors"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/internal/desk"
	"github.com/ftrun/ftrun/internal/inside"
	"github.com/ftrun/ftrun/rank"
)

// exhaust has rank 1 use up its descriptors before rank 3 first dials it.
func exhaust(w *rank.World) error {
	if w.Rank() == 1 {
		const limit = 256
		if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: limit, Max: limit}); err != nil {
			return err
		}
		for range limit {
			_, _ = syscall.Dup(0)
		}
	}
	err := w.Barrier()
	if w.Rank() == 3 {
		err = errors.Join(err, rank.Send(w, 1, 0, 0))
	}
	if err == nil {
		_, _, err = rank.Recv[int](context.Background(), w, w.Rank(), 0)
	}
	return err
}

// stifle writes more to the agent than its socket takes.
func stifle(w *rank.World) error {
	inside.Of(w).Ask(desk.Request{Note: strings.Repeat("x", 8<<20)})
	return nil
}
