package main

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func program(args string) func(*rank.World) error {
	return func(w *rank.World) error { return heat(w, strings.Fields(args)) }
}

// textbook runs the stencil on two whole grids, and gives heat's line for it.
func textbook(size, first, steps int) string {
	p := newPlate(size)
	var cells []float64
	for n := range p.strips {
		s, _ := p.newStrip(n)
		cells = append(cells, s...)
	}
	at := func(x, y int) float64 {
		if min(x, y) < 0 || max(x, y) >= size {
			return 0
		}
		return cells[y*size+x]
	}
	for range steps {
		next := make([]float64, len(cells))
		for i := range next {
			x, y := i%size, i/size
			next[i] = (at(x, y-1) + at(x, y+1) + at(x-1, y) + at(x+1, y)) / 4
		}
		cells = next
	}
	var t totals
	for i, cell := range cells {
		t.checksum += mix(math.Float64bits(cell) + mix(uint64(i)))
		t.heat.Add(cell)
	}
	return options{size: size, steps: steps}.format(t, first) + "\n"
}

func TestMatchesTheTextbookAtAnyRankCount(t *testing.T) {
	for _, size := range []int{1, 7, 300} {
		want := textbook(size, 0, 12)
		for _, ranks := range []int{1, 5, 16} {
			result, err := ranktest.Job{Ranks: ranks}.Run(program(fmt.Sprint("--steps 12 --every 5 --size ", size)))
			if err != nil || result.Text != want {
				t.Errorf("%d ranks gave %q, %v; want %q", ranks, result.Text, err, want)
			}
		}
	}
}

func TestGoesOnFromItsDirectory(t *testing.T) {
	args := "--size 9 --every 10 --dir " + t.TempDir() + " --steps "
	for ranks, want := range []string{textbook(9, 0, 15), textbook(9, 15, 30)} {
		if result, err := (ranktest.Job{Ranks: ranks + 2}).Run(program(fmt.Sprint(args, 15*(ranks+1)))); err != nil || result.Text != want {
			t.Errorf("got %q, %v; want %q", result.Text, err, want)
		}
	}
	for change, want := range map[string]string{"29": "ends at step 29", "30 --size 8": `"size 9", not "size 8"`} {
		if _, err := (ranktest.Job{Ranks: 2}).Run(program(args + change)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBadInputHasStatus2(t *testing.T) {
	for _, args := range []string{"--size 0", "--size 99999", "--steps -1", "--every 0", "--size big", "--hot", "512"} {
		_, err := ranktest.Job{Ranks: 2}.Run(program(args))
		var usage interface{ ExitCode() int }
		if !errors.As(err, &usage) || usage.ExitCode() != 2 {
			t.Errorf("heat %s gave %v; want status 2", args, err)
		}
	}
}

func TestSimulatedCrashesChangeNoBit(t *testing.T) {
	want := textbook(11, 0, 9)
	for seed := range 100 {
		args, ranks := "--size 11 --steps 9 --every 2", 2+seed%7
		if seed%4 == 0 {
			args += " --dir " + t.TempDir()
		}
		job := ranktest.Simulation{Ranks: ranks, Hosts: 1 + seed%2, Seed: uint64(seed), RandomCrashes: 1 + seed%(ranks-1)}
		if result, err := job.Run(t, program(args)); err != nil || result.Text != want {
			t.Fatalf("got %q, %v; want %q", result.Text, err, want)
		}
	}
}
