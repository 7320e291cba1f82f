package project

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestGoInstallGivesEveryProgram(t *testing.T) {
	if testing.Short() {
		t.Skip("builds everything")
	}
	bin, user := t.TempDir(), t.TempDir()
	t.Setenv("GOBIN", bin)
	command(t, root, "go", "install", "-ldflags=-w", "./...")
	entries, _ := os.ReadDir(bin)
	var installed []string
	for _, entry := range entries {
		// With cgo, the pattern also matches the shared library's package, which is no program.
		if entry.Name() == "c" && command(t, root, "go", "env", "CGO_ENABLED") == "1\n" {
			continue
		}
		installed = append(installed, entry.Name())
		command(t, user, filepath.Join(bin, entry.Name()), "--help")
	}
	if want := []string{"bfs", "ftbench", "ftbench-barrier", "ftbench-empty", "ftfarm", "ftrun", "workpool"}; !slices.Equal(installed, want) {
		t.Fatalf("installed %v, want %v", installed, want)
	}
	ftrun := filepath.Join(bin, "ftrun")
	t.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	if out := command(t, user, ftrun, "-np", "2", "workpool", "--depth", "4"); !strings.Contains(out, " 944\n") {
		t.Errorf("the installed workpool printed %s", out)
	}
}

func TestQueensExample(t *testing.T) {
	testjob.SkipUnlessFull(t)
	program := testjob.BuildExample(t, "queens")
	command(t, root+"/examples", "go", "test", "./...")
	result := testjob.Ftrun(t, "-np", "8", "--kill", "0-3@token", program, "12")
	if result.Status != 0 || !strings.Contains(result.Stdout, "14200") {
		t.Error(result)
	}
}
