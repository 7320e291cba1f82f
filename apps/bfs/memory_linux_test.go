package main

import (
	"strings"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graphtest"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestAGraphBeyondTheLimitGetsOneLine(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a large graph")
	}
	program := testjob.Build(t, "apps/bfs")
	// The size of the one shows as it loads, and that of the other at once.
	file := graphtest.File(t, strings.Repeat("1 2 3\n", 6<<20))
	for _, args := range [][]string{{"--graph", file, "--weighted", "--undirected"}, {"--scale", "22"}} {
		run := testjob.Run(t, "sh", append([]string{"-c", `ulimit -d 262144 && exec "$@"`, "sh", program}, args...)...)
		if run.Status != 1 || strings.Count(run.Stderr, "needs more than the 256 MiB of memory that ulimit -d allows") != 1 || strings.Contains(run.Stderr, "goroutine") {
			t.Error(run)
		}
	}
}
