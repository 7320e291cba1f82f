package codec_test

import (
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/codec"
)

func benchmarkAppend[T any](b *testing.B, name string, v T) {
	b.Run(name, func(b *testing.B) {
		c, err := codec.New[T]()
		var out []byte
		for values := []T{v}; b.Loop(); {
			if err == nil {
				out, err = c.Append(out[:0], values, 0)
			}
		}
		if err != nil {
			b.Fatal(err)
		}
		b.ReportMetric(float64(len(out)), "stored-B")
	})
}

func BenchmarkAppend(b *testing.B) {
	type fields struct {
		step    int
		u, v, w []float64
	}
	type node struct {
		number      int
		left, right *node
	}
	var grow func(depth int) *node
	grow = func(depth int) *node {
		if depth == 0 {
			return nil
		}
		return &node{depth, grow(depth - 1), grow(depth - 1)}
	}
	floats := func(n int) (s []float64) {
		for i := range n {
			s = append(s, float64(i+1))
		}
		return s
	}
	exact := func(n int) []float64 { return floats(n)[:n:n] }
	grid := exact(1 << 16)
	rows, views, lists := make([][]float64, 256), make([][]float64, 256), make([][]float64, 1<<16)
	for i := range rows {
		rows[i], views[i] = exact(256), grid[256*i:256*i+256]
	}
	for i := range lists {
		lists[i] = floats(1 + i%7)
	}
	benchmarkAppend(b, "number", 1.5)
	benchmarkAppend(b, "array", [1 << 12]float64{})
	benchmarkAppend(b, "tiny slice", exact(8))
	benchmarkAppend(b, "slice", grid)
	benchmarkAppend(b, "appended slice", floats(1<<16))
	benchmarkAppend(b, "three tiny slices", fields{1, exact(8), exact(8), exact(8)})
	benchmarkAppend(b, "three slices", fields{1, exact(1 << 12), exact(1 << 12), exact(1 << 12)})
	benchmarkAppend(b, "rows", rows)
	benchmarkAppend(b, "row views", append(views, grid))
	benchmarkAppend(b, "many tiny slices", lists)
	benchmarkAppend(b, "tree", grow(16))
}

func benchmarkMessage[T any](b *testing.B, name string, v T) {
	c, err := codec.New[T]()
	if err != nil {
		b.Fatal(err)
	}
	head, tail, _ := c.Encode(v)
	data := slices.Concat(head, tail)
	var into T
	run := func(operation string, f func() error) {
		b.Run(name+"/"+operation, func(b *testing.B) {
			for b.Loop() {
				if err := f(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	run("encode", func() error { _, _, err := c.Encode(v); return err })
	run("decode", func() error { _, err := c.Decode(data, &into); return err })
	run("digest", func() error { _, err := c.Digest(v); return err })
}

func BenchmarkMessage(b *testing.B) {
	type point struct{ x, y, z int }
	type task struct {
		name  string
		depth int
		cost  float64
		path  []int32
		next  *point
	}
	one := task{"task", 3, 1.5, []int32{1, 2, 3, 4}, &point{1, 2, 3}}
	benchmarkMessage(b, "flat", point{1, 2, 3})
	benchmarkMessage(b, "slice", make([]float64, 8))
	benchmarkMessage(b, "struct", one)
	benchmarkMessage(b, "structs", slices.Repeat([]task{one}, 100))
	benchmarkMessage(b, "map", map[string]int{"a": 1, "b": 2, "c": 3, "d": 4})
	benchmarkMessage(b, "interfaces", []any{1, "a", 1.5})
}
