// Command bfs finds the distance from one vertex of a graph to all the others,
// on any number of ranks, and finishes with the exact answer when ranks crash.
//
//	ftrun -n 16 bfs --scale 20 --validate
//	ftrun -n 4 bfs --graph roads.gr.gz --source 1 --output distances.txt
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"time"

	"github.com/ftrun/ftrun/apps/bfs/internal/graphfile"
	"github.com/ftrun/ftrun/apps/bfs/internal/job"
	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
	"github.com/ftrun/ftrun/rank"
)

func main() { rank.Main(run) }

func run(w *rank.World) error {
	s, err := parseFlags(os.Args[1:])
	if err != nil {
		return err
	}
	if s.help != "" {
		w.SetResult(s.help)
		return nil
	}
	if s.Serial && w.Size() > 1 {
		return usageError(fmt.Errorf("--serial runs in one process, but the job has %d ranks", w.Size()))
	}
	if s.graph == "" {
		generated := kronecker.New(s.scale, s.seed)
		generated.Weighted, s.Input = s.file.Weighted, generated
	} else {
		file, err := graphfile.Open(s.graph, s.file)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		s.Input = file
	}
	s.Progress = func(stage job.Stage, done uint64) { w.Progress(int64(done), string(stage)) }
	progress := ticker{out: os.Stderr, last: time.Now()}
	s.Reading = func(stage job.Stage, done float64) {
		if w.Rank() == w.Alive()[0] {
			progress.tell(time.Now(), stage, done)
		}
	}
	result, err := job.Run(w, s.Options)
	if err != nil {
		return err
	}
	if w.Rank() == w.Alive()[0] {
		for _, note := range result.Notes {
			fmt.Fprintln(os.Stderr, "bfs:", note)
		}
	}
	if !s.json {
		w.SetResult(asText(result))
		return nil
	}
	text, err := json.Marshal(result)
	w.SetResult(string(text) + "\n")
	return err
}
