package programs

import (
	"flag"
	"fmt"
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

// thorough is how many programs CI runs, which is enough to reach every situation.
const thorough = 20_000

func TestPrograms(t *testing.T) {
	if *replay != 0 {
		p := Generate(*replay)
		fmt.Print(p)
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
		n = testjob.Size[uint64](1000, 3000, 200_000)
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
	for _, situation := range situations {
		if n >= thorough && reached[situation] < 5 {
			t.Errorf("only %d times in %d programs: %s", reached[situation], n, situation)
		}
	}
}

// situations are what a run must reach, or its judgements say little.
var situations = []string{
	"a job of one rank", "a job of 64 ranks", "a crash among more than 16 ranks", "the failure-sensitive detector", "eager links",
	"a crash under the tree detector", "ranks placed by node",
	"a crash in Barrier", "a crash in Broadcast", "a crash in Reduce", "a crash in Allreduce", "a crash in AllreduceEach",
	"a crash in Gather", "a crash in Allgather", "a crash in Scatter", "a crash in Alltoall",
	"a crash in Scan", "a crash in Exscan", "a crash in ReduceScatter",
	"a mismatch in Scan", "a mismatch in Exscan", "a mismatch in ReduceScatter",
	"Scan combines after a crash", "Exscan combines after a crash", "ReduceScatter combines after a crash", "Exscan begins above a lost rank",
	"Scan combines among more than 16 ranks", "Exscan combines among more than 16 ranks", "ReduceScatter combines among more than 16 ranks",
	"a crash in Recv", "a crash in RecvInto", "a crash in TryRecv", "a crash in Probe",
	"success of a lone survivor", "a mismatch", "a call beside a rank that has returned", "a source has finished",
	"a phase runs to its end after a crash", "a phase is cut short with work left", "a phase is doomed", "Poll ends a phase",
	"Poll inside a handler", "a batch of several messages", "a goroutine sends under a hold",
	"a message by wildcard", "a message of another type", "a receive's context ends", "stale messages are discarded", "a send to a lost rank",
	"a large message in the caller's memory", "a failed receive of a large message", "a broadcast into the caller's memory",
	"a sleeper ahead of others", "a sleeper beside a crash", "a sleeper with a full mailbox beside a crash",
	"an ended context ends a Send", "an ended context ends a phase", "an ended context ends Allreduce", "an ended context ends RecvInto",
	"a pool recovers after steals", "a task runs again", "success of long pool", "success of fickle pool",
	"the pool refuses: fickle pool", "the pool refuses: odd pool",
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
