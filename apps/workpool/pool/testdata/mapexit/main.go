// Mapexit runs a map in which one task exits its process.
package main

import (
	"context"
	"os"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

func main() {
	rank.Main(func(w *rank.World) error {
		_, err := pool.Map(w, pool.MapJob[string, int]{
			Inputs: []string{"fine", "fatal"},
			Run: func(_ context.Context, input string) (int, error) {
				if input == "fatal" {
					os.Exit(3)
				}
				return 0, nil
			},
		})
		return err
	})
}
