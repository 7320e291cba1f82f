package job

import (
	"encoding/json"
	"os"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/apps/bfs/internal/graphfile"
	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
	"github.com/ftrun/ftrun/apps/bfs/internal/search"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
)

// playArgument makes the test binary a rank that plays the script in its next
// argument.
const playArgument = "play"

func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == playArgument {
		rank.Main(play)
	}
	testjob.Main(m)
}

// A script is a job with mishaps. They strike from the progress callback, which
// puts them in the middle of their stage however the ranks are scheduled.
type script struct {
	Graph    string
	Scale    uint
	Weighted bool
	Options  struct {
		Undirected bool
		Source     uint64
		Output     string
	}
	Kills []kill
	// Tamper replaces distances, by label, between the search and its validation.
	Tamper map[uint64]search.Distance
	// Rewrite becomes the content of Graph before it is validated.
	Rewrite string
}

// A kill ends each of Ranks once it has counted to Done in Stage, after Lost
// ranks have crashed.
type kill struct {
	Ranks []int
	Stage Stage
	Done  uint64
	Lost  int
}

func play(w *rank.World) error {
	var s script
	if err := json.Unmarshal([]byte(os.Args[2]), &s); err != nil {
		return err
	}
	generated := kronecker.New(s.Scale, 1)
	generated.Weighted = s.Weighted
	options := Options{
		Input: generated, Validate: true, Parents: s.Weighted,
		Undirected: s.Options.Undirected, Source: &s.Options.Source, Output: s.Options.Output,
	}
	if s.Graph != "" {
		var err error
		if options.Input, err = graphfile.Open(s.Graph, graphfile.Options{Weighted: s.Weighted}); err != nil {
			return err
		}
	}
	j := newJob(w, options)
	j.Progress = func(stage Stage, done uint64) { s.strike(j, stage, done) }
	result, err := j.run()
	if err != nil {
		return err
	}
	text, err := json.Marshal(result)
	w.SetResult(string(text))
	return err
}

func (s script) strike(j *job, stage Stage, done uint64) {
	for _, k := range s.Kills {
		if k.Stage == stage && done >= k.Done && len(j.w.Lost()) >= k.Lost && slices.Contains(k.Ranks, j.w.Rank()) {
			j.w.Flush() // So that the survivors get some of what it did.
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		}
	}
	if stage != Validating || done > 0 {
		return
	}
	for label, distance := range s.Tamper {
		if slot, known := j.part.Find(label); known {
			j.search.Set(slot, distance)
		}
	}
	if s.Rewrite != "" {
		if err := os.WriteFile(s.Graph, []byte(s.Rewrite), 0o600); err != nil {
			panic(err)
		}
	}
}

func (s script) run(t *testing.T, ranks int) testjob.Result {
	t.Helper()
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	text, err := json.Marshal(s)
	if err != nil {
		t.Fatal(err)
	}
	return testjob.Ftrun(t, "-n", strconv.Itoa(ranks), program, playArgument, string(text))
}
