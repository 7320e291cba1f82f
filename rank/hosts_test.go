package rank_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
)

func simulateOnHosts(t *testing.T, config simulator.Config, fn func(*rank.World) error) simulator.Result {
	t.Helper()
	config.Timeout, config.MaxEvents = time.Hour, 1e7
	config.Main = func(ctx context.Context, _ int) error { return rank.Run(ctx, fn) }
	result, err := simulator.Run(t, config)
	if err != nil {
		t.Fatalf("seed %d: %v", config.Seed, err)
	}
	return result
}

// A floating-point sum depends on how its terms are grouped, and brackets show that.
func TestAReductionGroupsItsValuesAlikeOnAnyHosts(t *testing.T) {
	var bracket func(values []string) string
	bracket = func(values []string) string {
		if len(values) == 1 {
			return values[0]
		}
		half := 1
		for 2*half < len(values) {
			half *= 2
		}
		return "(" + bracket(values[:half]) + " " + bracket(values[half:]) + ")"
	}
	for seed := range testjob.Size[uint64](30, 120, 5000) {
		ranks := 2 + int(seed%23)
		config := simulator.Config{Seed: seed, Ranks: ranks, Hosts: 1 + int(seed*7%uint64(ranks)), ByNode: seed%3 > 0, Calm: seed%2 == 0, RandomCrashes: int(seed % 4)}
		// Some lists are too long to piggyback, on all ranks or on one.
		value := func(r int) string {
			if seed%5 == 0 && r == 1 || seed%7 == 0 {
				return fmt.Sprint(r, strings.Repeat("-", 20_000))
			}
			return fmt.Sprint(r)
		}
		simulateOnHosts(t, config, func(w *rank.World) error {
			return again(func() error {
				alive := w.Alive()
				var values []string
				for _, r := range alive {
					values = append(values, value(r))
				}
				combine, root := func(a, b string) string { return "(" + a + " " + b + ")" }, alive[len(alive)/2]
				all, err := rank.Allreduce(w, value(w.Rank()), combine)
				if err != nil {
					return err
				}
				one, err := rank.Reduce(w, root, value(w.Rank()), combine)
				if want := bracket(values); err == nil && (all != want || w.Rank() == root && one != want) {
					return fmt.Errorf("%.200q and %.200q are not both %.200q", all, one, want)
				}
				return err
			})
		})
	}
}

func TestLongValuesSeldomTryTheTreeAcrossHosts(t *testing.T) {
	writes := func(calls int) int {
		return simulateOnHosts(t, simulator.Config{Ranks: 12, Hosts: 3, ByNode: true, Calm: true}, func(w *rank.World) (err error) {
			for i := 0; i < calls && err == nil; i++ {
				_, err = rank.Allreduce(w, [10_000]byte{}, func(a, _ [10_000]byte) [10_000]byte { return a })
			}
			return err
		}).Writes
	}
	// A vain try takes a vote and a verdict on each of 11 edges.
	if first, second, again := writes(1)-writes(0), writes(2)-writes(1), writes(33)-writes(32); first < second+22 || again < second+22 {
		t.Errorf("the first call took %d writes, the second %d and the 33rd %d", first, second, again)
	}
}

func TestPlacingRanksByNodeAddsNoHopOrWrite(t *testing.T) {
	for _, detector := range control.Detectors {
		var results [2]simulator.Result
		for i := range results {
			config := simulator.Config{Ranks: 18, Hosts: 3, ByNode: i == 1, Detector: detector, Calm: true}
			results[i] = simulateOnHosts(t, config, func(w *rank.World) error {
				if err := rank.NewPhase[int](w).Run(func(int, int) error { return nil }); err != nil {
					return err
				}
				_, err := rank.Allreduce(w, 1, func(a, b int) int { return a + b })
				return err
			})
		}
		if bySlot, byNode := results[0], results[1]; byNode.Hops != bySlot.Hops || byNode.Crossings != bySlot.Crossings {
			t.Errorf("%s: %d hops and %d writes between hosts by node, but %d and %d by slot",
				detector, byNode.Hops, byNode.Crossings, bySlot.Hops, bySlot.Crossings)
		}
	}
}

// One message goes from rank to rank, so waves find nothing to wait for.
func TestSparseWorkCausesFewWavesAndEndsSoon(t *testing.T) {
	const ranks, length, pause = 16, 20_000, 20 * time.Millisecond
	var lastHandled time.Time
	var late time.Duration
	result := simulateOnHosts(t, simulator.Config{Ranks: ranks, Detector: control.Tree, Calm: true}, func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		if w.Rank() == 0 {
			_ = p.Send(1, length)
		}
		err := p.Run(func(_, left int) error {
			if lastHandled = time.Now(); left == 0 {
				return nil
			}
			return p.Send((w.Rank()+5)%ranks, left-1)
		})
		late = max(late, time.Since(lastHandled))
		return err
	})
	// Rank 1 is a leaf, so it sends one report in each wave. Without pauses, a wave would take about ten hops.
	waves := result.Statuses[1].TokenHops
	t.Logf("%d waves in %v, and the end came %v late", waves, result.Elapsed, late)
	if waves < 2 || waves > length/50 || late > min(result.Elapsed/16, pause)+time.Millisecond {
		t.Errorf("%d waves in %v, and the end came %v late", waves, result.Elapsed, late)
	}
}
