// Cg is the CG kernel of the NAS Parallel Benchmarks. It estimates an eigenvalue of a random
// sparse matrix by inverse iteration, and solves each linear system by conjugate gradients.
// The survivors form a grid, whose rows and columns are groups. After a crash they form a new
// one, and repeat one iteration. The lines marked "recovery" are all that this takes.
//
// The examples are a module of their own. Build and run this one from the root of
// the repository:
//
//	go build -o bin/ ./launcher/ftrun
//	go build -C examples -o ../bin/ ./cg
//	bin/ftrun -np 9 --kill 2,3@500ms bin/cg --class A
package main

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint" // recovery
)

// A class is one of the benchmark's problems, with its published answer.
type class struct {
	order, nonzeros int
	shift, zeta     float64
}

var classes = map[string]class{
	"S": {1400, 7, 10, 8.5971775078648},
	"W": {7000, 8, 12, 10.362595087124},
	"A": {14000, 11, 20, 17.130235054029},
}

const (
	iterations = 15
	tolerance  = 1e-10
)

// An estimate is all that one iteration hands to the next.
type estimate struct {
	x    []float64
	zeta float64
}

func main() {
	rank.Main(func(w *rank.World) error { return cg(w, os.Args[1:]) })
}

// cg is what each rank runs. It parses the arguments here and not in main, so that a
// mistake is printed once and not by every rank.
func cg(w *rank.World, args []string) error {
	c, help, err := parseClass(args)
	if help != "" || err != nil {
		w.SetResult(help)
		return rank.WithExitCode(err, 2)
	}
	e := estimate{x: slices.Repeat([]float64{1}, c.order)}
	job := checkpoint.Job[struct{}]{Blocks: 1, Every: 1, Shared: checkpoint.Var(&e)} // recovery
	return checkpoint.Run(w, job, func(s *checkpoint.State[struct{}]) error {        // recovery
		g, err := newGrid(w, c)
		for err == nil && s.Step() < iterations { // recovery
			if e, err = g.improve(e.x, c.shift); err == nil {
				err = s.EndStep() // recovery
			}
		}
		if err != nil {
			return err
		}
		if !(math.Abs(e.zeta-c.zeta) <= tolerance) {
			return fmt.Errorf("ζ is %.12f, and the published value is %v", e.zeta, c.zeta)
		}
		w.SetResult(fmt.Sprintf("ζ = %.12f", e.zeta))
		return nil
	}) // recovery
}

func parseClass(args []string) (c class, help string, err error) {
	flags := flag.NewFlagSet("cg", flag.ContinueOnError)
	name := flags.String("class", "S", "the size of the problem: S, W or A")
	var usage strings.Builder
	flags.SetOutput(&usage)
	err = flags.Parse(args)
	c, known := classes[strings.ToUpper(*name)]
	switch {
	case errors.Is(err, flag.ErrHelp):
		return c, usage.String(), nil
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case !known:
		err = fmt.Errorf("--class must be S, W or A, not %q", *name)
	}
	return c, "", err
}
