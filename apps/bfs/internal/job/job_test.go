package job

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/graphtest"
	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/apps/bfs/internal/search"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

const (
	ranks       = 5
	sourceOwner = 2
	// bystander dies first where a test needs a recovery to strike at.
	bystander = 3
)

// A subject is a graph to search, with a source that sourceOwner owns.
type subject struct {
	script
	vertices uint64
	want     graphtest.Answer
}

func newSubject(s script, edges []graph.Edge) subject {
	var bounds []uint64
	if s.Graph != "" { // The files are directed, so their edges are their arcs.
		sample := partition.NewSample(ranks)
		sample.Add(edges)
		bounds = sample.Bounds(ranks)
	}
	owners := partition.NewOwners(ranks, bounds)
	s.Options.Source = edges[slices.IndexFunc(edges, func(e graph.Edge) bool {
		owner, _ := owners.Of(e.From)
		return owner == sourceOwner
	})].From
	want := graphtest.Solve(edges, s.Options.Undirected, s.Options.Source)
	if s.Graph == "" {
		return subject{s, 1 << s.Scale, want}
	}
	return subject{s, want.Labels, want}
}

func generated(t *testing.T, scale uint) subject {
	s := script{Scale: scale}
	s.Options.Undirected = true
	return newSubject(s, graphtest.Edges(t, kronecker.New(scale, 1)))
}

// directed has vertices that are only ever the head of an arc.
func directed(t *testing.T, edges []graph.Edge) subject {
	return newSubject(script{Graph: graphtest.File(t, graphtest.EdgeList(edges))}, edges)
}

// survives checks that exactly the victims were lost, and that nothing else changed.
func (s subject) survives(t *testing.T, kills ...kill) {
	t.Helper()
	s.Kills, s.Options.Output = kills, graphtest.File(t, "old")
	run := s.run(t, ranks)
	var got Result
	if err := json.Unmarshal([]byte(run.Stdout), &got); err != nil || run.Status != 0 {
		t.Fatal(run)
	}
	victims := map[int]bool{}
	for _, k := range kills {
		for _, victim := range k.Ranks {
			victims[victim] = true
		}
	}
	if !slices.Equal(got.Crashed, slices.Sorted(maps.Keys(victims))) {
		t.Errorf("crashed: %v, want the ranks of %+v", got.Crashed, kills)
	}
	if got.Vertices != s.vertices || got.Edges != s.want.Edges || got.Reached != s.want.Reached ||
		got.Depth != s.want.Depth || got.TraversedEdges != s.want.Traversed || !got.Validated {
		t.Errorf("got %+v, want %d vertices, %d edges, %d reached, depth %v, %d traversed",
			got, s.vertices, s.want.Edges, s.want.Reached, s.want.Depth, s.want.Traversed)
	}
	graphtest.CheckFile(t, s.Options.Output, s.want.Output)
}

func TestKillsInEveryStage(t *testing.T) {
	subjects := map[string]subject{"directed file": directed(t, graphtest.Edges(t, kronecker.New(10, 2)))}
	if testjob.Long() {
		subjects["Kronecker"] = generated(t, 12)
		// Its vertices are partitioned by ranges, and the others' by a hash.
		grid := graphtest.Grid(12, 100)
		for _, e := range grid {
			grid = append(grid, graph.Edge{From: e.To, To: e.From})
		}
		subjects["grid"] = directed(t, grid)
	}
	victims := map[string][]int{"the source's owner": {sourceOwner}, "rank 0": {0}, "all but one": {0, 1, 2, 3}}
	if testing.Short() || !testjob.Full() {
		victims = map[string][]int{"all but one": victims["all but one"]}
	}
	first := kill{Ranks: []int{bystander}, Stage: Searching, Done: 200}
	moments := map[string]kill{
		"surveying":       {Stage: Surveying, Done: 1},
		"loading":         {Stage: Loading, Done: 1},
		"linking":         {Stage: Linking},
		"searching":       {Stage: Searching, Done: 200},
		"reloading":       {Stage: Reloading, Done: 1, Lost: 1},
		"linking again":   {Stage: Linking, Lost: 1},
		"searching again": {Stage: Searching, Lost: 1},
		"validating":      {Stage: Validating, Done: 1},
		"writing":         {Stage: Writing},
	}
	for name, s := range subjects {
		for who, victims := range victims {
			for when, k := range moments {
				if k.Stage == Surveying && s.Graph == "" {
					continue // A generated graph needs no survey.
				}
				t.Run(name+"/"+who+"/"+when, func(t *testing.T) {
					if k.Ranks = victims; k.Lost > 0 {
						s.survives(t, first, k)
					} else {
						s.survives(t, k)
					}
				})
			}
		}
	}
}

// The frontier token is lost with its holder, on its way, or with the rank where it rests.
func TestKillsInADeepSearch(t *testing.T) {
	batch := graphtest.Weigh(graphtest.Shuffle(graphtest.Grid(8, 300)), 0, 1, 2.5, 4)
	counted := graphtest.Solve(batch.Edges, true, 0)
	for weighted, want := range map[bool]graphtest.Answer{false: counted, true: graphtest.Dijkstra(batch, true, 0)} {
		s := subject{script{Graph: graphtest.File(t, graphtest.WeightedList(batch)), Weighted: weighted}, want.Labels, want}
		s.Options.Undirected = true
		s.survives(t, kill{Ranks: []int{3}, Stage: Searching, Done: 900}, kill{Ranks: []int{0}, Stage: Searching, Done: 2500, Lost: 1})
		s.survives(t, kill{Ranks: []int{0, 1, 2, 4}, Stage: Searching, Done: 900})
		s.survives(t, kill{Ranks: []int{1}, Stage: Validating, Done: 1})
	}
}

func TestValidationSeesThroughZeroWeights(t *testing.T) {
	// Vertices 2 and 3 could vouch for each other at any distance.
	file := graphtest.File(t, "0 1 0.5\n1 2 2\n2 3 0\n3 2 0\n")
	for want, tamper := range map[string]map[uint64]search.Distance{
		"is at distance 1, but has no edge": {2: 1, 3: 1},
		"is at distance 2.75, but has":      {2: 2.75, 3: 2.75},
	} {
		if run := (script{Graph: file, Weighted: true, Tamper: tamper}).run(t, 3); run.Status != 1 || !strings.Contains(run.Stderr, want) {
			t.Errorf("want %q, got %v", want, run)
		}
	}
}

func TestOneKillAfterAnother(t *testing.T) {
	generated(t, 11).survives(t,
		kill{Ranks: []int{sourceOwner}, Stage: Searching},
		kill{Ranks: []int{4}, Stage: Reloading, Done: 1},
		kill{Ranks: []int{1}, Stage: Validating, Done: 1},
		kill{Ranks: []int{0}, Stage: Writing, Done: 1})
}

func TestWritersKilledMidway(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a large graph")
	}
	// The output takes two rounds, so a writer dies with part of it written.
	edges := make([]graph.Edge, roundLines*5/4)
	for i := range edges {
		edges[i] = graph.Edge{From: uint64(i / 8), To: uint64(i + 1)}
	}
	for _, e := range edges { // Whichever is the source, it reaches the root.
		edges = append(edges, graph.Edge{From: e.To, To: e.From})
	}
	s := directed(t, edges)
	if s.want.Reached <= roundLines {
		t.Fatalf("only %d vertices are reached", s.want.Reached)
	}
	s.survives(t, kill{Ranks: []int{0, 1}, Stage: Writing, Done: 1})

	s.Kills, s.Options.Output = []kill{{Ranks: []int{0, 1}, Stage: Writing, Done: 1}}, graphtest.File(t, "old")
	if run := s.run(t, 2); run.Status == 0 || run.Stdout != "" {
		t.Errorf("a job with no survivor ended with %v", run)
	}
	graphtest.CheckFile(t, s.Options.Output, "old")
}

func TestValidationFindsWrongDistances(t *testing.T) {
	// The distances from 0 are 0, 1, 2, 3 and 1. Vertices 5 and 6 are unreached.
	file := graphtest.File(t, "0 1\n1 2\n2 3\n0 4\n5 6\n6 5\n")
	for want, tamper := range map[string]map[uint64]search.Distance{
		"vertex 3 is at distance 4, but has an edge from vertex 2": {3: 4},
		"vertex 3 is at distance 2, but has no edge":               {3: 2},
		"vertex 4 is at distance 0, but has no edge":               {4: 0},
		"vertex 3 is unreached, but has an edge from vertex 2":     {3: search.Unreached},
		"vertex 5 is at distance 7, but has no edge":               {5: 7, 6: 8},
		"the source, vertex 0, is not at distance 0":               {0: 1, 1: 2, 2: 3, 3: 4, 4: 2},
	} {
		s := script{Graph: file, Tamper: tamper}
		s.Options.Output = graphtest.File(t, "old")
		if run := s.run(t, 3); run.Status != 1 || run.Stdout != "" || strings.Count(run.Stderr, "validation failed: "+want) != 1 {
			t.Errorf("want %q, got %v", want, run)
		}
		graphtest.CheckFile(t, s.Options.Output, "old")
	}
}

func TestAFileThatChangesIsAnError(t *testing.T) {
	s := script{Graph: graphtest.File(t, "0 1\n1 2\n"), Rewrite: "0 1\n0 2\n"}
	if run := s.run(t, 1); run.Status != 1 || !strings.Contains(run.Stderr, s.Graph+": changed") {
		t.Error(run)
	}
}
