package suite

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/bench/internal/results"
)

func TestABudgetCostsRepeatsButNoCaseAndNoPair(t *testing.T) {
	plan, took := Plan(Selection{}), map[results.Case]time.Duration{}
	for _, s := range plan {
		if took[s.Case] = time.Second / 2; s.Measure == results.Workpool {
			took[s.Case] = 10 * time.Second
		}
	}
	for _, c := range []struct {
		budget time.Duration
		rounds int
	}{{time.Hour, 8}, {12 * time.Minute, 3}, {9 * time.Minute, 3}, {0, 1}} {
		steps := fit(plan, took, c.budget)
		var total time.Duration
		runs := map[results.Case]int{}
		for _, s := range steps {
			total += took[s.Case]
			runs[s.Case]++
		}
		wasted := len(steps) < len(plan) && total < c.budget-30*time.Second
		if len(runs) != len(took) || c.budget > 0 && total > c.budget || wasted {
			t.Errorf("for %v: %d of %d cases in %v", c.budget, len(runs), len(took), total)
		}
		for _, s := range steps {
			ours := results.Of(s.Measure, results.FT, s.Ranks)
			if s.Measure == results.Map {
				ours.Variant = results.Python
			}
			if s.quota == key && (runs[s.Case] < c.rounds || runs[s.Case] != runs[ours] && s.Variant != results.Serial) {
				t.Fatalf("for %v: %v runs %d times, and %s %d", c.budget, s.Case, runs[s.Case], ours.Variant, runs[ours])
			}
		}
	}
}

func TestTheFullPlanHasEveryMeasureAndVariant(t *testing.T) {
	var names []string
	for _, s := range Plan(Selection{}) {
		names = append(names, string(s.Measure), string(s.Variant), s.String())
	}
	want := []string{
		"start empty -np 2048", "workpool ft -np 512", "workpool ft -np 64, 58 killed", "bfs-weighted serial", "recover ulfm -np 32",
		"phases mpi -np 64", "chains tree -np 2", "long-chain tree -np 64", "workpool tree -np 64", "bfs tree -np 64",
		"delay-chains fs -np 64", "delay-by-node tree -np 24", "detect tree -np 2", "detect-crashes tree -np 256",
		"rows-small mpi -np 16", "rows-large mpi-shm -np 16",
		"latency c -np 2", "scatter c -np 64", "allreduce mpi4py -np 16", "map python -np 2", "map futures-chunked -np 8",
	}
	for _, m := range results.Measures {
		want = append(want, string(m))
	}
	for _, v := range results.Variants {
		want = append(want, string(v))
	}
	for _, name := range want {
		if !slices.Contains(names, name) {
			t.Errorf("no run of %s", name)
		}
	}
}

func TestPairsComeInBothOrdersButAKillNeverFirst(t *testing.T) {
	orders := map[results.Variant]int{}
	for seed := range uint64(100) {
		steps := Plan(Selection{Only: []string{"workpool", Crashes}, Variants: []results.Variant{results.FT, results.FS}, Ranks: []int{4}, Seed: seed})
		if orders[steps[0].Variant]++; steps[0].Kills+steps[1].Kills > 0 {
			t.Fatalf("seed %d begins with %v", seed, steps[:2])
		}
	}
	if orders[results.FT] < 30 || orders[results.FS] < 30 {
		t.Errorf("first to run: %v", orders)
	}
}

func TestPlacementsRunBackToBackAndAreDroppedTogether(t *testing.T) {
	plan, took := Plan(Selection{Only: []string{Delay}}), map[results.Case]time.Duration{}
	for _, s := range plan {
		took[s.Case] = time.Second
	}
	for budget := range len(plan) + 1 {
		steps := slices.DeleteFunc(fit(plan, took, time.Duration(budget)*time.Second), func(s Step) bool { return s.Measure.MapBy() == "" })
		if len(steps) < 2*len(results.Detectors) {
			t.Fatalf("in %d s: %v", budget, steps)
		}
		for pair := range slices.Chunk(steps, 2) {
			if a, b := pair[0], pair[len(pair)-1]; a.Measure == b.Measure || a.Variant != b.Variant || a.Round != b.Round {
				t.Fatalf("in %d s, %v is beside %v", budget, a, b)
			}
		}
	}
}

func TestPlan(t *testing.T) {
	ft := []results.Variant{results.FT}
	for _, c := range []struct {
		name      string
		selection Selection
		want      string
	}{
		{
			"rounds interleave", Selection{Only: []string{"scatter"}, Ranks: []int{9, 4}, Repeats: 2, Variants: ft},
			"scatter ft -np 4; scatter ft -np 9; scatter ft -np 4; scatter ft -np 9",
		},
		{
			"memory is three measures", Selection{Only: []string{Memory}, Repeats: 1},
			"allreduce-memory ft -np 8; broadcast-memory ft -np 8; allgather-memory ft -np 8",
		},
		{"rows is two measures", Selection{Only: []string{Rows}, Repeats: 1, Variants: ft}, "rows-small ft -np 16; rows-large ft -np 16"},
		{"a pair stays a pair", Selection{Only: []string{"latency"}, Ranks: []int{9}, Repeats: 1, Variants: ft}, "latency ft -np 2"},
		{
			"bfs keeps its reference", Selection{Only: []string{"bfs"}, Ranks: []int{3}, Repeats: 2, Variants: ft},
			"bfs serial; bfs ft -np 3; bfs ft -np 3",
		},
		{
			"kills follow the run without, and leave a survivor", Selection{Only: []string{Crashes}, Ranks: []int{3}, Repeats: 1},
			"workpool ft -np 3; workpool ft -np 3, 1 killed; workpool ft -np 3, 2 killed; " +
				"bfs serial; bfs ft -np 3; bfs ft -np 3, 1 killed; bfs ft -np 3, 2 killed",
		},
		{"one rank has no ring and no crash", Selection{Only: []string{"detect", "detect-crashes", "recover", Crashes, Delay}, Ranks: []int{1}}, ""},
		{"one placement runs alone", Selection{Only: []string{"delay-by-node"}, Repeats: 1, Variants: ft}, "delay-by-node ft -np 24"},
		{"no such baseline", Selection{Only: []string{"bfs", "detect"}, Variants: []results.Variant{results.MPI}}, ""},
	} {
		var names []string
		for _, s := range Plan(c.selection) {
			names = append(names, fmt.Sprint(s.Case))
		}
		if got := strings.Join(names, "; "); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}
