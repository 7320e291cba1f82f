package pool_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// No long task ends until every rank is in one. So all of them, spawned on one rank
// by a task that is itself long, must be given away from behind a running task.
func TestEveryIdleRankGetsWorkDuringLongTasks(t *testing.T) {
	for _, c := range []struct{ ranks, quick int }{{2, 0}, {2, 5000}, {7, 200}, {24, 200}} {
		var running sync.WaitGroup
		running.Add(c.ranks)
		_, err := ranktest.Job{Ranks: c.ranks}.Run(func(w *rank.World) error {
			_, _, err := pool.Run(w, pool.Job[int, int]{
				Seeds: []int{c.quick},
				Run: func(task int, _ *int, spawn func(int)) error {
					if task > 0 {
						spawn(task - 1)
						return nil
					}
					for i := 1; i < c.ranks && task == 0; i++ {
						spawn(-1)
					}
					running.Done()
					running.Wait()
					return nil
				},
				Combine: add,
			})
			return err
		})
		if err != nil {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

type point struct{ x, y int }

func TestPanicNamesItsTask(t *testing.T) {
	explode := func(p point, spawn func(point)) error {
		if spawn(point{p.x + 1, 7}); p.x == 3 {
			panic(io.EOF)
		}
		return nil
	}
	for _, fn := range []func(*rank.World) error{
		func(w *rank.World) error {
			_, _, err := pool.Run(w, pool.Job[point, int]{
				Seeds: []point{{}}, Run: func(p point, _ *int, spawn func(point)) error { return explode(p, spawn) }, Combine: add,
			})
			return err
		},
		func(w *rank.World) error {
			defer func() {
				if err, ok := recover().(error); ok && errors.Is(err, io.EOF) {
					panic(fmt.Sprint(err))
				}
			}()
			_, _, err := pool.Search(w, pool.SearchJob[point, int, int]{
				Seeds: []point{{}}, Run: func(p point, _ *pool.Best[int, int], spawn func(point)) error { return explode(p, spawn) },
			})
			return err
		},
	} {
		if _, err := (ranktest.Job{Ranks: 1}).Run(fn); err == nil || !strings.Contains(err.Error(), "panic: EOF (in the pool's task {x:3 y:7})") {
			t.Errorf("got %v", err)
		}
	}
}
