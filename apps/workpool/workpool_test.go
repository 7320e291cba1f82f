package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/apps/workpool/internal/uts"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMain(m *testing.M) { testjob.Main(m) }

const medium = "T1 --depth 11"

// published holds the counts that come with UTS 2.1.
var published = map[string]uts.Counts{
	"T1":  {Nodes: 4130071, Leaves: 3305118, Depth: 10},
	"T2":  {Nodes: 4117769, Leaves: 2342762, Depth: 81},
	"T3":  {Nodes: 4112897, Leaves: 3599034, Depth: 1572},
	"T4":  {Nodes: 4132453, Leaves: 3108986, Depth: 134},
	"T5":  {Nodes: 4147582, Leaves: 2181318, Depth: 20},
	"T1L": {Nodes: 102181082, Leaves: 81746377, Depth: 13},
	// This one is from the plain loop.
	medium: {Nodes: 16526523, Leaves: 13221220, Depth: 11},
	"T3L":  {Nodes: 111345631, Leaves: 89076904, Depth: 17844},
}

func workpool(t *testing.T, ftrunFlags string, args ...string) testjob.Result {
	t.Helper()
	return testjob.Ftrun(t, append(append(strings.Fields(ftrunFlags), testjob.Build(t, "apps/workpool")), args...)...)
}

func expectExact(t *testing.T, ftrunFlags, tree string) (r report) {
	t.Helper()
	result := workpool(t, ftrunFlags, strings.Fields("--json --tree "+tree)...)
	if err := json.Unmarshal([]byte(result.Stdout), &r); err != nil || result.Status != 0 || r.Counts != published[tree] {
		t.Fatalf("%s with %s: %v: %v", tree, ftrunFlags, err, result)
	}
	return r
}

func TestPublishedCounts(t *testing.T) {
	if testing.Short() {
		t.Skip("counts millions of nodes")
	}
	if !testjob.Long() {
		// TestRankStaysSmall counts T1, which is geometric. T3 is binomial.
		for tree, flags := range map[string]string{"T2": "-np 1", "T3": "-np 7 --detector tree", "T4": "-np 2 --detector fs", "T5": "-np 7 --detector fs"} {
			if tree == "T3" || testjob.Full() {
				expectExact(t, flags, tree)
			}
		}
		return
	}
	for _, tree := range []string{"T1", "T2", "T3", "T4", "T5"} {
		for _, ranks := range []int{1, 2, 7, 64, 144} {
			for _, detector := range []string{"ft", "tree", "fs"} {
				expectExact(t, fmt.Sprintf("-np %d --detector %s", ranks, detector), tree)
			}
		}
	}
	expectExact(t, "-np 256", "T1")
}

func TestTreesStayExactUnderKills(t *testing.T) {
	if testing.Short() {
		t.Skip("needs trees that outlast the kills")
	}
	// By the ranks lost. In the last of each, a kill follows the one before by less
	// than a recovery takes.
	trees, kills := []string{medium}, map[int]string{15: "-np 16 --kill 0-14@40ms --detector tree", 10: "-np 16 --kill 0-9@50ms..70ms"}
	if testjob.Long() {
		trees, kills = []string{"T1L", "T3L"}, map[int]string{
			1:  "-np 64 --kill 0@500ms",
			58: "-np 64 --kill random=58@100ms..1s",
			63: "-np 64 --kill 0-62@400ms",
			62: "-np 64 --kill random=62@100ms..1s --detector tree",
			40: "-np 64 --kill 0-39@500ms..540ms",
		}
	}
	for _, tree := range trees {
		for lost, flags := range kills {
			if r := expectExact(t, flags, tree); len(r.Crashed) != lost {
				t.Errorf("%s with %s lost %v", tree, flags, r.Crashed)
			}
		}
	}
}

func TestKillsAtProtocolPoints(t *testing.T) {
	for _, kill := range []string{"0@start", "0-6@token", "0-6@announce", "0-6@token --detector tree", "0-6@announce --detector tree"} {
		result := workpool(t, "-np 8 --kill "+kill, "--depth", "8")
		if result.Status != 0 || !strings.Contains(result.Stdout, "nodes    257,042\n") || !strings.Contains(result.Stderr, "rank 0") {
			t.Errorf("--kill %s: %v", kill, result)
		}
	}
	if !testing.Short() {
		if r := expectExact(t, "-np 8 --hang-timeout 2s --kill 2@300ms:STOP", medium); fmt.Sprint(r.Crashed) != "[2]" {
			t.Errorf("a stopped rank 2 lost %v", r.Crashed)
		}
	}
}

func TestRankStaysSmall(t *testing.T) {
	if testing.Short() || testjob.Race() {
		t.Skip("needs a large tree without the race detector")
	}
	path := filepath.Join(t.TempDir(), "report.json")
	expectExact(t, "-np 64 --report "+path, testjob.Size("", "T1", "T1L"))
	var job struct {
		PerRank []struct {
			PeakBytes int `json:"peak_bytes"`
		} `json:"per_rank"`
	}
	data, _ := os.ReadFile(path)
	if err := json.Unmarshal(data, &job); err != nil || len(job.PerRank) != 64 {
		t.Fatalf("%v: %s", err, data)
	}
	for rank, r := range job.PerRank {
		if r.PeakBytes == 0 || r.PeakBytes > 25<<20 {
			t.Errorf("rank %d held %d bytes", rank, r.PeakBytes)
		}
	}
}

func TestCommandLine(t *testing.T) {
	if testing.Short() {
		t.Skip("many launches, and hardly any runs a job")
	}
	for _, c := range []struct {
		args   string
		status int
		text   string
	}{
		{"--depth 4", 0, "nodes    944\nleaves   744\ndepth    4\n"},
		{"--tree t3 --kind geometric --shape fixed --depth 04 --branching 4 --root 19", 0, "nodes    944\n"},
		{"--depth 4 --json", 0, `"crashed":[]`},
		{"--help", 0, "USAGE"},
		{"--tree T9", 2, `no tree is named "T9"`},
		{"T1", 2, `unexpected argument "T1"`},
		{"--depth 0", 2, "depth 0 is not from 1"},
		{"--branching NaN", 2, "branching NaN"},
		{"--tree T3 --depth 5", 2, "--depth has no effect on a binomial tree"},
		{"--tree T3 --probability 1", 2, "probability must be"},
		{"--root 4294967296", 2, "32 bits"},
		{"--serial", 2, "--serial needs one rank"},
		{"--nonsense", 2, "nonsense"},
	} {
		result := workpool(t, "-np 3", strings.Fields(c.args)...)
		if result.Status != c.status || strings.Count(result.Stdout+result.Stderr, c.text) != 1 {
			t.Errorf("workpool %s: %v", c.args, result)
		}
	}
	if result := testjob.Run(t, testjob.Build(t, "apps/workpool"), "--serial", "--depth", "4"); !strings.Contains(result.Stdout, "nodes    944\n") {
		t.Error(result)
	}
}
