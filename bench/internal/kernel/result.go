// Package kernel holds the micro-benchmarks. Each runs on every rank of a job,
// uses only the public API, checks what it received, and returns a Result that any
// rank may print.
package kernel

import (
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// A Result is what --json prints. The MPI baselines print the same keys.
type Result struct {
	Benchmark string  `json:"benchmark"`
	Value     float64 `json:"value"`
	Unit      string  `json:"unit"`
	Ranks     int     `json:"ranks"`
	// Seconds is the length of the timed part.
	Seconds float64 `json:"seconds"`
	// Phases is how many were timed, by the benchmarks that time phases.
	Phases int `json:"phases,omitempty"`
	// Keys and Updates are the size of the work, in the benchmarks that have such flags.
	Keys    int `json:"keys,omitempty"`
	Updates int `json:"updates,omitempty"`
	// Rows is how many groups worked at once, in the benchmark of that name.
	Rows int `json:"rows,omitempty"`

	// The parts below are nil where a benchmark has no such figures.
	*Payload
	*Collectives
	*Tree
	*Series
	*Detection
	*Recovery
	*Counts
	*Saves
	*Memory
}

// Payload describes the messages of pingpong and msgrate, or the result of a collective.
type Payload struct {
	Bytes int `json:"bytes"`
	// MessagesTimed leaves out the warm-up and the acknowledgements.
	MessagesTimed int `json:"messages_timed,omitempty"`
}

// share gives every rank the result of rank 0, so that any of them can print it.
func share(w *rank.World, r Result) (Result, error) {
	r.Ranks = w.Size()
	return rank.Broadcast(w, 0, r)
}

// repeat makes warmUp calls and then timed ones, all numbered from zero, and returns
// how long the timed ones took.
func repeat(warmUp, timed int, call func(n int) error) (seconds float64, err error) {
	var start time.Time
	for n := 0; n < warmUp+timed && err == nil; n++ {
		if n == warmUp {
			start = time.Now()
		}
		err = call(n)
	}
	return time.Since(start).Seconds(), err
}

func needPair(w *rank.World, benchmark string) error {
	if w.Size() < 2 {
		return fmt.Errorf("%s needs two ranks: run ftrun -np 2 ftbench %[1]s", benchmark)
	}
	return nil
}
