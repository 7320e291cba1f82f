package mutation

import (
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/plant"
	"github.com/ftrun/ftrun/internal/rig/plant/mistake"
	"github.com/ftrun/ftrun/internal/rig/programs"
	"github.com/ftrun/ftrun/internal/rig/takeover"
	"github.com/ftrun/ftrun/internal/rig/whole"
)

var (
	kind    = flag.String("kind", "", "plant the mistakes that this kind of programs must find: calls, whole, hosts or takeover")
	planted = flag.Int("mistake", -2, "for the patched test binary: the mistake to turn on, or -1")
)

// TestMistakes builds this package's tests on the patched library, and has their
// TestSearch look for each mistake.
func TestMistakes(t *testing.T) {
	if *kind == "" {
		t.Skip("takes long, so it runs only with -kind calls, whole, hosts or takeover")
	}
	s := chosenSuite(t)
	mutant := filepath.Join(t.TempDir(), "mutant")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-buildvcs=false", "-overlay", s.overlay(t), "-o", mutant)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the patched sources: %v\n%s", err, output)
	}
	look := func(name string, number int) {
		t.Run(name, func(t *testing.T) {
			output, err := exec.CommandContext(t.Context(), mutant, "-test.run=^TestSearch$", "-test.timeout=5m",
				fmt.Sprint("-mistake=", number), "-kind="+*kind).CombinedOutput()
			if t.Log(strings.TrimSuffix(string(output), "\nPASS\n")); err != nil {
				t.Error(err)
			}
		})
	}
	look("no mistake", -1)
	for number, m := range s.mistakes {
		look(m.name, number)
	}
}

// TestMistakesMatchTheCode fails as soon as the place of a mistake has changed.
func TestMistakesMatchTheCode(t *testing.T) {
	for _, s := range suites {
		s.overlay(t)
	}
}

// A suite is one kind of random programs, and the mistakes that they must find.
type suite struct {
	run      func(t *testing.T, seed uint64) error
	mistakes []knownMistake
	// So many programs must pass on the patched library with no mistake on.
	clean uint64
}

// A mistake must show within so many programs. Most take a few hundred.
const mostPrograms = 20_000

var suites = map[string]suite{
	"calls": {func(t *testing.T, seed uint64) error { return programs.Generate(seed).Run(t, programs.Reached{}, nil) }, mistakes, 300},
	"whole": {func(t *testing.T, seed uint64) error { return whole.Generate(seed).Simulate(t, whole.Reached{}, nil) }, slices.Concat(recoveryMistakes, wideMistakes, groupMistakes, foreignMistakes), 100},
	"hosts": {func(t *testing.T, seed uint64) error {
		return whole.GenerateOnHosts(seed).Simulate(t, whole.Reached{}, nil)
	}, coordinatorMistakes, 300},
	"takeover": {func(t *testing.T, seed uint64) error {
		return takeover.Generate(seed).Simulate(t, takeover.Reached{}, nil)
	}, takeoverMistakes, 1000},
}

func chosenSuite(t *testing.T) suite {
	s, known := suites[*kind]
	if !known {
		t.Fatalf("-kind takes calls, whole, hosts or takeover, not %q", *kind)
	}
	return s
}

func (s suite) overlay(t *testing.T) string {
	var edits [][]plant.Edit
	for _, m := range s.mistakes {
		edits = append(edits, m.edits)
	}
	return plant.Overlay(t, edits)
}

func TestSearch(t *testing.T) {
	if *planted < -1 {
		t.Skip("TestMistakes runs this")
	}
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(800)
	s := chosenSuite(t)
	if mistake.Current = *planted; *planted < 0 {
		for seed := uint64(1); seed <= s.clean; seed++ {
			if err := s.run(t, seed); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		return
	}
	// Only the expected complaint counts, so a panic in a patch cannot pass for a find.
	var other error
	for seed := uint64(1); seed <= mostPrograms; seed++ {
		if seeds := s.mistakes[*planted].seeds; seeds != nil && !seeds(seed) {
			continue
		}
		err := s.run(t, seed)
		if err == nil {
			continue
		}
		if other = fmt.Errorf("seed %d: %w", seed, err); s.mistakes[*planted].shows.MatchString(err.Error()) {
			fmt.Println(strings.SplitN(other.Error(), "\n", 2)[0])
			return
		}
	}
	t.Fatalf("not found in %d programs; the last other complaint: %v", mostPrograms, other)
}
