package main

import (
	"os"
	"path/filepath"
	"slices"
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
		out := t.TempDir()
		job := ranktest.Simulation{Ranks: 1 + seed%5, Seed: uint64(seed), RandomCrashes: 4}
		result, err := job.Run(t, func(w *rank.World) error {
			return words(w, keyed.Job{Blocks: 7, Interval: time.Nanosecond}, options{[]string{path, path}, 3, out})
		})
		if err != nil || result.Text != want {
			t.Fatalf("got %q, %v; want %q", result.Text, err, want)
		}
		var lines []string
		files, _ := filepath.Glob(out + "/*")
		for _, file := range files {
			text, _ := os.ReadFile(file)
			lines = slices.AppendSeq(lines, strings.Lines(string(text)))
		}
		if slices.Sort(lines); strings.Join(lines, "") != "2\t20\ncafé\t22\ncat\t20\ncats\t20\nthe\t60\n" {
			t.Fatalf("seed %d wrote %q", seed, lines)
		}
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for want, paths := range map[string][]string{"at least one file": nil, "absent: no such file": {"absent"}} {
		_, err := ranktest.Job{Ranks: 2}.Run(func(w *rank.World) error { return words(w, keyed.Job{}, options{paths: paths}) })
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
