// Mixed is the ranks in Go of a job whose others run mixed.c. The two programs make the same calls.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/rank"
)

func main() {
	rank.Main(func(w *rank.World) error {
		w.SetResult("ok")
		switch os.Args[1] {
		case "phase":
			return rank.NewPhase[[]byte](w).Run(func(int, []byte) error { return nil })
		case "types":
			return wrongTypes(w)
		}
		err := exchange(w)
		if rank.IsCrash(err) {
			w.DiscardStale()
			err = exchange(w)
		}
		return err
	})
}

func compare[T any](call string, got, want T, err error) error {
	if err == nil && !reflect.DeepEqual(got, want) {
		return fmt.Errorf("%s gave %.100s, want %.100s", call, fmt.Sprint(got), fmt.Sprint(want))
	}
	return err
}

// passOn sends each rank's value to the next survivor.
func passOn[E comparable](w *rank.World, tag int, valueOf func(rank int) []E) error {
	alive := w.Alive()
	place := slices.Index(alive, w.Rank())
	next, previous := alive[(place+1)%len(alive)], alive[(place+len(alive)-1)%len(alive)]
	if err := rank.Send(w, next, tag, valueOf(w.Rank())); err != nil {
		return err
	}
	got, _, err := rank.Recv[[]E](context.Background(), w, previous, tag)
	return compare(fmt.Sprint("the comparison for tag ", tag), slices.Equal(got, valueOf(previous)), true, err)
}

func integers(rank int) []int64 { return []int64{int64(rank), -1} }

func reals(rank int) []float64 {
	values := make([]float64, 50000)
	for i := range values {
		values[i] = float64(rank) + float64(i)/2
	}
	return values
}

func add[E int64 | float64](into, other []E) {
	for i := range into {
		into[i] += other[i]
	}
}

func exchange(w *rank.World) error {
	for _, step := range []func(*rank.World) error{
		func(w *rank.World) error { return passOn(w, 1, func(int) []byte { return []byte("hello") }) },
		func(w *rank.World) error { return passOn(w, 2, integers) },
		func(w *rank.World) error { return passOn(w, 3, reals) },
		func(w *rank.World) error { return passOn(w, 4, func(int) []float64 { return nil }) },
		dieIfVictim, allreduce, broadcast, allgather, scan, alltoall, (*rank.World).Barrier,
	} {
		if err := step(w); err != nil {
			return err
		}
	}
	return nil
}

func dieIfVictim(w *rank.World) error {
	if os.Getenv("VICTIM") == strconv.Itoa(w.Rank()) {
		return syscall.Kill(os.Getpid(), syscall.SIGKILL)
	}
	return nil
}

func allreduce(w *rank.World) error {
	got, want := reals(0), reals(w.Alive()[0])
	for _, r := range w.Alive()[1:] {
		add(want, reals(r))
	}
	return compare("AllreduceEach", got, want, rank.AllreduceEach(w, got, reals(w.Rank()), add))
}

func broadcast(w *rank.World) error {
	for _, root := range w.Alive() {
		got, err := rank.Broadcast(w, root, []byte{byte(w.Rank())})
		if err := compare("Broadcast", got, []byte{byte(root)}, err); err != nil {
			return err
		}
	}
	return nil
}

func allgather(w *rank.World) error {
	want := make([][]int64, w.Size())
	for _, r := range w.Alive() {
		want[r] = integers(r)
	}
	got, err := rank.Allgather(w, integers(w.Rank()))
	return compare("Allgather", got, want, err)
}

func scan(w *rank.World) error {
	want := make([]int64, 2)
	for _, r := range w.Alive()[:slices.Index(w.Alive(), w.Rank())+1] {
		add(want, integers(r))
	}
	got, err := rank.Scan(w, integers(w.Rank()), func(a, b []int64) []int64 { add(a, b); return a })
	return compare("Scan", got, want, err)
}

func alltoall(w *rank.World) error {
	values, want := make([][]int64, w.Size()), make([][]int64, w.Size())
	for _, r := range w.Alive() {
		values[r], want[r] = []int64{int64(100*w.Rank() + r)}, []int64{int64(100*r + w.Rank())}
	}
	got, err := rank.Alltoall(w, values)
	return compare("Alltoall", got, want, err)
}

func wrongTypes(w *rank.World) error {
	if err := errors.Join(rank.Send(w, 0, 1, "text"), rank.Send(w, 0, 2, []float64{1})); err != nil {
		return err
	}
	if _, _, err := rank.Recv[int64](context.Background(), w, 0, 3); !errors.Is(err, rank.ErrType) || !strings.Contains(err.Error(), "[]int64") {
		return fmt.Errorf("a receive of another type gave: %w", err)
	}
	if _, err := rank.Broadcast(w, 0, []float64{1}); !errors.Is(err, rank.ErrMismatch) {
		return fmt.Errorf("a broadcast of another type gave: %w", err)
	}
	return nil
}
