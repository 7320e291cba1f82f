package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/bench/internal/suite"
)

const (
	categorySuite = "By itself"
	categoryHosts = "Passed on to ftrun"
	// statusInterrupted is what a shell reports after Ctrl-C.
	statusInterrupted = 130
	maxRanks          = 16384
)

// hostFlags are ftrun's, under the same names. ftrun judges their values.
var hostFlags = []struct{ names, usage string }{
	{"host H", "run on this `LIST` of hosts"},
	{"hostfile f machinefile", "run on the hosts in `FILE`"},
	{"ppn", "put `N` ranks on each host"},
	{"map-by", "place ranks by `POLICY`: slot or node"},
	{"ssh", "reach hosts with `COMMAND`"},
	{"net", "connect ranks over `NETWORK`, a CIDR or an interface"},
	{"wdir", "start ranks in `DIR`"},
	{"hang-timeout", "kill a rank that is silent for `D`"},
	{"x", "give ranks the variable `NAME[=VALUE]`"},
}

// passed collects the values of a flag that goes on to ftrun.
type passed struct {
	name   string
	values []string
}

// echo is what the parser sets a flag's other names to. No argument can hold it.
const echo = "\x00"

func (p *passed) Serialize() string { return echo }

func (p *passed) String() string { return "" }

func (p *passed) Set(text string) error {
	if text != echo {
		p.values = append(p.values, text)
	}
	return nil
}

// suiteFlags receives the flags that need parsing.
type suiteFlags struct {
	only                  list[string]
	variants              list[results.Variant]
	ranks                 list[int]
	repeats, scale, tasks count
	keys, updates         count
	timeout, budget       duration
	hosts                 []*passed
}

func suiteCommand() *cli.Command {
	var parts []string
	for _, m := range results.Measures {
		parts = append(parts, string(m))
	}
	parts = append(parts, suite.Parts...)
	f := &suiteFlags{
		only: list[string]{parse: oneOf(parts)}, variants: list[results.Variant]{parse: oneOf(results.Variants)},
		ranks: list[int]{parse: func(text string) (int, error) {
			ranks := count{0, 1, maxRanks}
			err := ranks.Set(text)
			return ranks.value, err
		}},
		repeats: count{0, 1, 1000}, scale: count{0, 4, 32}, tasks: count{0, 1, maxCount},
		keys: count{0, 1, maxKeys}, updates: count{0, 1, maxCount},
		timeout: duration{5 * time.Minute}, budget: duration{15 * time.Minute},
	}
	flags := []cli.Flag{
		&cli.StringFlag{Name: "out", Usage: "write results, report and plots to `DIR`", DefaultText: "ftbench-DATE-TIME"},
		&cli.BoolFlag{Name: "quick", Usage: "run each case once and small, to check results and not times", DisableDefaultText: true},
		&cli.GenericFlag{Name: "only", Value: &f.only, Usage: "run only this `LIST` of " + join(parts)},
		&cli.GenericFlag{Name: "variants", Value: &f.variants, Usage: "run only this `LIST` of " + join(results.Variants)},
		&cli.GenericFlag{Name: "ranks", Value: &f.ranks, Usage: "use this `LIST` of rank counts, except between a pair of ranks"},
		f.repeats.flag("repeats", "run each case `N` times", "up to 8, and ft over fs until it settles, by --budget"),
		&cli.StringFlag{Name: "tree", Usage: "workpool searches the UTS tree `NAME`", DefaultText: results.Standard.Tree},
		f.scale.flag("scale", "bfs searches a graph of scale `S`", fmt.Sprint(results.Standard.Scale)),
		f.tasks.flag("tasks", "scatter runs `T` tasks", fmt.Sprint(results.Standard.Tasks)),
		f.keys.flag("keys", "count draws from `K` keys", fmt.Sprint(results.Standard.Keys)),
		f.updates.flag("updates", "count makes `N` increments", defaultUpdatesText),
		&cli.GenericFlag{Name: "timeout", Value: &f.timeout, Usage: "fail a run that takes longer than `D`"},
		&cli.GenericFlag{Name: "budget", Value: &f.budget, Usage: "make fewer repeats so as to end within about `D`, unless --repeats is given"},
		&cli.StringFlag{Name: "mpirun", Usage: "compare with the Open MPI that `PROGRAM` belongs to; ULFM needs version 5", DefaultText: "mpirun on PATH"},
		&cli.StringFlag{Name: "mpi-flags", Usage: "give mpirun these `WORDS` instead of keeping it on loopback"},
		&cli.StringFlag{Name: "python", Usage: "measure the ftrun package of the interpreter `PROGRAM`, beside its mpi4py", DefaultText: "python3 on PATH"},
		jsonFlag(),
	}
	for _, flag := range hostFlags {
		names := strings.Fields(flag.names)
		p := &passed{name: names[0]}
		f.hosts = append(f.hosts, p)
		flags = append(flags, &cli.GenericFlag{Name: names[0], Aliases: names[1:], Value: p, Usage: flag.usage, Category: categoryHosts})
	}
	return &cli.Command{
		Name: "suite", Category: categorySuite, Flags: flags,
		Usage: "run them all, with workpool, bfs, crashes, the bindings and the baselines",
		Action: func(c *cli.Context) error {
			options, err := f.options(c)
			if err != nil {
				return err
			}
			return runSuite(c, options)
		},
	}
}

func (f *suiteFlags) options(c *cli.Context) (suite.Options, error) {
	o := suite.Options{
		Selection: suite.Selection{
			Only: f.only.values, Variants: f.variants.values, Ranks: f.ranks.values, Repeats: f.repeats.value, Quick: c.Bool("quick"),
			Seed: rand.Uint64(),
		},
		Command: slices.Concat([]string{"ftbench"}, os.Args[1:]),
		Dir:     cmp.Or(c.String("out"), time.Now().Format("ftbench-20060102-150405")),
		Timeout: f.timeout.Duration, Budget: f.budget.Duration, MPIFlags: strings.Fields(c.String("mpi-flags")), Progress: os.Stderr,
		Mpirun: c.String("mpirun"), Python: c.String("python"),
	}
	usual := results.Standard
	if o.Quick {
		usual = suite.QuickWorkload
	}
	tree, err := oneOf(suite.Trees())(cmp.Or(c.String("tree"), usual.Tree))
	if err != nil {
		return o, usagef("--tree: %w", err)
	}
	keys := cmp.Or(f.keys.value, usual.Keys)
	o.Workload = results.Workload{
		Tree: tree, Scale: cmp.Or(f.scale.value, usual.Scale), Tasks: cmp.Or(f.tasks.value, usual.Tasks),
		Keys: keys, Updates: cmp.Or(f.updates.value, defaultUpdates(usual, keys)),
	}
	for _, p := range f.hosts {
		for _, value := range p.values {
			o.FtrunFlags = append(o.FtrunFlags, "--"+p.name, value)
			o.Cluster = o.Cluster || p.name == "host" || p.name == "hostfile"
		}
	}
	o.Self, err = os.Executable()
	return o, err
}

func runSuite(c *cli.Context, options suite.Options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	file, err := suite.Run(ctx, options)
	stop()
	if errors.Is(err, suite.ErrInterrupted) {
		return statusError{err, statusInterrupted}
	} else if err != nil {
		return err
	}
	if err := render(c, file, options.Dir); err != nil {
		return err
	}
	saved := filepath.Join(options.Dir, suite.ResultsName)
	if !file.Complete {
		return statusError{fmt.Errorf("interrupted; the runs so far are in %s", saved), statusInterrupted}
	}
	if failed := len(file.Failed()); failed > 0 {
		return fmt.Errorf("%d of %d runs failed; all are in %s", failed, len(file.Runs), saved)
	}
	fmt.Fprintln(os.Stderr, "ftbench: the runs are in", saved)
	return nil
}
