package kernel

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/ftrun/ftrun/bench/internal/mpi"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
)

const scatterTasks = 5000

// increments are enough for the baseline's table to grow, and leave some keys out.
var increments = Increments{Keys: 20_000, Updates: 30_001}

// jobs are what this test binary does when ftrun starts it as a rank.
var jobs = map[string]func(*rank.World) (Result, error){
	"scatter":        func(w *rank.World) (Result, error) { return Scatter(w, scatterTasks, HandlersAPI) },
	"count":          func(w *rank.World) (Result, error) { return Count(w, increments, 0) },
	"rows":           func(w *rank.World) (Result, error) { return Rows(w, 2, Bulk{Bytes: 800, Calls: 5}) },
	"skewed":         func(w *rank.World) (Result, error) { return Detect(w, 10, false, skewedClock(w)) },
	"skewed-crashes": func(w *rank.World) (Result, error) { return DetectCrashes(w, 3, skewedClock(w)) },
}

// skewedClock deals the ranks to three hosts, whose clocks are hours apart, one behind and one ahead.
func skewedClock(w *rank.World) Clock {
	host := w.Rank() % 3
	skew := []time.Duration{0, 5 * time.Hour, -3 * time.Hour}[host]
	return Clock{ID: fmt.Sprint(host), Read: func(t time.Time) int64 { return t.Add(skew).UnixNano() }}
}

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && jobs[os.Args[1]] != nil {
		rank.Main(func(w *rank.World) error {
			result, err := jobs[os.Args[1]](w)
			if err != nil {
				return err
			}
			text, err := json.Marshal(result)
			w.SetResult(string(text))
			return err
		})
	}
	testjob.Main(m)
}

func decode(t *testing.T, job testjob.Result) (r Result) {
	t.Helper()
	if err := json.Unmarshal([]byte(job.Stdout), &r); err != nil || job.Status != 0 {
		t.Fatalf("%v: %v", err, job)
	}
	return r
}

func runJob(t *testing.T, ranks int, name string) Result {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return decode(t, testjob.Ftrun(t, "-np", strconv.Itoa(ranks), self, name))
}

func TestDetectCorrectsForClocksThatDiffer(t *testing.T) {
	// Of six ranks, 3, 2 and 4 die: one on each host, and rank 2 has answered for its clock.
	for _, name := range []string{"skewed", "skewed-crashes"} {
		r := runJob(t, 6, name)
		// A delay is part of its phase, so this bound holds however slow the machine is.
		if r.ClockErrorMicros <= 0 || r.MaxMicros > r.Seconds*1e6+r.ClockErrorMicros {
			t.Errorf("%s: %+v in %g s", name, r.Detection, r.Seconds)
		}
	}
}

// runBaseline runs a C program on three ranks.
func runBaseline(t *testing.T, name string, args ...int) Result {
	t.Helper()
	openMPI, err := mpi.Find(t.Context(), "")
	if err != nil {
		t.Skipf("needs Open MPI: %v", err)
	}
	dir := t.TempDir()
	if err := openMPI.Build(t.Context(), dir, []string{name}); err != nil {
		t.Fatal(err)
	}
	command := append(openMPI.Launcher(3, mpi.Mode{}, nil), filepath.Join(dir, name))
	for _, arg := range args {
		command = append(command, strconv.Itoa(arg))
	}
	return decode(t, testjob.Run(t, command[0], command[1:]...))
}

func TestCountHasTheSameKeysAsTheBaseline(t *testing.T) {
	want := runBaseline(t, "count", increments.Keys, increments.Updates, 100, 1)
	if got := runJob(t, 2, "count"); *got.Counts != *want.Counts || got.Distinct >= increments.Keys || want.PeakBytes == 0 {
		t.Errorf("got %+v, and the baseline %+v, %+v", got.Counts, want.Counts, want.Memory)
	}
}

func TestRowsDoTheSameWorkAsTheBaseline(t *testing.T) {
	// Three ranks make rows of unequal length. Each program checks its own sums.
	want := runBaseline(t, "rows", 2, 800, 5)
	if got := runJob(t, 3, "rows"); got.Rows != want.Rows || *got.Payload != *want.Payload || *got.Collectives != *want.Collectives {
		t.Errorf("got %d rows, %+v, %+v, and the baseline %d, %+v, %+v", got.Rows, got.Payload, got.Collectives, want.Rows, want.Payload, want.Collectives)
	}
}

func TestScatterSendsTheSameTasksAsTheBaseline(t *testing.T) {
	// With batches of one, the baseline's messages are its remote tasks.
	want := runBaseline(t, "scatter", scatterTasks, 1)
	if got := runJob(t, 3, "scatter"); *got.Tree != *want.Tree || got.Messages == 0 {
		t.Errorf("got %+v, and the baseline %+v", got.Tree, want.Tree)
	}
}
