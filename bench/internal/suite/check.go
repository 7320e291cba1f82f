package suite

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/ftrun/ftrun/bench/internal/results"
)

// output holds the keys that the suite reads from any of the programs.
type output struct {
	Value            float64 `json:"value"`
	Unit             string  `json:"unit"`
	Ranks            int     `json:"ranks"`
	Seconds          float64 `json:"seconds"`
	Bytes            int     `json:"bytes"`
	Rows             int     `json:"rows"`
	Tasks            int     `json:"tasks"`
	AllreduceMicros  float64 `json:"allreduce_us"`
	TokenHops        float64 `json:"token_hops"`
	TokenBytes       float64 `json:"token_bytes"`
	ClockErrorMicros float64 `json:"clock_error_us"`
	Phases           int     `json:"phases"`
	Chains           int     `json:"chains"`
	Hops             int     `json:"hops"`
	Handled          int     `json:"handled"`
	BarrierMicros    float64 `json:"barrier_us"`
	Keys             int     `json:"keys"`
	Updates          int     `json:"updates"`
	Checksum         string  `json:"checksum"`
	PeakBytes        uint64  `json:"peak_bytes"`

	treeCounts
	graphCounts
	Depth   int64 `json:"depth"`
	Crashed []int `json:"crashed"`
}

type graphCounts struct {
	Vertices int64 `json:"vertices"`
	Edges    int64 `json:"edges"`
	Reached  int64 `json:"reached"`
}

// parseOutput skips lines before the JSON, where a login script or mpirun may chat.
func parseOutput(stdout []byte) (output, error) {
	var out output
	start := bytes.Index(append([]byte("\n"), stdout...), []byte("\n{"))
	if start < 0 {
		return out, fmt.Errorf("printed no JSON: %.200q", stdout)
	}
	decoder := json.NewDecoder(bytes.NewReader(stdout[start:]))
	if err := decoder.Decode(&out); err != nil {
		return out, fmt.Errorf("printed bad JSON (%w): %.200q", err, stdout)
	}
	if decoder.Decode(new(output)) == nil {
		return out, errors.New("printed more than one result")
	}
	return out, nil
}

// A checker knows the right answers.
type checker struct {
	workload results.Workload
	// serial holds the first answer of each serial search of the graph.
	serial map[results.Measure]output
	// checksum is that of the first good run of count.
	checksum string
}

// accept checks a program's answer and copies its figures to the run.
func (c *checker) accept(run *results.Run, out output) error {
	run.Seconds, run.Crashed = out.Seconds, out.Crashed
	if run.Measure == results.Start {
		// The job has no timer of its own, and ftrun's report is checked too.
		out.Seconds, out.Value, out.Unit = run.WallSeconds, run.WallSeconds, run.Unit
	}
	if out.Seconds <= 0 {
		return fmt.Errorf("reported a time of %g seconds", out.Seconds)
	}
	var err error
	switch run.Measure {
	case results.Workpool:
		run.Value, err = float64(out.Nodes)/out.Seconds, c.checkTree(out)
	case results.BFS, results.Weighted:
		run.Value, err = float64(out.Edges)/out.Seconds, c.checkGraph(run.Case, out)
	case results.Count:
		run.Value, run.PeakBytes, err = out.Value, out.PeakBytes, c.checkCount(run.Case, out)
	default:
		run.Value, err = out.Value, c.checkKernel(run.Case, out)
		run.AllreduceMicros, run.HopsPerPhase, run.ClockErrorMicros = out.AllreduceMicros, out.TokenHops, out.ClockErrorMicros
		run.BarrierMicros, run.BytesPerPhase = out.BarrierMicros, out.TokenBytes
		if run.Measure == results.Launch {
			run.Value = run.WallSeconds
		}
	}
	if kills := run.Kills + selfKills(run.Case); err == nil && len(out.Crashed) != kills {
		return fmt.Errorf("the program lost %d ranks, and %d were to be killed", len(out.Crashed), kills)
	}
	return err
}

func (c *checker) checkTree(out output) error {
	if want := trees[c.workload.Tree]; out.treeCounts != want.treeCounts || out.Depth != want.depth {
		return fmt.Errorf("counted %d nodes, %d leaves and depth %d, but %s has %d, %d and %d",
			out.Nodes, out.Leaves, out.Depth, c.workload.Tree, want.Nodes, want.Leaves, want.depth)
	}
	return nil
}

func (c *checker) checkGraph(of results.Case, out output) error {
	if out.Edges < 1 || out.Reached < 2 {
		return fmt.Errorf("reached %d vertices over %d edges, which is no search", out.Reached, out.Edges)
	}
	want, known := c.serial[of.Measure]
	if !known && of.Variant == results.Serial {
		c.serial[of.Measure] = out
		return nil
	}
	if !known {
		return errors.New("cannot be checked, since the serial search failed")
	}
	if out.graphCounts != want.graphCounts || out.Depth != want.Depth {
		return fmt.Errorf("found %d vertices, %d edges, %d reached and depth %d, but the serial search found %d, %d, %d and %d",
			out.Vertices, out.Edges, out.Reached, out.Depth, want.Vertices, want.Edges, want.Reached, want.Depth)
	}
	return nil
}

// checkCount makes sure that all variants count the same keys. Each checks its own table.
func (c *checker) checkCount(of results.Case, out output) error {
	if err := c.checkKernel(of, out); err != nil {
		return err
	}
	if out.Keys != c.workload.Keys || out.Updates != c.workload.Updates {
		return fmt.Errorf("made %d updates of %d keys, not %d of %d", out.Updates, out.Keys, c.workload.Updates, c.workload.Keys)
	}
	if c.checksum = cmp.Or(c.checksum, out.Checksum); out.Checksum != c.checksum {
		return fmt.Errorf("has the checksum %q, and an earlier run had %q", out.Checksum, c.checksum)
	}
	return nil
}

func (c *checker) checkKernel(of results.Case, out output) error {
	ownUnit := of.Measure != results.Launch && of.Measure.Collective() == ""
	switch {
	case out.Ranks != of.Ranks:
		return fmt.Errorf("ran as %d ranks", out.Ranks)
	case out.Value <= 0 || ownUnit && out.Unit != of.Measure.Unit():
		return fmt.Errorf("reported %g %s, not a positive number of %s", out.Value, out.Unit, of.Measure.Unit())
	case of.Measure == results.Scatter && out.Tasks != c.workload.Tasks:
		return fmt.Errorf("ran %d tasks of %d", out.Tasks, c.workload.Tasks)
	case of.Measure.InRows() && out.Rows != results.Rows(of.Ranks):
		return fmt.Errorf("ran in %d rows, not %d", out.Rows, results.Rows(of.Ranks))
	case of.Measure.TimesPhases() && out.Handled != out.Phases*out.Chains*out.Hops:
		return fmt.Errorf("handled %d messages in %d phases of %d chains of %d", out.Handled, out.Phases, out.Chains, out.Hops)
	case of.Measure.TimesPhases() && out.BarrierMicros <= 0:
		return fmt.Errorf("reported a barrier of %g us", out.BarrierMicros)
	default:
		return nil
	}
}

// acceptMemory makes a run's value its peak memory over the size of its result.
func acceptMemory(run *results.Run, out output) error {
	if run.PeakBytes == 0 || out.Bytes <= 0 {
		return fmt.Errorf("reported a peak of %d bytes for a result of %d", run.PeakBytes, out.Bytes)
	}
	run.Value = float64(run.PeakBytes) / float64(out.Bytes)
	return nil
}

// jobReport holds the keys that the suite reads from ftrun --report.
type jobReport struct {
	Ranks   int `json:"ranks"`
	Crashes []struct {
		Rank int `json:"rank"`
	} `json:"crashes"`
	Phases       uint64 `json:"phases"`
	Messages     uint64 `json:"messages"`
	TokenHops    uint64 `json:"token_hops"`
	BackupTokens uint64 `json:"backup_tokens"`
	TokenBytes   uint64 `json:"token_bytes"`
	PerRank      []struct {
		PeakBytes uint64 `json:"peak_bytes"`
	} `json:"per_rank"`
}

// acceptReport checks that ftrun saw the same crashes as the program, and copies
// its figures to the run.
func acceptReport(run *results.Run, path string) error {
	var report jobReport
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &report)
	}
	if err != nil {
		return fmt.Errorf("reading ftrun's report: %w", err)
	}
	if report.Ranks != run.Ranks {
		return fmt.Errorf("ftrun reported %d ranks", report.Ranks)
	}
	var crashed []int
	for _, crash := range report.Crashes {
		crashed = append(crashed, crash.Rank)
	}
	slices.Sort(crashed)
	if !slices.Equal(crashed, slices.Sorted(slices.Values(run.Crashed))) {
		return fmt.Errorf("ftrun saw ranks %v crash, and the program %v", crashed, run.Crashed)
	}
	run.Phases, run.Messages = report.Phases, report.Messages
	run.TokenHops, run.BackupTokens, run.TokenBytes = report.TokenHops, report.BackupTokens, report.TokenBytes
	if run.PeakBytes > 0 {
		return nil // The program's own figure leaves out what it needed to check its answer.
	}
	for _, r := range report.PerRank {
		run.PeakBytes = max(run.PeakBytes, r.PeakBytes)
	}
	return nil
}
