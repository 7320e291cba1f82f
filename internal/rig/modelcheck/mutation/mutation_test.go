package mutation

import (
	"bytes"
	"context"
	"encoding/json"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/explore"
	"github.com/ftrun/ftrun/internal/rig/plant"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// The sampler must find a mistake within the schedules of its own default run.
// A shorter run stands behind a claim that it finds nothing.
const (
	schedules      = 100_000
	cleanSchedules = 5000
)

type request struct {
	Mistake   int
	Breaks    check.Property
	Schedules uint64
	Bounds    explore.Bounds
}

type findings struct {
	Seed     uint64
	Sampled  *check.Violation
	Explored explore.Result
}

func overlay(t *testing.T) string {
	var edits [][]plant.Edit
	for _, m := range mistakes {
		edits = append(edits, m.edits)
	}
	return plant.Overlay(t, edits)
}

// TestMistakesMatchTheCode fails as soon as the place of a mistake has changed.
func TestMistakesMatchTheCode(t *testing.T) { overlay(t) }

// buildMutant compiles testdata/mutant against patched copies of the sources.
func buildMutant(t *testing.T) string {
	mutant := filepath.Join(t.TempDir(), "mutant")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-overlay", overlay(t), "-o", mutant, "./testdata/mutant")
	build.Env = append(build.Environ(), testjob.QuickCompiler)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the patched sources: %v\n%s", err, output)
	}
	return mutant
}

func search(t *testing.T, mutant string, r request) findings {
	input, err := json.Marshal(r)
	if err != nil {
		t.Fatal(err)
	}
	// A mistake may give the explorer states without end.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	command := exec.CommandContext(ctx, mutant)
	command.Stdin, command.Stderr = bytes.NewReader(input), t.Output()
	var f findings
	output, err := command.Output()
	if err == nil {
		err = json.Unmarshal(output, &f)
	}
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestMistakes(t *testing.T) {
	if testing.Short() {
		t.Skip("compiles a patched copy of the protocol")
	}
	mutant := buildMutant(t)
	t.Run("no mistake", func(t *testing.T) { judge(t, mutant, -1, mistake{bounds: ring(3, 1)}) })
	for number, m := range mistakes {
		t.Run(m.name, func(t *testing.T) { judge(t, mutant, number, m) })
	}
}

func judge(t *testing.T, mutant string, number int, m mistake) {
	r := request{number, m.breaks, schedules, m.bounds}
	showsInRanks := m.breaks != "" && !m.detectorOnly && !m.rare
	if m.rare {
		r.Schedules = 0
	} else if !showsInRanks {
		r.Breaks, r.Schedules = "", cleanSchedules
	}
	f := search(t, mutant, r)
	switch {
	case showsInRanks && f.Sampled == nil:
		t.Errorf("the sampler saw no %s violation in %d schedules", m.breaks, schedules)
	case showsInRanks:
		t.Logf("sampler, seed %d: %v", f.Seed, f.Sampled)
	case f.Sampled != nil:
		t.Errorf("this should be harmless in a whole rank, but seed %d: %v", f.Seed, f.Sampled)
	}
	switch v := f.Explored.Violation; {
	case v == nil && m.breaks != "":
		t.Errorf("the explorer saw nothing in %d states of %v", f.Explored.States, m.bounds)
	case v == nil:
		t.Logf("harmless in %d schedules and %d states", r.Schedules, f.Explored.States)
	case m.breaks == "" || (v.Property == check.Contract) != (m.breaks == check.Contract):
		// The first run that fails may break another promise, but a panic in a
		// patch must not pass for a find.
		t.Errorf("unexpected: %v\n%s", v, f.Explored.Transcript)
	default:
		t.Logf("explorer, %d nodes, state %d: %v", m.bounds.Nodes, f.Explored.States, v)
	}
}
