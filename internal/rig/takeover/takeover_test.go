package takeover

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

var (
	runs   = flag.Uint64("runs", 0, "make so many runs, in place of the usual number")
	first  = flag.Uint64("first", 1, "the seed of the first run")
	replay = flag.Uint64("replay", 0, "print the transcript of this seed")
	drift  = flag.Float64("drift", Drift, "by how much the fastest clock outruns the slowest")
)

// thorough is how many runs are enough to reach every situation.
const thorough = 2000

func scenario(seed uint64) Scenario {
	s := Generate(seed)
	s.Drift = *drift
	return s
}

func TestJobs(t *testing.T) {
	if *replay != 0 {
		s := scenario(*replay)
		fmt.Println(s)
		if err := s.Simulate(t, Reached{}, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	n := *runs
	if n == 0 {
		n = testjob.Size[uint64](200, thorough, 1_000_000)
	}
	reached, failures, began := Reached{}, 0, time.Now()
	for seed := *first; seed < *first+n; seed++ {
		if err := scenario(seed).Simulate(t, reached, nil); err != nil {
			t.Errorf("-replay %d: %v", seed, err)
			if failures++; failures == 20 {
				t.FailNow()
			}
		}
	}
	t.Logf("%d runs from seed %d in %v", n, *first, time.Since(began).Round(time.Second/10))
	for _, s := range Situations() {
		if t.Logf("%9d  %s", reached[s], s); n >= thorough && reached[s] == 0 {
			t.Errorf("never in %d runs: %s", n, s)
		}
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	for seed := uint64(1); seed <= 40; seed++ {
		var transcripts [2]strings.Builder
		for i := range transcripts {
			// A failure is in the transcript too.
			_ = Generate(seed).Simulate(t, Reached{}, &transcripts[i])
		}
		if a, b := transcripts[0].String(), transcripts[1].String(); a == "" || a != b {
			t.Fatalf("seed %d gave:\n%s\nand then:\n%s", seed, a, b)
		}
	}
}
