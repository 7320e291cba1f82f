package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graphtest"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// envGraphs names a folder of public graph files, which the project does not hold.
const envGraphs = "FTRUN_TEST_GRAPHS"

func publishedGraphs(t *testing.T) string {
	t.Helper()
	dir := cmp.Or(os.Getenv(envGraphs), "../../../shared/graphs")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("the public graph files are not at hand; set %s to their folder: %v", envGraphs, err)
	}
	return dir
}

func TestPublishedMesh(t *testing.T) {
	got, _ := solve(t, "-n 3", "--graph", filepath.Join(publishedGraphs(t), "airfoil1.graph"))
	if got.Reached != 4253 || got.Edges != 12289 || got.Depth != 45 {
		t.Errorf("got %+v", got)
	}
}

func TestPublishedShortestPaths(t *testing.T) {
	dir := publishedGraphs(t)
	launches := testjob.Size([]string{"-n 3"}, []string{"-n 3"}, []string{"-n 1", "-n 3", "-n 64", "-n 8 --kill 0-6@token"})
	for name, flags := range map[string]string{"example-directed": "--source 1", "example-undirected": "--source 2 --undirected"} {
		for _, launch := range launches {
			_, output := solve(t, launch, append(strings.Fields(flags), "--weighted", "--graph", filepath.Join(dir, name+".e"))...)
			// The publisher writes sixteen digits.
			var got, want string
			for line := range strings.Lines(readFile(t, output)) {
				fields := strings.Fields(line)
				distance, _ := strconv.ParseFloat(fields[1], 64)
				got += fmt.Sprintf("%s %.15e\n", fields[0], distance)
			}
			for line := range strings.Lines(readFile(t, filepath.Join(dir, name+"-SSSP"))) {
				if !strings.Contains(line, "Infinity") {
					want += strings.TrimSpace(line) + "\n"
				}
			}
			if got != want {
				t.Errorf("%s, %s: got\n%swant\n%s", name, launch, got, want)
			}
		}
	}
}

func TestPublishedGraphs(t *testing.T) {
	dir := publishedGraphs(t)
	ranks := testjob.Size([]int{3}, []int{3}, []int{1, 3, 64})
	for _, g := range []struct {
		file, flags     string
		vertices, edges uint64
		// levels counts the vertices at each distance.
		levels []int
		// answer is the publisher's own file of distances.
		answer string
	}{
		{"example-directed.e", "--source 1", 10, 17, []int{1, 2, 3}, "example-directed-BFS"},
		{"example-undirected.e", "--source 2 --undirected", 9, 12, []int{1, 2, 2, 1, 3}, "example-undirected-BFS"},
		{"karate.mtx", "--source 31", 34, 78, []int{1, 4, 20, 8, 1}, ""},
		{"as20graph.txt", "--source 1", 6474, 26467, []int{1, 378, 3455, 2189, 410, 40, 1}, ""},
		{"gap-4.el", "--source 0", 13, 256, []int{1, 12}, ""},
		{"gap-4.gr", "--source 1", 14, 256, []int{1, 12}, ""},
		{"gap-4.mtx", "--source 1", 14, 256, []int{1, 12}, ""},
		{"lesmis.graph", "--source 1", 77, 254, []int{1, 10, 33, 31, 2}, ""},
		{"tiny_03.graph", "--source 1", 7, 11, []int{1, 3, 2, 1}, ""},
		{"snap-unpower.txt", "--source 0", 50, 56, []int{1, 1, 10, 17, 6, 3}, ""},
		{"ldbc-adjacency.txt", "--source 1", 10, 28, []int{1, 4, 2, 1}, ""},
	} {
		for _, n := range ranks {
			t.Run(fmt.Sprintf("%s/%d", g.file, n), func(t *testing.T) {
				got, output := solve(t, fmt.Sprint("-n ", n), append(strings.Fields(g.flags), "--graph", filepath.Join(dir, g.file))...)
				levels := make([]int, int(got.Depth)+1)
				for line := range strings.Lines(readFile(t, output)) {
					distance, err := strconv.Atoi(strings.Fields(line)[1])
					if err != nil {
						t.Fatal(err)
					}
					levels[distance]++
				}
				if got.Vertices != g.vertices || got.Edges != g.edges || !slices.Equal(levels, g.levels) {
					t.Errorf("got %+v with levels %v, want %+v", got, levels, g)
				}
				if g.answer != "" {
					unreached := regexp.MustCompile(`(?m)^\d+ 9223372036854775807\n`)
					answer := strings.TrimSpace(readFile(t, filepath.Join(dir, g.answer))) + "\n"
					graphtest.CheckFile(t, output, unreached.ReplaceAllString(answer, ""))
				}
			})
		}
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
