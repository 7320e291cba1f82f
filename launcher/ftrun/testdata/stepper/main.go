// Stepper takes steps until the file "go" exists. It saves in the job's directory only when it is
// made to, and notes each step that it takes, with the number of ranks, in the file "steps".
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

const blocks = 8

func main() {
	rank.Main(func(w *rank.World) error {
		job := checkpoint.Job[int]{
			Name: "stepper", Blocks: blocks, Every: checkpoint.OnDemand, Dir: filepath.Join(os.Getenv("FTRUN_JOB_DIR"), "saves"),
			Init: func(int) (int, error) { return 0, nil },
		}
		return checkpoint.Run(w, job, func(s *checkpoint.State[int]) error {
			for {
				if done, err := step(w, s); done || err != nil {
					return err
				}
			}
		})
	})
}

func step(w *rank.World, s *checkpoint.State[int]) (done bool, err error) {
	type tally struct{ counted, ends int }
	var own tally
	for _, count := range s.Blocks() {
		own.counted += *count
		*count++
	}
	if _, err := os.Stat("go"); err == nil {
		own.ends++
	}
	all, err := rank.Allreduce(w, own, func(a, b tally) tally { return tally{a.counted + b.counted, a.ends + b.ends} })
	if err != nil || all.ends > 0 {
		w.SetResult(fmt.Sprint("every block has had every step: ", all.counted == blocks*s.Step()))
		return true, err
	}
	if s.Block(0) != nil {
		notes, err := os.OpenFile("steps", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
		if err != nil {
			return true, err
		}
		fmt.Fprintln(notes, s.Step(), "on", len(w.Alive()))
		_ = notes.Close()
	}
	time.Sleep(10 * time.Millisecond)
	return false, s.EndStep()
}
