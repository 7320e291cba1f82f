package main

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graphtest"
	"github.com/ftrun/ftrun/apps/bfs/internal/job"
)

// BenchmarkBesideSerial gives the median time of a search, and that over the
// serial one's. Run it with -benchtime 5x.
func BenchmarkBesideSerial(b *testing.B) {
	// The order of a file's edges decides how well the serial search uses the cache.
	grid := graphtest.Shuffle(graphtest.Grid(1000, 1000))
	byPlace := graphtest.File(b, graphtest.EdgeList(grid))
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(grid), func(i, j int) { grid[i], grid[j] = grid[j], grid[i] })
	for _, c := range []struct {
		name, launch string
		args         []string
	}{
		{"scale 18", "-n 2", []string{"--scale", "18"}},
		{"scale 18 weighted", "-n 2", []string{"--scale", "18", "--weighted"}},
		{"grid in any order", "-n 8", []string{"--graph", graphtest.File(b, graphtest.EdgeList(grid)), "--undirected", "--source", "0"}},
		{"grid by place", "-n 8", []string{"--graph", byPlace, "--undirected", "--source", "0"}},
	} {
		b.Run(c.name, func(b *testing.B) {
			var parallel, serial []float64
			for b.Loop() {
				parallel = append(parallel, seconds(b, c.launch, c.args...))
				serial = append(serial, seconds(b, "", append(c.args, "--serial")...))
			}
			median := func(times []float64) float64 { return slices.Sorted(slices.Values(times))[len(times)/2] }
			b.ReportMetric(1e9*median(parallel), "ns/op")
			b.ReportMetric(median(parallel)/median(serial), "x-serial")
		})
	}
}

func seconds(b *testing.B, launch string, args ...string) float64 {
	b.Helper()
	var result job.Result
	if run := bfs(b, launch, append([]string{"--json"}, args...)...); json.Unmarshal([]byte(run.Stdout), &result) != nil {
		b.Fatal(run)
	}
	return result.Seconds
}
