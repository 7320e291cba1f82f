package mutation

import (
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/plant"
	"github.com/ftrun/ftrun/internal/rig/plant/mistake"
	"github.com/ftrun/ftrun/internal/rig/programs"
)

const (
	// A mistake must show within the programs of the default run.
	mostPrograms = 20_000
	// So many must pass on the patched library with no mistake on.
	cleanPrograms = 300
)

var hunted = flag.Int("mistake", -2, "for the patched test binary: the mistake to turn on, or -1")

// TestMistakes builds this package's tests on the patched library, and has their
// TestHunt look for each mistake.
func TestMistakes(t *testing.T) {
	if testing.Short() {
		t.Skip("compiles a patched copy of the library")
	}
	var edits [][]plant.Edit
	for _, m := range mistakes {
		edits = append(edits, m.edits)
	}
	hunter := filepath.Join(t.TempDir(), "hunt")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-buildvcs=false", "-overlay", plant.Overlay(t, edits), "-o", hunter)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the patched sources: %v\n%s", err, output)
	}
	hunt := func(name string, number int) {
		t.Run(name, func(t *testing.T) {
			output, err := exec.CommandContext(t.Context(), hunter, "-test.run=^TestHunt$", "-test.timeout=3m", fmt.Sprint("-mistake=", number)).CombinedOutput()
			if t.Log(strings.TrimSuffix(string(output), "\nPASS\n")); err != nil {
				t.Error(err)
			}
		})
	}
	hunt("no mistake", -1)
	for number, m := range mistakes {
		hunt(m.name, number)
	}
}

func TestHunt(t *testing.T) {
	if *hunted < -1 {
		t.Skip("TestMistakes runs this")
	}
	runtime.GOMAXPROCS(1)
	if mistake.Current = *hunted; *hunted < 0 {
		for seed := range uint64(cleanPrograms) {
			if err := programs.Generate(seed+1).Run(t, programs.Reached{}, nil); err != nil {
				t.Fatalf("seed %d: %v", seed+1, err)
			}
		}
		return
	}
	// Only the expected complaint counts, so a panic in a patch cannot pass for a find.
	var other error
	for seed := uint64(1); seed <= mostPrograms; seed++ {
		err := programs.Generate(seed).Run(t, programs.Reached{}, nil)
		if err == nil {
			continue
		}
		if other = fmt.Errorf("seed %d: %w", seed, err); mistakes[*hunted].shows.MatchString(err.Error()) {
			fmt.Println(strings.SplitN(other.Error(), "\n", 2)[0])
			return
		}
	}
	t.Fatalf("not found in %d programs; the last other complaint: %v", mostPrograms, other)
}
