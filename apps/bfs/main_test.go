package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/graphtest"
	"github.com/ftrun/ftrun/apps/bfs/internal/job"
	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMain(m *testing.M) { testjob.Main(m) }

// bfs runs the program under ftrun with the flags in launch, or alone if there
// are none.
func bfs(t testing.TB, launch string, args ...string) testjob.Result {
	t.Helper()
	program := testjob.Build(t, "apps/bfs")
	if launch == "" {
		return testjob.Run(t, program, args...)
	}
	return testjob.Ftrun(t, slices.Concat(strings.Fields(launch), []string{program}, args)...)
}

// solve runs a job that must validate, and returns its result and the path of its output.
func solve(t *testing.T, launch string, args ...string) (result job.Result, output string) {
	t.Helper()
	output = filepath.Join(t.TempDir(), "distances")
	run := bfs(t, launch, append([]string{"--json", "--validate", "--output", output}, args...)...)
	if err := json.Unmarshal([]byte(run.Stdout), &result); err != nil || run.Status != 0 || !result.Validated {
		t.Fatal(run)
	}
	return result, output
}

func check(t *testing.T, got job.Result, output string, vertices uint64, want graphtest.Answer) {
	t.Helper()
	if got.Vertices != vertices || got.Edges != want.Edges || got.Reached != want.Reached ||
		got.Depth != want.Depth || got.TraversedEdges != want.Traversed {
		t.Errorf("got %+v, want %d vertices, %d edges, %d reached, depth %v, %d traversed",
			got, vertices, want.Edges, want.Reached, want.Depth, want.Traversed)
	}
	graphtest.CheckFile(t, output, want.Output)
}

// inEveryMode checks a search by the baseline, and at several rank counts.
func inEveryMode(t *testing.T, vertices uint64, want graphtest.Answer, args ...string) {
	t.Helper()
	launches := []string{"-n 3"}
	if !testing.Short() {
		launches = append(launches, "", "-n 2 --detector fs")
		got, output := solve(t, "", append([]string{"--serial"}, args...)...)
		check(t, got, output, vertices, want)
	}
	if testjob.Long() {
		launches = append(launches, "-n 16")
	}
	for _, launch := range launches {
		got, output := solve(t, launch, args...)
		check(t, got, output, vertices, want)
	}
}

func TestKronecker(t *testing.T) {
	scale := uint(14)
	if testing.Short() {
		scale = 11
	}
	edges := graphtest.Edges(t, kronecker.New(scale, 10))
	inEveryMode(t, 1<<scale, graphtest.Solve(edges, true, edges[0].From),
		"--scale", fmt.Sprint(scale), "--seed", "010", "--source", fmt.Sprint(edges[0].From))
}

func TestShapes(t *testing.T) {
	var star, sparse []graph.Edge
	for i := range uint64(10000) {
		star = append(star, graph.Edge{From: 7, To: i})
	}
	for _, e := range graphtest.Edges(t, kronecker.New(9, 1)) {
		sparse = append(sparse, graph.Edge{From: graph.MaxLabel - e.From<<50, To: graph.MaxLabel - e.To<<50})
	}
	shuffled := graphtest.Shuffle(graphtest.Grid(4, 100))
	islands := append(graphtest.Grid(5, 5), graph.Edge{From: 100, To: 101}, graph.Edge{From: 200, To: 200})
	for name, shape := range map[string]struct {
		edges      []graph.Edge
		source     uint64
		undirected bool
	}{
		"long grid":           {graphtest.Grid(6, 500), 1000, true},
		"shuffled grid":       {shuffled, shuffled[0].From, true},
		"star from its hub":   {star, 7, false},
		"star from a leaf":    {star, 9999, true},
		"source with no arcs": {islands, 101, false},
		"disconnected":        {islands, 12, true},
		"single vertex":       {[]graph.Edge{{From: 5, To: 5}}, 5, false},
		"63-bit labels":       {sparse, sparse[0].From, false},
	} {
		t.Run(name, func(t *testing.T) {
			want := graphtest.Solve(shape.edges, shape.undirected, shape.source)
			inEveryMode(t, want.Labels, want, "--graph", graphtest.File(t, graphtest.EdgeList(shape.edges)),
				"--source", fmt.Sprint(shape.source), "--undirected="+strconv.FormatBool(shape.undirected))
		})
	}
}

func TestALongGridNeedsFewMessages(t *testing.T) {
	// Three borders of five edges each, where a hash would cut most of 18,000.
	got, _ := solve(t, "-n 4", "--graph", graphtest.File(t, graphtest.EdgeList(graphtest.Grid(5, 2000))))
	if got.Reached != 10000 || got.Messages == 0 || got.Messages > 100 {
		t.Errorf("got %+v", got)
	}
}

func TestDeclaredVerticesNeedNoEdge(t *testing.T) {
	inEveryMode(t, 1, graphtest.Solve(nil, false, 1), "--graph", graphtest.File(t, "p sp 1 0\n"))
	huge := graphtest.File(t, "%%MatrixMarket matrix coordinate pattern symmetric\n1000000000000 1000000000000 1\n2 1\n")
	inEveryMode(t, 1e12, graphtest.Solve([]graph.Edge{{From: 2, To: 1}}, true, 999), "--graph", huge, "--source", "999")
}

func TestGzippedFileSurvivesItsReader(t *testing.T) {
	edges := graphtest.Grid(30, 30)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	fmt.Fprint(w, graphtest.EdgeList(edges))
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	got, output := solve(t, "-n 3 --kill 0@token", "--graph", graphtest.File(t, packed.String()))
	check(t, got, output, 900, graphtest.Solve(edges, false, 0))
	if !slices.Equal(got.Crashed, []int{0}) {
		t.Errorf("crashed: %v", got.Crashed)
	}
}

func TestKillsByTheLauncher(t *testing.T) {
	edges := graphtest.Edges(t, kronecker.New(11, 1))
	want := graphtest.Solve(edges, true, edges[0].From)
	for kills, crashed := range map[string][]int{
		"--kill 0@start":                   {0},
		"--kill 0-2@start":                 {0, 1, 2},
		"--kill 1-3@token":                 {1, 2, 3},
		"--kill 0@start --kill 2-3@token":  {0, 2, 3},
		"--kill 0-2@token --detector tree": {0, 1, 2},
	} {
		got, output := solve(t, "-n 4 "+kills, "--scale", "11", "--source", fmt.Sprint(edges[0].From))
		check(t, got, output, 1<<11, want)
		if !slices.Equal(got.Crashed, crashed) {
			t.Errorf("%s: crashed: %v", kills, got.Crashed)
		}
	}
}

func TestDefaultSource(t *testing.T) {
	file := graphtest.File(t, "1 1\n9 3\n5 2\n")
	for want, args := range map[uint64][]string{
		5: {"--graph", file},
		2: {"--graph", file, "--undirected"},
		4: {"--graph", graphtest.File(t, "8 8\n4 4\n")},
	} {
		if got, _ := solve(t, "-n 2", args...); got.Source != want {
			t.Errorf("%q: source %d, want %d", args, got.Source, want)
		}
	}
}

func TestTheResultSaysHowAFileWasRead(t *testing.T) {
	file := graphtest.File(t, "# Undirected graph\nname,a,b\nx,2,1\n")
	for flag, directed := range map[string]bool{"--validate": false, "--directed": true} {
		got, _ := solve(t, "-n 2", "--graph", file, "--columns", "a,3", flag)
		if got.Format != "edges" || !slices.Equal(got.Columns, []int{2, 3}) || got.Directed != directed || got.Reached != 2 || len(got.Notes) != 0 {
			t.Errorf("%s: got %+v", flag, got)
		}
	}
	if run := bfs(t, "", "--graph", file, "--columns", "b,a"); !strings.Contains(run.Stdout, "edges, from column 3 to column 2, undirected\n") {
		t.Error(run)
	}
}

func TestALoneVertexIsAVertex(t *testing.T) {
	for format, text := range map[string]string{"adjacency": "1 2\n3\n", "metis": "3 1\n2\n1\n\n", "headed": "3 1\n1 2\n"} {
		got, output := solve(t, "-n 3 --kill 0-1@token", "--graph", graphtest.File(t, text), "--format", format, "--source", "3")
		check(t, got, output, 3, graphtest.Answer{Edges: 1, Reached: 1, Output: "3 0\n"})
	}
}

func TestOnlyALongLoadShowsProgress(t *testing.T) {
	var out strings.Builder
	start := time.Now()
	progress := ticker{&out, start}
	for second := range 12 {
		progress.tell(start.Add(time.Duration(second)*time.Second), job.Loading, float64(second)/20)
	}
	if want := "bfs: 25% of the edges read\nbfs: 50% of the edges read\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}

func TestReports(t *testing.T) {
	file := graphtest.File(t, "My graph\n1 2\n2 3\n4 1\n")
	run := bfs(t, "-n 3", "--graph", file)
	text := strings.Join(strings.Fields(run.Stdout), " ")
	if !strings.HasPrefix(text, "vertices 4 edges 3, directed source 1 reached 3 depth 2 time ") ||
		strings.Count(text, "traversed edges a second") != 1 || strings.Count(run.Stderr, `:1: took "My graph" for a heading`) != 1 {
		t.Error(run)
	}
	for _, args := range [][]string{{"--scale", "0", "--json"}, {"--scale", "0", "--json", "--serial"}} {
		run = bfs(t, "", args...)
		for _, want := range []string{
			`"vertices":1,`, `"edges":16,`, `"reached":1,`, `"depth":0,`, `"seconds":`, `"load_seconds":`, `"teps":`,
			`"validated":false`, `"crashed":[]`,
		} {
			if !strings.Contains(run.Stdout, want) {
				t.Errorf("no %s in %v", want, run)
			}
		}
	}
	if run = bfs(t, "-n 3", "--help"); run.Status != 0 || strings.Count(run.Stdout, "--validate") != 1 {
		t.Error(run)
	}
}

func TestErrorsAreReportedOnce(t *testing.T) {
	good := graphtest.File(t, "1 2\n")
	lines := strings.Repeat("1 2\n", 500)
	bad := graphtest.File(t, "# two faults\n"+lines+"3 x\n"+lines+"4\n")
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"--graph", bad}, 1, bad + `:502: the vertex "x" is not a non-negative integer`},
		{[]string{"--graph", graphtest.File(t, "p sp 2 2\na 1 2 1\n")}, 1, ":2: the file is truncated"},
		{[]string{"--graph", good + "s"}, 1, good + "s: no such file"},
		{[]string{"--graph", good, "--source", "3"}, 1, good + ": has no vertex 3"},
		{[]string{"--graph", graphtest.File(t, "ego,alter,from,to\n1,2,1990,1995\n"), "--source", "1"}, 1, "--columns chooses others"},
		{[]string{"--scale", "2", "--source", "4"}, 1, "has no vertex 4 to start from: its vertices are 0 to 3"},
		{[]string{"--scale", "2", "--output", good + "s/out"}, 1, "cannot write " + good + "s/out: no such file"},
		{[]string{"--scale", "2", "--serial"}, 2, "--serial runs in one process"},
		{[]string{"--scale", "42"}, 1, "the Kronecker graph of scale 42 needs more than"},
		{[]string{"--scael", "2"}, 2, "scael"},
	} {
		if run := bfs(t, "-n 4", c.args...); run.Status != c.status || run.Stdout != "" || strings.Count(run.Stderr, c.want) != 1 {
			t.Errorf("%q: want status %d and one %q, got %v", c.args, c.status, c.want, run)
		}
	}
}

func TestBadUsage(t *testing.T) {
	file := graphtest.File(t, "1 2\n")
	for want, args := range map[string][]string{
		"give --graph FILE or --scale S":    nil,
		"not both":                          {"--graph", file, "--scale", "3"},
		`unexpected argument "help"`:        {"help"},
		"--scale needs a whole number":      {"--scale", "43"},
		"--source needs a whole number":     {"--scale", "3", "--source", "-1"},
		"--seed needs a whole number":       {"--scale", "3", "--seed", "0x1"},
		"--seed goes with --scale":          {"--graph", file, "--seed", "2"},
		"--graph needs the name of a file":  {"--graph", ""},
		"--output needs the name of a file": {"--scale", "3", "--output", "-"},
		"would replace the graph":           {"--graph", file, "--output", file},
		"--format needs edges,":             {"--graph", file, "--format", "gml"},
		"--columns needs FROM,TO":           {"--graph", file, "--columns", "0,1"},
		"as different names":                {"--graph", file, "--columns", "a,a"},
		"only --weighted uses":              {"--graph", file, "--columns", "1,2,3"},
		"not with --format metis":           {"--graph", file, "--columns", "1,2", "--format", "METIS"},
		"go with --graph":                   {"--scale", "3", "--format", "edges"},
		"--directed or --undirected":        {"--scale", "3", "--directed", "--undirected"},
		"--parents adds a column":           {"--scale", "3", "--parents"},
		"flag needs an argument":            {"--scale"},
	} {
		if _, err := parseFlags(args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", args, err, want)
		}
	}
}
