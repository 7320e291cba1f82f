// Scenario runs one of the behaviours that the tests need real processes for.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/internal/exercise"
)

func main() {
	rank.Main(func(w *rank.World) error {
		switch args := os.Args[2:]; os.Args[1] {
		case "collective":
			losses, _ := strconv.Atoi(args[1])
			err := exercise.Repeat(w, args[0], 2*w.Size(), losses)
			w.SetResult(fmt.Sprint("lost ", w.Lost()))
			return err
		case "flood":
			return flood(w, args[0] == "tagged")
		case "idle":
			return idle(w)
		case "exhaust":
			return exhaust(w, args[0], args[1])
		case "refuse":
			return refuse(w, args[0], args[1])
		case "stranger":
			return stranger(w, args[0] == "dials")
		case "stifle":
			return stifle(w)
		case "twice":
			return rank.Run(context.Background(), (*rank.World).Barrier)
		case "soak":
			return soak(w, args)
		default:
			return errors.New("unknown scenario")
		}
	})
}

// flood sends a gibibyte from rank 0 to a rank 1 that often sleeps.
func flood(w *rank.World, tagged bool) error {
	type block [1024]byte
	const blocks = 1 << 20
	received := 0
	handle := func(int, block) error {
		if received++; received%(blocks/16) == 1 {
			time.Sleep(100 * time.Millisecond)
		}
		return nil
	}
	var err error
	if tagged {
		const stopTag = 1 // never sent
		var b block
		for i := 0; i < blocks && err == nil; i++ {
			if w.Rank() == 0 {
				err = rank.Send(w, 1, 0, b)
				continue
			}
			if _, _, err = rank.TryRecv(w, 0, stopTag, &b); err == nil {
				_, err = rank.RecvInto(context.Background(), w, 0, 0, &b)
			}
			_ = handle(0, b)
		}
	} else {
		p := rank.NewPhase[block](w)
		for i := 0; i < blocks && w.Rank() == 0; i++ {
			_ = p.Send(1, block{})
		}
		err = p.Run(handle)
	}
	if w.Rank() == 1 && received != blocks {
		return errors.Join(err, fmt.Errorf("received %d blocks", received))
	}
	return errors.Join(err, w.Barrier())
}

// idle reports the share of one core that the ranks use while rank 0 sleeps.
func idle(w *rank.World) error {
	const pause = 3 * time.Second
	cpu := func() time.Duration {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	if err := w.Barrier(); err != nil {
		return err
	}
	before := cpu()
	p := rank.NewPhase[int](w)
	if w.Rank() == 0 {
		time.Sleep(pause)
	}
	if err := p.Run(func(int, int) error { return nil }); err != nil {
		return err
	}
	used, err := rank.Allreduce(w, cpu()-before, func(a, b time.Duration) time.Duration { return a + b })
	w.SetResult(fmt.Sprint(used.Seconds() / pause.Seconds()))
	return err
}
