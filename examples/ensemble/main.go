// Ensemble solves independent problems, each on a team of two ranks. Member m is Poisson's
// equation on a line with the source m+1, and its answer is the number of Jacobi sweeps that it
// needs. A team that loses a rank starts its present member again, and the other teams do not
// notice. The members of a team that is lost whole are dealt again at the end. The lines marked
// "teams" and "recovery" are all that this takes.
//
// The examples are a module of their own. Build and run this one from the root of
// the repository:
//
//	go build -o bin/ ./launcher/ftrun
//	go build -C examples -o ../bin/ ./ensemble
//	bin/ftrun -np 6 --kill 1@50ms bin/ensemble --verbose
package main

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ftrun/ftrun/rank"
)

func main() {
	rank.Main(func(w *rank.World) error {
		// Parsing here, and not before Main, has a mistake printed once and not by every rank.
		e, help, err := parseEnsemble(os.Args[1:])
		if help != "" || err != nil {
			w.SetResult(help)
			return rank.WithExitCode(err, 2)
		}
		return e.run(w)
	})
}

type ensemble struct {
	members, points int
	// solved is told of each member, on one rank of its team.
	solved func(member int)
}

func (e ensemble) run(w *rank.World) error {
	sweeps := map[int]int{}
	for len(sweeps) < e.members { // recovery
		mine, teams := slices.Index(w.Alive(), w.Rank())/2, (len(w.Alive())+1)/2 // teams
		found, err := rank.Teams(w, mine, 0, e.share(mine, teams, sweeps))       // teams
		if err != nil && !rank.IsCrash(err) {                                    // recovery
			return err
		}
		for _, ofTeam := range found {
			maps.Copy(sweeps, ofTeam)
		}
	} // recovery
	w.SetResult(fmt.Sprint("sweeps ", sweeps))
	return nil
}

// share returns a function that solves every so many members, unless their sweeps are known.
func (e ensemble) share(first, stride int, known map[int]int) func(*rank.World) (map[int]int, error) {
	return func(w *rank.World) (sweeps map[int]int, err error) {
		sweeps = maps.Clone(known)
		for m := first; m < e.members && err == nil; m += stride {
			for sweeps[m] == 0 && (err == nil || rank.IsCrash(err)) { // recovery
				sweeps[m], err = e.solve(w, m)
			} // recovery
		}
		return sweeps, err
	}
}

// An edge is what a rank tells the others after a sweep.
type edge struct{ first, last, change float64 }

// solve returns the number of sweeps that a member needs.
func (e ensemble) solve(w *rank.World, member int) (int, error) {
	const tolerance = 1e-7
	alive := w.Alive()
	place := slices.Index(alive, w.Rank())
	n := (place+1)*e.points/len(alive) - place*e.points/len(alive)
	u, next, h := make([]float64, n+2), make([]float64, n+2), 1/float64(e.points+1)
	for sweep := 1; ; sweep++ {
		change := 0.0
		for i := 1; i <= n; i++ {
			next[i] = (u[i-1] + u[i+1] + h*h*float64(member+1)) / 2
			change = max(change, math.Abs(next[i]-u[i]))
		}
		u, next = next, u
		edges, err := rank.Allgather(w, edge{u[1], u[n], change})
		if err != nil {
			return 0, err
		}
		if place > 0 {
			u[0] = edges[alive[place-1]].last
		}
		if place+1 < len(alive) {
			u[n+1] = edges[alive[place+1]].first
		}
		if !slices.ContainsFunc(edges, func(other edge) bool { return other.change >= tolerance }) {
			if place == 0 {
				e.solved(member)
			}
			return sweep, nil
		}
	}
}

func parseEnsemble(args []string) (e ensemble, help string, err error) {
	flags := flag.NewFlagSet("ensemble", flag.ContinueOnError)
	flags.IntVar(&e.members, "members", 6, "problems to solve")
	flags.IntVar(&e.points, "points", 40, "points on the line")
	verbose := flags.Bool("verbose", false, "say when each member is solved")
	var usage strings.Builder
	flags.SetOutput(&usage)
	switch err = flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return e, usage.String(), nil
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case e.members < 1 || e.points < 2:
		err = errors.New("--members must be at least 1, and --points at least 2")
	}
	began := time.Now()
	e.solved = func(member int) {
		if *verbose {
			fmt.Fprintf(os.Stderr, "member %d is solved after %.3f s\n", member, time.Since(began).Seconds())
		}
	}
	return e, "", err
}
