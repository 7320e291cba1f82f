package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestCountsThroughSimulatedCrashes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "text")
	if err := os.WriteFile(path, []byte(strings.Repeat("The cat, the CAFÉ;\r\n\nthe 2 cats\n", 10)+"café"), 0o600); err != nil {
		t.Fatal(err)
	}
	const want = "142 words, 5 distinct\n60 the\n22 café\n20 2\n"
	for seed := range 20 {
		job := ranktest.Simulation{Ranks: 1 + seed%5, Seed: uint64(seed), RandomCrashes: 4}
		result, err := job.Run(t, func(w *rank.World) error {
			return words(w, keyed.Job{Blocks: 7, Interval: time.Nanosecond}, []string{path, path}, 3)
		})
		if err != nil || result.Text != want {
			t.Fatalf("got %q, %v; want %q", result.Text, err, want)
		}
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for want, paths := range map[string][]string{"at least one file": nil, "absent: no such file": {"absent"}} {
		_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error { return words(w, keyed.Job{}, paths, 1) })
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
