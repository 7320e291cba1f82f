package main

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/graphtest"
	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestSeededWeights(t *testing.T) {
	generated := kronecker.New(11, 3)
	generated.Weighted = true
	batch := graphtest.All(t, generated)
	want := graphtest.Dijkstra(batch, true, batch.Edges[0].From)
	args := []string{"--scale", "11", "--seed", "3", "--weighted", "--parents", "--source", fmt.Sprint(batch.Edges[0].From)}
	inEveryMode(t, 1<<11, want, args...)
	launches := testjob.Size([]string{}, []string{"-n 64"}, []string{"-n 64", "-n 64 --kill 0-62@token", "-n 64 --kill 0-62@token --detector tree"})
	for _, launch := range append(launches, "-n 4 --kill 0-2@token", "-n 4 --kill 1-3@token --detector tree") {
		got, output := solve(t, launch, args...)
		check(t, got, output, 1<<11, want)
	}
}

func TestWeightsFromAFile(t *testing.T) {
	dense, grid := graphtest.Edges(t, kronecker.New(8, 1)), graphtest.Grid(12, 150)
	for name, c := range map[string]struct {
		batch      graph.Batch
		undirected bool
	}{
		"decimals":                {graphtest.Weigh(dense, 0.1, 0.2, 0.3, 0.7, 0), false},
		"all zero":                {graphtest.Weigh(dense, 0), true},
		"too light to add":        {graphtest.Weigh(grid, 1e-300, 1e-20, 1, 1e15, 1e200), true},
		"deep, shuffled, on flat": {graphtest.Weigh(graphtest.Shuffle(grid), 0, 1, 1, 2.5, 9), true},
	} {
		t.Run(name, func(t *testing.T) {
			want := graphtest.Dijkstra(c.batch, c.undirected, c.batch.Edges[0].From)
			inEveryMode(t, want.Labels, want, "--graph", graphtest.File(t, graphtest.WeightedList(c.batch)), "--weighted", "--parents",
				"--source", fmt.Sprint(c.batch.Edges[0].From), "--undirected="+strconv.FormatBool(c.undirected))
		})
	}
}

func TestParentsWithoutWeights(t *testing.T) {
	file := graphtest.File(t, "5 9\n5 7\n9 1\n7 1\n")
	_, output := solve(t, "-n 2", "--graph", file, "--parents")
	graphtest.CheckFile(t, output, "1 2 7\n5 0 5\n7 1 5\n9 1 5\n")
}
