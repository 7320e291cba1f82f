package scale

import (
	"context"
	"flag"
	"fmt"
	"math/bits"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
)

var ranksFlag = flag.Int("ranks", 0, "how many ranks to simulate, in place of the default")

func ranks() int {
	if *ranksFlag > 0 {
		return *ranksFlag
	}
	return testjob.Size(100, 300, 10_000)
}

// simulate runs fn, and logs its counts, the job's start and end included.
func simulate(t *testing.T, config simulator.Config, fn func(*rank.World) error) simulator.Result {
	t.Helper()
	config.Ranks, config.Calm, config.Timeout, config.MaxEvents = ranks(), true, time.Hour, 2e9
	config.Main = func(ctx context.Context, _ int) error { return rank.Run(ctx, fn) }
	result, err := simulator.Run(t, config)
	if err != nil {
		t.Fatal(err)
	}
	var messages, tokens, tokenBytes uint64
	for _, s := range result.Statuses {
		messages, tokens, tokenBytes = messages+s.Sent, tokens+s.TokenHops, tokenBytes+s.TokenBytes
	}
	t.Logf("%d ranks, %d crashed: %d links, %d messages, %d writes, %d tokens of %d bytes, %d hops on the critical path",
		config.Ranks, len(result.Crashed), result.Links, messages, result.Writes, tokens, tokenBytes, result.Hops)
	return result
}

func TestABarrierCostsEachRankLittle(t *testing.T) {
	var most uint64
	result := simulate(t, simulator.Config{}, func(w *rank.World) error {
		// The count begins with the job, and may take in votes on its end.
		err := w.Barrier()
		e := (*engine.Handle)(w).Engine()
		e.Mu.Enter()
		most = max(most, e.Observer.Agreements)
		e.Mu.Unlock()
		time.Sleep(time.Second)
		return err
	})
	t.Logf("the busiest rank handled %d votes and verdicts", most)
	if depth := bits.Len(uint(ranks())); most == 0 || most > 64 || result.Links > 2*ranks() || result.Hops > 4*depth {
		t.Errorf("%d control messages on one rank, %d links, %d hops", most, result.Links, result.Hops)
	}
}

func TestAnEmptyPhase(t *testing.T) {
	for _, detector := range control.Detectors {
		t.Run(string(detector), func(t *testing.T) {
			result := simulate(t, simulator.Config{Detector: detector}, func(w *rank.World) error {
				return rank.NewPhase[int](w).Run(func(int, int) error { return nil })
			})
			if detector == control.Tree && result.Hops > 4*bits.Len(uint(ranks())) {
				t.Errorf("%d hops are more than the phase's way up and down the tree, and the job's", result.Hops)
			} else if detector != control.Tree && (result.Hops < ranks()-1 || result.Hops > ranks()+100) {
				t.Errorf("%d hops are not one lap", result.Hops)
			}
		})
	}
}

// A task is a subtree with so many nodes.
func countTree(w *rank.World) error {
	nodes, _, err := pool.Run(w, pool.Job[int, int]{
		Seeds: []int{20 * ranks()},
		Run: func(size int, nodes *int, spawn func(int)) error {
			*nodes++
			time.Sleep(time.Millisecond)
			for _, part := range [...]int{(size - 1) / 3, size - 1 - (size-1)/3} {
				if part > 0 {
					spawn(part)
				}
			}
			return nil
		},
		Combine: func(a, b int) int { return a + b },
	})
	if err == nil && nodes != 20*ranks() {
		err = fmt.Errorf("counted %d nodes", nodes)
	}
	return err
}

func TestThePoolIsExact(t *testing.T) {
	crashes := []simulator.Crash{{Rank: 0, Step: 150}, {Rank: 2, Point: "token"}, {Rank: ranks() - 1}}
	for i := range 7 {
		crashes = append(crashes, simulator.Crash{Rank: 3 + i*ranks()/7, Step: 20 + 5*i})
	}
	for name, config := range map[string]simulator.Config{
		"ft": {}, "fs": {Detector: control.FailureSensitive}, "tree": {Detector: control.Tree},
		"ft with crashes": {Crashes: crashes}, "tree with crashes": {Detector: control.Tree, Crashes: crashes},
	} {
		t.Run(name, func(t *testing.T) {
			if result := simulate(t, config, countTree); len(result.Crashed) != len(config.Crashes) {
				t.Errorf("ranks %v crashed", result.Crashed)
			}
		})
	}
}
