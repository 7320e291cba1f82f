//go:build linux

package ctest

import (
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

const (
	treeAnswer = "1000000 nodes"
	sabotaged  = " testdata/sabotage.c -Wl,--wrap=ftrun_checkpoint_end_step,--wrap=ftrun_allreduce"
)

var (
	tree          = &program{name: "tree", line: "cc -std=c99 -O2 ../c/examples/tree.c"}
	sanitizedTree = &program{name: "tree-sanitized", line: "cc ../c/examples/tree.c", sanitized: true}
	cppTree       = &program{name: "tree-cpp", line: "c++ -std=c++11 -x c++ ../c/examples/tree.c"}
	uts           = &program{name: "uts", line: "cc -std=c99 -O2 ../c/examples/uts.c -lm"}
	heat          = &program{name: "heat", line: "cc -std=c99 ../c/examples/heat.c" + sabotaged, sanitized: true}
	fortranSum    = &program{name: "sum", line: "gfortran -O2 ../c/examples/sum.f90" + sabotaged}
)

func TestTree(t *testing.T) {
	begin(t)
	if alone := testjob.Run(t, tree.path(t)); alone.Status != 0 || alone.Stdout != treeAnswer+"\n" {
		t.Errorf("without ftrun: %v", alone)
	}
	tree.run(t, "-np 1", "").answers(treeAnswer)
	tree.run(t, "-np 64", "").answers(treeAnswer)
	sanitizedTree.run(t, "-np 6", "").answers(treeAnswer)
	sanitizedTree.run(t, "-np 6 --kill 0,1,2,4@token --kill 5@start", "").answers(treeAnswer).crashed(5)
}

func TestTreeInCPlusPlus(t *testing.T) {
	begin(t, "c++")
	cppTree.run(t, "-np 3 --kill 0@token", "").answers(treeAnswer).crashed(1)
}

func TestDetectors(t *testing.T) {
	begin(t)
	tree.run(t, "-np 4 --detector ft --kill 1@token", "").answers(treeAnswer).crashed(1)
	tree.run(t, "-np 4 --detector tree --kill 1@token", "").answers(treeAnswer).crashed(1)
	tree.run(t, "-np 4 --detector fs", "").answers(treeAnswer)
}

func TestUTS(t *testing.T) {
	begin(t)
	uts.run(t, "-np 6 --kill 1@start --kill 0,3@token", "").answers("4130071 nodes, 3305118 leaves").crashed(3)
}

func TestHeat(t *testing.T) {
	begin(t)
	want := strings.TrimSpace(heat.run(t, "-np 1", "500").Stdout)
	if !strings.HasPrefix(want, "mean 25.789396 after 500 steps") {
		t.Fatalf("one rank gives %q", want)
	}
	heat.run(t, "-np 5", "500").answers(want)
	heat.run(t, "-np 5 --kill 4@start -x SABOTAGE=0@150:9,2@300:9", "500").answers(want).crashed(3)

	saves := "500 " + t.TempDir()
	if stopped := heat.run(t, "-np 3 -x SABOTAGE=1@130:15", saves); stopped.Status != 75 || stopped.Stdout != "" {
		stopped.fail("status 75")
	}
	// A job that began at step 0 would get to this call.
	heat.run(t, "-np 4 -x SABOTAGE=0@400:9", saves).answers(want).crashed(0)
	heat.run(t, "-np 2", "many").aborts(2, "usage: heat")
}

func TestFortran(t *testing.T) {
	begin(t, "gfortran")
	fortranSum.run(t, "-np 4 --kill 2@start -x SABOTAGE=0@1:9", "").answers("5000000050000000").crashed(2)
}
