package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/graphfile"
	"github.com/ftrun/ftrun/apps/bfs/internal/job"
	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
	"github.com/ftrun/ftrun/rank"
)

// settings is what the command line asks for.
type settings struct {
	job.Options
	// help is the text to print instead of searching.
	help string
	// graph is empty for a generated graph.
	graph string
	scale uint
	seed  uint64
	file  graphfile.Options
	json  bool
}

func usageError(cause error) error {
	return rank.WithExitCode(fmt.Errorf("%w (see bfs --help)", cause), 2)
}

func parseFlags(args []string) (settings, error) {
	var s settings
	var help strings.Builder
	app := &cli.App{
		Name:      "bfs",
		Usage:     "breadth-first search that survives crashes",
		UsageText: "ftrun [-n RANKS] bfs (--graph FILE | --scale S) [options]",
		// Numbers are taken as strings, since the package reads 010 as octal.
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "graph", Destination: &s.graph, Usage: "search `FILE`: an edge list, adjacency lines, METIS, Matrix Market, DIMACS, Pajek, UCINET or TNTP, gzipped or not"},
			&cli.StringFlag{Name: "scale", Usage: "search a Graph500 Kronecker graph of 2^`S` vertices"},
			&cli.StringFlag{Name: "seed", Value: "1", DefaultText: "1", Usage: "generate the graph of --scale from seed `N`"},
			&cli.StringFlag{Name: "source", DefaultText: "the lowest with an edge to another", Usage: "start from vertex `V`"},
			&cli.StringFlag{Name: "format", DefaultText: "what the file shows", Usage: "read the file as `F`: " + graphfile.FormatNames},
			&cli.StringFlag{Name: "columns", DefaultText: "what the header shows", Usage: "take edges from columns `FROM,TO[,WEIGHT]`, by name or by number from 1"},
			switchFlag("directed", &s.Directed, "follow each edge one way only"),
			switchFlag("undirected", &s.Undirected, "follow each edge both ways"),
			&cli.StringFlag{Name: "output", Destination: &s.Output, Usage: `write "vertex distance" for each reached vertex to ` + "`FILE`"},
			switchFlag("weighted", &s.file.Weighted, "add up the edges' weights instead of counting the edges"),
			switchFlag("parents", &s.Parents, "add each vertex's parent in a tree of shortest paths to --output"),
			switchFlag("validate", &s.Validate, "check the distances against the edges"),
			switchFlag("serial", &s.Serial, "search with a plain queue or heap in one process, as a baseline"),
			switchFlag("json", &s.json, "print the result as JSON"),
		},
		Action:          s.complete,
		Writer:          &help,
		HideHelpCommand: true,
		OnUsageError:    func(_ *cli.Context, err error, _ bool) error { return err },
		ExitErrHandler:  func(*cli.Context, error) {},
	}
	if err := app.Run(append([]string{app.Name}, args...)); err != nil {
		return s, usageError(err)
	}
	s.help = help.String()
	return s, nil
}

func switchFlag(name string, value *bool, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Destination: value, Usage: usage, DisableDefaultText: true}
}

// complete checks the flags, and reads those that hold numbers.
func (s *settings) complete(c *cli.Context) error {
	switch {
	case c.Args().Present():
		return fmt.Errorf("unexpected argument %q: name a file with --graph", c.Args().First())
	case c.IsSet("graph") && c.IsSet("scale"):
		return errors.New("give --graph or --scale, not both")
	case !c.IsSet("graph") && !c.IsSet("scale"):
		return errors.New("give --graph FILE or --scale S")
	case c.IsSet("graph") && c.IsSet("seed"):
		return errors.New("--seed goes with --scale, not with --graph")
	case c.IsSet("graph") && s.graph == "":
		return errors.New("--graph needs the name of a file")
	case c.IsSet("output") && (s.Output == "" || s.Output == "-"):
		return errors.New("--output needs the name of a file")
	case !c.IsSet("graph") && (c.IsSet("format") || c.IsSet("columns")):
		return errors.New("--format and --columns go with --graph, not with --scale")
	case s.Directed && s.Undirected:
		return errors.New("give --directed or --undirected, not both")
	case s.Parents && s.Output == "":
		return errors.New("--parents adds a column to a file: name it with --output")
	case sameFile(s.graph, s.Output):
		return fmt.Errorf("--output %s would replace the graph", s.Output)
	}
	s.file.Format, s.file.Directed, s.file.Undirected = graphfile.Format(strings.ToLower(c.String("format"))), s.Directed, s.Undirected
	if c.IsSet("columns") {
		for column := range strings.SplitSeq(c.String("columns"), ",") {
			s.file.Columns = append(s.file.Columns, strings.TrimSpace(column))
		}
	}
	if err := s.file.Check(); err != nil {
		return err
	}
	if c.IsSet("source") {
		source, err := number(c, "source", graph.MaxLabel)
		if err != nil {
			return err
		}
		s.Source = &source
	}
	if !c.IsSet("scale") {
		return nil
	}
	scale, err := number(c, "scale", kronecker.MaxScale)
	if err != nil {
		return err
	}
	s.scale = uint(scale)
	s.seed, err = number(c, "seed", math.MaxUint64)
	return err
}

func number(c *cli.Context, flag string, most uint64) (uint64, error) {
	n, err := strconv.ParseUint(c.String(flag), 10, 64)
	if err != nil || n > most {
		return 0, fmt.Errorf("--%s needs a whole number from 0 to %d, not %q", flag, most, c.String(flag))
	}
	return n, nil
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}
