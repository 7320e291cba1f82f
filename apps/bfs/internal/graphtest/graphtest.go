// Package graphtest makes graphs for tests, and solves them in the plainest way,
// with none of the code under test.
package graphtest

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// All returns all of an input's edges and weights.
func All(t testing.TB, input graph.Input) graph.Batch {
	t.Helper()
	var all graph.Batch
	if _, err := input.Read(0, 1, func(batch graph.Batch, _ float64) error {
		all.Edges, all.Weights = append(all.Edges, batch.Edges...), append(all.Weights, batch.Weights...)
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	return all
}

// Edges returns all of an input's edges.
func Edges(t testing.TB, input graph.Input) []graph.Edge {
	t.Helper()
	return All(t, input).Edges
}

// Grid returns edges that lead right and down from vertex 0.
func Grid(width, length uint64) []graph.Edge {
	var edges []graph.Edge
	for v := range width * length {
		if v%width+1 < width {
			edges = append(edges, graph.Edge{From: v, To: v + 1})
		}
		if v+width < width*length {
			edges = append(edges, graph.Edge{From: v, To: v + width})
		}
	}
	return edges
}

// EdgeList returns edges as the text of a file.
func EdgeList(edges []graph.Edge) string {
	var text strings.Builder
	for _, e := range edges {
		fmt.Fprintln(&text, e.From, e.To)
	}
	return text.String()
}

// File stores content in a folder of its own, and returns its path.
func File(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// An Answer is what a search must find.
type Answer struct {
	// Labels counts the vertices that occur in the edges.
	Labels, Edges, Reached, Traversed uint64
	Depth                             float64
	// Output is the content of the file of distances.
	Output string
}

// Solve searches serially.
func Solve(edges []graph.Edge, undirected bool, source uint64) Answer {
	next := map[uint64][]uint64{}
	for _, e := range edges {
		next[e.From] = append(next[e.From], e.To)
		if undirected {
			next[e.To] = append(next[e.To], e.From)
		} else if next[e.To] == nil {
			next[e.To] = nil
		}
	}
	distances := map[uint64]uint32{source: 0}
	for queue := []uint64{source}; len(queue) > 0; queue = queue[1:] {
		for _, v := range next[queue[0]] {
			if _, seen := distances[v]; !seen {
				distances[v] = distances[queue[0]] + 1
				queue = append(queue, v)
			}
		}
	}
	a := Answer{Labels: uint64(len(next)), Edges: uint64(len(edges)), Reached: uint64(len(distances))}
	for _, e := range edges {
		if _, reached := distances[e.From]; reached {
			a.Traversed++
		}
	}
	var output strings.Builder
	for _, v := range slices.Sorted(maps.Keys(distances)) {
		fmt.Fprintln(&output, v, distances[v])
		a.Depth = max(a.Depth, float64(distances[v]))
	}
	a.Output = output.String()
	return a
}

// CheckFile fails the test unless the file at path holds want and is alone in
// its folder.
func CheckFile(t testing.TB, path, want string) {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	got, wanted := strings.Split(string(content), "\n"), strings.Split(want, "\n")
	for i := range min(len(got), len(wanted)) {
		if got[i] != wanted[i] {
			t.Fatalf("line %d of the output is %q, want %q", i+1, got[i], wanted[i])
		}
	}
	if len(got) != len(wanted) {
		t.Fatalf("the output has %d lines, want %d", len(got)-1, len(wanted)-1)
	}
	if entries, err := os.ReadDir(filepath.Dir(path)); err != nil || len(entries) != 1 {
		t.Fatalf("the output's folder holds %v, %v", entries, err)
	}
}
