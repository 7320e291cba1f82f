package programs

import (
	"flag"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

var (
	count  = flag.Uint64("programs", 0, "run so many programs, in place of the usual number")
	first  = flag.Uint64("first", 1, "the seed of the first program")
	replay = flag.Uint64("replay", 0, "print the program and the transcript of this seed")
)

const usualCount = 20_000

func TestPrograms(t *testing.T) {
	if *replay != 0 {
		p := Generate(*replay)
		os.Stdout.WriteString(p.String())
		if err := p.Run(t, Reached{}, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	// Changing the number of processors for each program would stop the world.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	n := *count
	if n == 0 {
		n = testjob.Size[uint64](1000, usualCount, 200_000)
	}
	reached, failures, began := Reached{}, 0, time.Now()
	for seed := *first; seed < *first+n; seed++ {
		if err := Generate(seed).Run(t, reached, nil); err != nil {
			t.Errorf("-replay %d: %v", seed, err)
			if failures++; failures == 20 {
				t.FailNow()
			}
		}
	}
	t.Logf("%d programs from seed %d in %v", n, *first, time.Since(began).Round(time.Second))
	for _, situation := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%9d  %s", reached[situation], situation)
	}
}

func TestOneSeedGivesOneTranscript(t *testing.T) {
	for seed := *first; seed < *first+max(*count, 300); seed++ {
		var transcripts [2]strings.Builder
		for i := range transcripts {
			_ = Generate(seed).Run(t, Reached{}, &transcripts[i]) // TestPrograms judges them
		}
		a, b := strings.Split(transcripts[0].String(), "\n"), strings.Split(transcripts[1].String(), "\n")
		if !slices.Equal(a, b) {
			i := 0
			for i < min(len(a), len(b))-1 && a[i] == b[i] {
				i++
			}
			t.Errorf("seed %d, line %d:\n%s\n%s", seed, i+1, a[i], b[i])
		}
	}
}
