// Gorank is a rank beside programs/mixed.py.
package main

import (
	"context"

	"github.com/ftrun/ftrun/rank"
)

func main() { rank.Main(exchange) }

func exchange(w *rank.World) error {
	if err := answer(w, 1, func(n []float64) []float64 { return []float64{2 * n[0], 2 * n[1], 2 * n[2]} }); err != nil {
		return err
	}
	if err := answer(w, 2, func(text []byte) []byte { return append(text, "Go"...) }); err != nil {
		return err
	}
	total := make([]int64, 1)
	if err := rank.AllreduceEach(w, total, []int64{int64(w.Rank() + 1)}, func(into, other []int64) { into[0] += other[0] }); err != nil {
		return err
	}
	return w.Barrier()
}

func answer[T any](w *rank.World, tag int, change func(T) T) error {
	value, _, err := rank.Recv[T](context.Background(), w, 0, tag)
	if err != nil {
		return err
	}
	return rank.Send(w, 0, tag, change(value))
}
