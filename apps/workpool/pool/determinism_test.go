package pool_test

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func add(a, b int) int { return a + b }

// An awkward task is the same each time, though its bytes and addresses are not.
type awkward struct {
	padded struct {
		small byte
		nan   float64
	}
	depth  *int
	shares map[int]int
	list   []int
}

func newAwkward(w *rank.World, depth int, list []int) awkward {
	task := awkward{depth: &depth, shares: map[int]int{}, list: list}
	task.padded.nan = math.Float64frombits(math.Float64bits(math.NaN()) + uint64(w.Rank()))
	(*[8]byte)(unsafe.Pointer(&task.padded))[1] = byte(w.Rank())
	for i := range 10 {
		task.shares[i] = i
	}
	return task
}

// sumAwkward runs tasks that each add 48, spawn one list three times, and then
// spoil all that they can reach.
func sumAwkward(w *rank.World, depth int, pause func()) error {
	seeds := []awkward{newAwkward(w, depth, []int{1, 2}), newAwkward(w, depth, []int{1, 2})}
	sum, _, err := pool.Run(w, pool.Job[awkward, int]{
		Seeds: seeds,
		Run: func(task awkward, sum *int, spawn func(awkward)) error {
			*sum += task.list[0] + task.list[1]
			for _, share := range task.shares {
				*sum += share
			}
			for i := 0; i < 3 && *task.depth > 0; i++ {
				spawn(newAwkward(w, *task.depth-1, task.list))
			}
			*task.depth = 0
			clear(task.list)
			clear(task.shares)
			pause()
			return nil
		},
		Combine: add,
	})
	if err != nil {
		return err
	}
	if want := 48 * (int(math.Pow(3, float64(depth+1))) - 1); sum != want {
		return fmt.Errorf("got %d, want %d", sum, want)
	}
	if *seeds[0].depth != depth || len(seeds[1].shares) != 10 || !slices.Equal(seeds[1].list, []int{1, 2}) {
		return fmt.Errorf("the seeds became %+v", seeds)
	}
	return nil
}

func TestTasksMayChangeTheirPayloadsAndAreNotBlamed(t *testing.T) {
	for seed := range testjob.Size[uint64](4, 12, 200) {
		// Ranks die inside tasks, when others hold parts of their work.
		var ran atomic.Int64
		result, err := ranktest.Job{Ranks: 4}.Run(func(w *rank.World) error {
			return sumAwkward(w, 6, func() {
				runtime.Gosched()
				if n := ran.Add(1); n%int64(300+20*(seed%20)) == 0 && n < int64(3*(301+20*(seed%20))) {
					ranktest.CrashHere()
				}
			})
		})
		if err != nil || len(result.Crashed) != 3 {
			t.Fatalf("seed %d: crashed %v: %v", seed, result.Crashed, err)
		}
	}
}

// expectBlame returns nil if err accuses the job in these words.
func expectBlame(err error, words string) error {
	if !errors.Is(err, pool.ErrNotDeterministic) || !strings.Contains(err.Error(), words) {
		return fmt.Errorf("got %v, want %q", err, words) //nolint:errorlint // it must not pass for the error
	}
	return nil
}

func TestEveryRankLearnsWhichSeedDiffers(t *testing.T) {
	const count = 5000
	for _, odd := range []int{0, 1, 128, 2500, count - 1} {
		_, err := ranktest.Job{Ranks: 5}.Run(func(w *rank.World) error {
			seeds := make([]*[]int, count)
			for i := range seeds {
				seeds[i] = &[]int{i}
			}
			if w.Rank() == 3 {
				seeds[odd] = &[]int{-1}
			}
			_, _, err := pool.Run(w, pool.Job[*[]int, int]{Seeds: seeds, Run: func(*[]int, *int, func(*[]int)) error { return nil }, Combine: add})
			return expectBlame(err, fmt.Sprintf("seed %d is [%d] on rank 0 and [-1] on rank 3", odd, odd))
		})
		if err != nil {
			t.Error(err)
		}
	}
	_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
		_, _, err := pool.Run(w, pool.Job[int, int]{Seeds: []int{w.Rank(), 1 - w.Rank()}, Run: func(int, *int, func(int)) error { return nil }, Combine: add})
		return expectBlame(err, "seed 0 is 0 on rank 0 and 1 on rank 1")
	})
	if err != nil {
		t.Error(err)
	}
}

// The root spawns a parent, which spawns a child. Rank 0 dies in the parent once
// another rank has the child, and the tasks then do as each case says.
func TestErrorNamesTheTaskThatChanged(t *testing.T) {
	for want, again := range map[string]map[string][]string{
		"task parent ran again after a crash and spawned other as its child 1": {"root": {"parent"}, "parent": {"other"}},
		"task parent ran again after a crash and spawned 0 tasks":              {"root": {"parent"}},
		"task child was spawned before a crash and not again":                  {},
		"": {"root": {"parent"}, "parent": {"child"}},
	} {
		begun, stolen := make(chan struct{}), make(chan struct{})
		_, err := ranktest.Job{Ranks: 3}.Run(func(w *rank.World) error {
			tasks, _, err := pool.Run(w, pool.Job[string, int]{
				Seeds: []string{"root", "wait", "wait"},
				Run: func(task string, tasks *int, spawn func(string)) error {
					*tasks++
					switch {
					case task == "wait":
						<-begun
					case task == "child":
						close(stolen)
					case w.Rank() > 0:
						for _, child := range again[task] {
							spawn(child)
						}
					case task == "root":
						spawn("parent")
					default:
						close(begun)
						spawn("child")
						<-stolen
						ranktest.CrashHere()
					}
					return nil
				},
				Combine: add,
			})
			if want != "" {
				return errors.Join(expectBlame(err, want), w.Barrier())
			}
			if err == nil && tasks != 5 {
				err = fmt.Errorf("counted %d tasks", tasks)
			}
			return err
		})
		if err != nil {
			t.Error(err)
		}
	}
}

func TestTaskThatCannotBeSentIsRefusedWithoutASteal(t *testing.T) {
	for _, seed := range []any{"spawns a bad one", reflect.Int} {
		_, err := ranktest.Job{Ranks: 1}.Run(func(w *rank.World) error {
			_, _, err := pool.Run(w, pool.Job[any, int]{
				Seeds:   []any{seed},
				Run:     func(_ any, _ *int, spawn func(any)) error { spawn(reflect.Int); return nil },
				Combine: add,
			})
			return err
		})
		if !errors.Is(err, rank.ErrType) || !strings.Contains(err.Error(), "reflect.Kind") {
			t.Errorf("got %v", err)
		}
	}
}
