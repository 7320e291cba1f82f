// Heat spreads heat over a square plate by Jacobi iteration. The plate is cut into
// strips of rows, which trade their edge rows before each step. Its answer has the
// same bits on any number of ranks, whichever of them crash, and however often the
// job is stopped and run again. The lines marked "recovery" are all that this takes.
//
// The examples are a module of their own. Build and run this one from the root of
// the repository:
//
//	go build -o bin/ ./launcher/ftrun
//	go build -C examples -o ../bin/ ./heat
//	bin/ftrun -np 8 --kill 2,3@100ms bin/heat --dir saves
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint" // recovery
)

func main() {
	rank.Main(func(w *rank.World) error { return heat(w, os.Args[1:]) })
}

// heat is what each rank runs. It parses the arguments here and not in main, so
// that a mistake is printed once and not by every rank.
func heat(w *rank.World, args []string) error {
	o, help, err := parseOptions(args)
	if help != "" || err != nil {
		w.SetResult(help)
		return rank.WithExitCode(err, 2)
	}
	p := newPlate(o.size)
	job := checkpoint.Job[strip]{Blocks: p.strips, Init: p.newStrip, Every: o.every, Steps: o.steps} // recovery
	job.Dir, job.Name, job.Params = o.dir, "heat", fmt.Sprint("size ", o.size)                       // recovery
	return checkpoint.Run(w, job, func(s *state) error {                                             // recovery
		for s.Step() < o.steps {
			if err := p.step(w, s); err != nil {
				return err
			}
		}
		total, err := p.measure(w, s)
		// Any one rank might die before it prints, so all of them give the answer.
		w.SetResult(o.format(total, s.FirstStep()))
		return err
	})
}

type options struct {
	size, steps, every int
	dir                string
	json               bool
}

func parseOptions(args []string) (o options, help string, err error) {
	const maxSize = 1 << 15 // so that a strip can be sent
	flags := flag.NewFlagSet("heat", flag.ContinueOnError)
	flags.IntVar(&o.size, "size", 512, "cells along each side of the plate")
	flags.IntVar(&o.steps, "steps", 2000, "steps to end at")
	flags.IntVar(&o.every, "every", 100, "steps between saves")                   // recovery
	flags.StringVar(&o.dir, "dir", "", "directory to save in, and to go on from") // recovery
	flags.BoolVar(&o.json, "json", false, "print the answer as JSON")
	var usage strings.Builder
	flags.SetOutput(&usage)
	switch err = flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return o, usage.String(), nil
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case o.size < 1 || o.size > maxSize:
		err = fmt.Errorf("--size must be from 1 to %d, not %d", maxSize, o.size)
	case o.steps < 1 || o.every < 1:
		err = errors.New("--steps and --every must be at least 1")
	}
	return o, "", err
}

func (o options) format(t totals, firstStep int) string {
	checksum, mean := fmt.Sprintf("%016x", t.checksum), t.heat.Float64()/float64(o.size*o.size)
	if !o.json {
		return fmt.Sprintf("steps %d to %d: mean temperature %v, checksum %s", firstStep, o.steps, mean, checksum)
	}
	text, _ := json.Marshal(struct { // Numbers and strings cannot fail.
		Size      int     `json:"size"`
		Steps     int     `json:"steps"`
		FirstStep int     `json:"first_step"`
		Mean      float64 `json:"mean"`
		Checksum  string  `json:"checksum"`
	}{o.size, o.steps, firstStep, mean, checksum})
	return string(text)
}
