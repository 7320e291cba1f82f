package keyed_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/keyed"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestMain(m *testing.M) { testjob.Main(m) }

// A program returns its answer.
type program func(*rank.World, *keyed.Program) (string, error)

func (f program) as(job keyed.Job) func(*rank.World) error {
	return func(w *rank.World) error {
		return keyed.Run(w, job, func(p *keyed.Program) error {
			answer, err := f(w, p)
			w.SetResult(answer)
			return err
		})
	}
}

func (f program) gives(t *testing.T, ranks int, job keyed.Job, want string) {
	t.Helper()
	if result, err := (ranktest.Job{Ranks: ranks}).Run(f.as(job)); err != nil || result.Text != want+"\n" {
		t.Errorf("%d ranks gave %q, %v; want %q", ranks, result.Text, err, want)
	}
}

func (f program) fails(t *testing.T, job keyed.Job, kind error, part string) {
	t.Helper()
	_, err := ranktest.Job{Ranks: 2}.Run(f.as(job))
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v; want %v with %q", err, kind, part)
	}
}

// contents prints a whole map, in the order of its keys.
func contents[K comparable, V any](m *keyed.Map[K, V]) (string, error) {
	all, err := keyed.Reduce(m, func(all *[]string, key K, value V) { *all = append(*all, fmt.Sprint(key, ":", value)) },
		func(a, b []string) []string { return slices.Concat(a, b) })
	slices.Sort(all)
	return strings.Join(all, " "), err
}

func add(a, b int) int { return a + b }

const vertices = 60

func edgesOf(v int) []int { return []int{(v*v + 1) % vertices, (v + 7) % vertices} }

// search finds the distances from vertex 0, level by level, and counts how often each vertex is reached.
func search(_ *rank.World, p *keyed.Program) (string, error) {
	graph, reached := keyed.NewArray[[]int](p, vertices), keyed.NewCounter[string](p)
	distances := keyed.NewMap[int, int](p)
	err := cmp.Or(graph.Visit(func(v int, edges *[]int) { *edges = edgesOf(v) }), p.Range(1, func(int) { distances.Insert(0, 1) }))
	for level, known, before := 1, 1, 0; known > before && err == nil; level++ {
		arrive := keyed.Update(distances, func(_ int, distance *int, from int) { *distance = cmp.Or(*distance, from+1) })
		leave := keyed.Lookup(graph, func(_ int, edges []int, _ bool, distance int) {
			time.Sleep(time.Microsecond)
			for _, to := range edges {
				arrive(to, distance)
				reached.Add(fmt.Sprint("v", to))
			}
		})
		// A failure of one stage is also that of the next.
		_ = distances.Visit(func(v int, distance *int) {
			if *distance == level {
				leave(v, level)
			}
		})
		before = known
		known, err = distances.Len()
	}
	_ = distances.DeleteFunc(func(v, _ int) bool { return v%2 == 1 })
	a, _ := contents(distances)
	b, err := contents(reached.Map)
	return a + "; " + b, err
}

func serialSearch() string {
	distances, reached := map[int]int{0: 1}, map[string]int{}
	for queue := []int{0}; len(queue) > 0; queue = queue[1:] {
		for _, to := range edgesOf(queue[0]) {
			if reached[fmt.Sprint("v", to)]++; distances[to] == 0 {
				distances[to], queue = distances[queue[0]]+1, append(queue, to)
			}
		}
	}
	maps.DeleteFunc(distances, func(v, _ int) bool { return v%2 == 1 })
	return sorted(distances) + "; " + sorted(reached)
}

func sorted[K comparable, V any](m map[K]V) string {
	var all []string
	for key, value := range m {
		all = append(all, fmt.Sprint(key, ":", value))
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

func TestSameAnswerAtAnyRankCount(t *testing.T) {
	for ranks, blocks := range map[int]int{1: 0, 3: 1, 5: 7, 11: 1} {
		program(search).gives(t, ranks, keyed.Job{Blocks: blocks}, serialSearch())
	}
}

func TestCrashesAmongManySavesChangeNothing(t *testing.T) {
	for seed := range testjob.Size[uint64](10, 40, 2000) {
		ranks, job := 2+int(seed%4), keyed.Job{Blocks: 1 + int(seed%5), Interval: time.Nanosecond << (seed % 3 * 12)}
		simulation := ranktest.Simulation{Ranks: ranks, Seed: seed, RandomCrashes: ranks - 1}
		if result, err := simulation.Run(t, program(search).as(job)); err != nil || result.Text != serialSearch()+"\n" {
			t.Fatalf("got %q, %v", result.Text, err)
		}
	}
}

func TestACrashCostsOnlyTheWorkSinceTheLastSave(t *testing.T) {
	const items, crashAfter, perSave = 1000, 900, 10 * 4
	var calls atomic.Int64
	long := program(func(w *rank.World, p *keyed.Program) (string, error) {
		seen := keyed.NewCounter[int](p)
		_ = p.Range(items, func(i int) {
			time.Sleep(time.Second)
			if seen.Add(i % 3); calls.Add(1) > crashAfter && w.Rank() == 2 {
				ranktest.CrashHere()
			}
		})
		return contents(seen.Map)
	})
	result, err := ranktest.Simulation{Ranks: 4, Seed: 1}.Run(t, long.as(keyed.Job{Blocks: 8}))
	if repeated := calls.Load() - items; err != nil || result.Text != "0:334 1:333 2:333\n" || len(result.Crashed) != 1 || repeated > 2*perSave {
		t.Errorf("got %+v, %v, and %d items were repeated", result, err, repeated)
	}
}

func TestOnlyChangedMapsAreSentAgain(t *testing.T) {
	const blocks = 6
	program(func(w *rank.World, p *keyed.Program) (string, error) {
		numbers, lists := keyed.NewArray[int](p, 60), keyed.NewArray[[]int](p, 60)
		look := keyed.Lookup(lists, func(_ int, list []int, _ bool, change int) { list[0] += change })
		var parts []int
		for _, stage := range []func() error{
			func() error { return lists.Visit(func(_ int, list *[]int) { *list = []int{1} }) },
			func() error { return numbers.Visit(func(i int, _ *int) { look(i, 0) }) },
			func() error { return numbers.Visit(func(i int, n *int) { *n = i / 50 }) },
			func() error { return p.Range(1, func(int) { look(0, 1); look(59, 1) }) },
		} {
			_ = stage()
			sent := &(*engine.Handle)(w).Engine().Observer.TaggedSent
			before := *sent
			_ = p.Save()
			// A rank sends one message of sizes, and one for each part.
			all, err := rank.Allreduce(w, int(*sent-before)-1, add)
			if err != nil {
				return "", err
			}
			parts = append(parts, all)
		}
		return fmt.Sprint(parts), nil
	}).gives(t, 2, keyed.Job{Blocks: blocks}, fmt.Sprint([]int{8 * blocks, 0, 1, 2}))
}

func TestKeysThatAreEqualMeet(t *testing.T) {
	type key struct {
		flag   bool
		weight float64
		name   string
		_      int16
		digits [3]int16
	}
	program(func(_ *rank.World, p *keyed.Program) (string, error) {
		counts, empty := keyed.NewCounter[key](p), keyed.NewCounter[struct{}](p)
		_ = p.Range(8, func(i int) {
			counts.Add(key{flag: true, digits: [3]int16{2: 1}, weight: math.Copysign(0, float64(i%2)-0.5), name: strings.Repeat("ab", i/4)})
			empty.Add(struct{}{})
		})
		distinct, _ := counts.Len()
		all, err := contents(empty.Map)
		return fmt.Sprint(distinct, " ", all), err
	}).gives(t, 3, keyed.Job{}, "2 {}:8")
}

func TestAnArrayIsDealtEvenlyAndInOrder(t *testing.T) {
	program(func(w *rank.World, p *keyed.Program) (string, error) {
		array := keyed.NewArray[[4]float64](p, 8)
		return keyed.Once(p, func() (string, error) {
			all, err := rank.Allgather(w, slices.Sorted(maps.Keys(maps.Collect(array.All()))))
			return fmt.Sprint(all), err
		})
	}).gives(t, 4, keyed.Job{}, "[[0 1] [2 3] [4 5] [6 7]]")
}

func TestMisuse(t *testing.T) {
	own := errors.New("the program's own")
	for name, c := range map[string]struct {
		kind error
		text string
		use  func(*keyed.Program, *keyed.Map[int, int])
	}{
		"a send outside a stage": {rank.ErrArgument, "send it in Range(1, ...)", func(_ *keyed.Program, m *keyed.Map[int, int]) { m.Insert(1, 1) }},
		"a send in Once": {rank.ErrArgument, "outside Range", func(p *keyed.Program, m *keyed.Map[int, int]) {
			_, _ = keyed.Once(p, func() (bool, error) { m.Insert(1, 1); return true, nil })
		}},
		"a stage in a stage": {rank.ErrBusy, "Len(map 0)[int] was called inside Range(1)", func(p *keyed.Program, m *keyed.Map[int, int]) {
			_ = p.Range(1, func(int) { _, _ = m.Len() })
		}},
		"a map in a stage": {rank.ErrBusy, "NewMap[int, struct {}] was called inside", func(p *keyed.Program, _ *keyed.Map[int, int]) {
			_ = p.Range(1, func(int) { keyed.NewSet[int](p).Add(1) })
		}},
		"All between stages": {rank.ErrArgument, "Save follows a call of All", func(p *keyed.Program, m *keyed.Map[int, int]) {
			_, _ = maps.Collect(m.All()), p.Save()
		}},
		"All in a stage": {rank.ErrBusy, "All was called inside Range(1)", func(p *keyed.Program, m *keyed.Map[int, int]) {
			_ = p.Range(1, func(int) { _ = maps.Collect(m.All()) })
		}},
		"a pointer as key": {rank.ErrType, "*int cannot be a key", func(p *keyed.Program, _ *keyed.Map[int, int]) { keyed.NewSet[*int](p).Add(nil) }},
		"a time as key":    {rank.ErrType, "time.Time cannot be a key", func(p *keyed.Program, _ *keyed.Map[int, int]) { keyed.NewCounter[time.Time](p) }},
		"a function as value": {rank.ErrType, "func()", func(p *keyed.Program, _ *keyed.Map[int, int]) {
			_ = keyed.NewArray[func()](p, 3).Visit(func(int, *func()) {})
		}},
		"a channel as argument": {rank.ErrType, "chan int", func(_ *keyed.Program, m *keyed.Map[int, int]) {
			keyed.Update(m, func(int, *int, chan int) {})(0, nil)
		}},
		"a NaN as key": {rank.ErrArgument, "has a NaN", func(p *keyed.Program, _ *keyed.Map[int, int]) {
			s := keyed.NewSet[float32](p)
			_ = p.Range(1, func(int) { s.Add(float32(math.NaN())) })
		}},
		"a key beyond an array": {rank.ErrArgument, "length 3, and has no key 3", func(p *keyed.Program, _ *keyed.Map[int, int]) {
			a := keyed.NewArray[int](p, 3)
			_ = p.Range(4, func(i int) { a.Insert(i, i) })
		}},
		"DeleteFunc on an array": {rank.ErrArgument, "keeps all its keys", func(p *keyed.Program, _ *keyed.Map[int, int]) {
			_ = keyed.NewArray[int](p, 3).DeleteFunc(func(int, int) bool { return true })
		}},
		"a negative array": {rank.ErrArgument, "NewArray was given -1", func(p *keyed.Program, _ *keyed.Map[int, int]) { keyed.NewArray[int](p, -1) }},
		"a negative range": {rank.ErrArgument, "Range was given -1", func(p *keyed.Program, _ *keyed.Map[int, int]) { _ = p.Range(-1, func(int) {}) }},
		"a nil handler":    {rank.ErrArgument, "Lookup is nil", func(_ *keyed.Program, m *keyed.Map[int, int]) { keyed.Lookup[int, int, int](m, nil) }},
		"a nil function":   {rank.ErrArgument, "Visit is nil", func(_ *keyed.Program, m *keyed.Map[int, int]) { _ = m.Visit(nil) }},
		"Fail in a handler": {own, "own", func(p *keyed.Program, m *keyed.Map[int, int]) {
			send := keyed.Update(m, func(int, *int, bool) { p.Fail(own) })
			_ = p.Range(1, func(int) { send(1, true) })
		}},
	} {
		t.Run(name, func(t *testing.T) {
			// The program drops the error, which must not help it.
			program(func(_ *rank.World, p *keyed.Program) (string, error) {
				c.use(p, keyed.NewMap[int, int](p))
				return "", nil
			}).fails(t, keyed.Job{Blocks: 2}, c.kind, c.text)
		})
	}
	for text, job := range map[string]keyed.Job{"Job.Blocks is -1": {Blocks: -1}, "Job.Interval is -1s": {Interval: -time.Second}, "needs a Name": {Dir: "saves"}} {
		program(search).fails(t, job, rank.ErrArgument, text)
	}
}

func TestRanksMustMakeTheSameCalls(t *testing.T) {
	for text, use := range map[string]func(p *keyed.Program, rank int){
		"rank 0 calls Range(100), and rank 1 calls Range(101)":  func(p *keyed.Program, r int) { _ = p.Range(100+r, func(int) {}) },
		`rank 1 calls Lines(["/1"])`:                            func(p *keyed.Program, r int) { _ = p.Lines([]string{"/1"}[:r], func(string) {}) },
		"declared different maps or handlers when each returns": func(p *keyed.Program, r int) { keyed.NewArray[int](p, r) },
		"rank 0 returns, and rank 1 calls Len(map 0)[int]": func(p *keyed.Program, r int) {
			if m := keyed.NewSet[int](p); r == 1 {
				_, _ = m.Len()
			}
		},
	} {
		program(func(w *rank.World, p *keyed.Program) (string, error) { use(p, w.Rank()); return "", nil }).fails(t, keyed.Job{Blocks: 2}, rank.ErrMismatch, text)
	}
}

func TestReduceLeavesOutRanksWithoutEntries(t *testing.T) {
	program(func(_ *rank.World, p *keyed.Program) (string, error) {
		least, err := keyed.Reduce(keyed.NewArray[bool](p, 2), func(least *int, i int, _ bool) { *least = min(cmp.Or(*least, i+7), i+7) },
			func(a, b int) int { return min(a, b) })
		return fmt.Sprint(least), err
	}).gives(t, 5, keyed.Job{}, "7")
}

// The manual advises this test for a program that writes to its variables.
func TestACrashAtTheEndShowsWhatWasNotSaved(t *testing.T) {
	for seed := range uint64(5) {
		result, err := ranktest.Simulation{Ranks: 3, Seed: seed}.Run(t, program(func(w *rank.World, p *keyed.Program) (string, error) {
			count := 0
			_ = p.Range(100, func(int) { count++ })
			total, err := rank.Allreduce(w, count, add)
			if w.Rank() == 1 {
				ranktest.CrashHere()
			}
			return fmt.Sprint(total), err
		}).as(keyed.Job{Blocks: 16, Interval: time.Nanosecond}))
		if err != nil || result.Text == "100\n" {
			t.Errorf("seed %d: got %q, %v", seed, result.Text, err)
		}
	}
}

func TestAMapCannotOutliveItsProgram(t *testing.T) {
	for name, use := range map[string]func(p, old *keyed.Program, m keyed.Set[int]){
		"a send":  func(p, _ *keyed.Program, m keyed.Set[int]) { _ = p.Range(1, m.Add) },
		"All":     func(_, _ *keyed.Program, m keyed.Set[int]) { _ = maps.Collect(m.All()) },
		"a stage": func(_, old *keyed.Program, _ keyed.Set[int]) { _ = old.Save() },
	} {
		_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error {
			var old *keyed.Program
			var m keyed.Set[int]
			return cmp.Or(
				keyed.Run(w, keyed.Job{Blocks: 2}, func(p *keyed.Program) error { old, m = p, keyed.NewSet[int](p); return nil }),
				keyed.Run(w, keyed.Job{Blocks: 2}, func(p *keyed.Program) error { use(p, old, m); return nil }))
		})
		if !errors.Is(err, rank.ErrArgument) || !strings.Contains(err.Error(), "had returned") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestSavesKeepTimeWhenCallsGetSlow(t *testing.T) {
	const quick, slow = 3000, 20
	for name, stages := range map[string]func(p *keyed.Program, call func(i int)){
		"Range": func(p *keyed.Program, call func(int)) { _ = p.Range(quick+slow, call) },
		"Visit": func(p *keyed.Program, call func(int)) {
			_ = keyed.NewArray[bool](p, quick+slow).Visit(func(i int, _ *bool) { call(i) })
		},
		"a handler": func(p *keyed.Program, call func(int)) {
			send := keyed.Update(keyed.NewMap[bool, bool](p), func(_ bool, _ *bool, i int) { call(i) })
			_ = p.Range(1, func(int) {
				for i := range quick + slow {
					send(true, i)
				}
			})
		},
		"Once": func(p *keyed.Program, call func(int)) {
			for i := quick - 70; i < quick+slow; i++ {
				_, _ = keyed.Once(p, func() (bool, error) { call(i); return true, nil })
			}
		},
	} {
		var crashed, repeated atomic.Bool
		_, err := ranktest.Simulation{Ranks: 2, Seed: 1}.Run(t, program(func(_ *rank.World, p *keyed.Program) (string, error) {
			stages(p, func(i int) {
				if i >= quick {
					time.Sleep(time.Minute)
				}
				if i == quick+slow-1 && !crashed.Swap(true) {
					ranktest.CrashHere()
				}
				repeated.CompareAndSwap(false, crashed.Load() && i < quick+slow-2)
			})
			return "", nil
		}).as(keyed.Job{Blocks: 1}))
		if err != nil || !crashed.Load() || repeated.Load() {
			t.Errorf("%s: %v; crashed: %t; repeated more than the last calls: %t", name, err, crashed.Load(), repeated.Load())
		}
	}
}

func TestAProgramMustTakeTheSameCourseAfterACrash(t *testing.T) {
	program(func(w *rank.World, p *keyed.Program) (string, error) {
		_ = p.Range(len(w.Alive()), func(int) {})
		if _ = p.Save(); w.Rank() == 1 {
			ranktest.CrashHere()
		}
		return "", p.Save()
	}).fails(t, keyed.Job{Blocks: 2}, rank.ErrMismatch, "calls Range(1) where it called Range(2) before the crash")
}

func TestTheSavesOfAnotherProgramAreRefused(t *testing.T) {
	job := keyed.Job{Blocks: 2, Dir: t.TempDir(), Name: "test"}
	type value struct{ A int }
	program(func(_ *rank.World, p *keyed.Program) (string, error) {
		keyed.NewMap[int, value](p)
		return "saved", p.Save()
	}).gives(t, 2, job, "saved")
	for text, use := range map[string]func(*keyed.Program){
		"calls NewMap[string, int] where the one that was saved in": func(p *keyed.Program) { keyed.NewMap[string, int](p) },
		"with other definitions of its types": func(p *keyed.Program) {
			type value struct{ B int }
			keyed.NewMap[int, value](p)
		},
		"the program returns where":   func(p *keyed.Program) { _ = keyed.NewMap[int, value](p) },
		"the program calls All where": func(p *keyed.Program) { _ = maps.Collect(keyed.NewMap[int, value](p).All()) },
	} {
		program(func(_ *rank.World, p *keyed.Program) (string, error) { use(p); return "", nil }).fails(t, job, checkpoint.ErrOtherJob, text)
	}
	job.Blocks++
	program(search).fails(t, job, checkpoint.ErrOtherJob, `"[Blocks: 2]", not "[Blocks: 3]"`)
}
