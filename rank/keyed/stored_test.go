package keyed_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
	"github.com/ftrun/ftrun/rank/ranktest"
)

var writeSave = flag.String("write-save", "", "leave a save of this version in that directory, for testdata")

type storedKey struct {
	name   string
	weight float32
	digits [5]uint16
}

const storedItems = 40

// stored has every kind of record, key and list, and messages for keys that were saved. item is called
// for the items of its last Range, and gives an error to stop there.
func stored(item func() error) program {
	return func(_ *rank.World, p *keyed.Program) (string, error) {
		words, numbers := keyed.NewCounter[string](p), keyed.NewCounter[uint64](p)
		array, structs := keyed.NewArray[[]int](p, 5), keyed.NewMap[storedKey, int](p)
		extend := keyed.Update(array, func(_ int, list *[]int, _ bool) { *list = append(*list, 1) })
		count := keyed.Update(structs, func(_ storedKey, n *int, by int) { *n += by })
		ask := keyed.Lookup(words.Map, func(word string, n int64, _ bool, _ bool) { count(storedKey{word, 0.5, [5]uint16{4: 9}}, int(n)) })
		_ = p.Lines([]string{"words.txt"}, words.Add)
		_ = words.DeleteFunc(func(word string, _ int64) bool { return word == "the" })
		_ = words.Visit(func(_ string, n *int64) { *n *= 10 })
		_ = p.Save()
		distinct, _ := words.Len()
		once, _ := keyed.Once(p, func() (string, error) { return "once", nil })
		_ = p.Range(storedItems, func(i int) {
			p.Fail(item())
			time.Sleep(time.Second)
			numbers.Add(uint64(i % 4))
			extend(i%5, true)
			ask([]string{"a", "quick", "extraordinarily", "missing"}[i%4], true)
		})
		a, _ := contents(numbers.Map)
		b, _ := contents(array)
		c, err := contents(structs)
		return fmt.Sprint(distinct, " ", once, " ", a, " ", b, " ", c), err
	}
}

func storedJob(dir string) keyed.Job {
	return keyed.Job{Blocks: 3, Interval: 2 * time.Second, Dir: dir, Name: "stored"}
}

func TestSavesOfEachVersionGoOnInTheirStage(t *testing.T) {
	versions, _ := filepath.Glob("testdata/version*")
	if len(versions) == 0 {
		t.Fatal("there is no save in testdata")
	}
	const want = "3 once 0:10 1:10 2:10 3:10 0:[1 1 1 1 1 1 1 1] 1:[1 1 1 1 1 1 1 1] 2:[1 1 1 1 1 1 1 1] 3:[1 1 1 1 1 1 1 1] 4:[1 1 1 1 1 1 1 1] " +
		"{a 0.5 [0 0 0 0 9]}:200 {extraordinarily 0.5 [0 0 0 0 9]}:100 {missing 0.5 [0 0 0 0 9]}:0 {quick 0.5 [0 0 0 0 9]}:100\n"
	for _, version := range versions {
		dir, items := t.TempDir(), atomic.Int64{}
		must(t, os.CopyFS(dir, os.DirFS(version)))
		result, err := ranktest.Simulation{Ranks: 2, Seed: 1}.Run(t, stored(func() error { items.Add(1); return nil }).as(storedJob(dir)))
		if err != nil || result.Text != want || items.Load() == 0 || items.Load() >= storedItems {
			t.Errorf("%s gave %q, %v, after %d items", version, result.Text, err, items.Load())
		}
	}
	if *writeSave != "" {
		writeStored(t, *writeSave)
	}
}

func writeStored(t *testing.T, dir string) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("words.txt", []byte("a\nquick\nthe\na\nextraordinarily\n"), 0o600))
	stop, items := errors.New("stop"), atomic.Int64{}
	_, err := ranktest.Simulation{Ranks: 3, Seed: 1}.Run(t, stored(func() error {
		if items.Add(1) > storedItems*2/3 {
			return stop
		}
		return nil
	}).as(storedJob(dir)))
	if !errors.Is(err, stop) {
		t.Fatal(err)
	}
}
