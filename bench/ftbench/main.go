// Ftbench measures ftrun: micro-benchmarks that run as jobs, and a suite that runs
// them and the example programs side by side with their baselines.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/bench/internal/testhosts"
	"github.com/ftrun/ftrun/rank"
)

const examples = `The benchmarks run as jobs, and the suite starts its own:

   ftrun -np 2 ftbench pingpong --bytes 1048576
   ftrun -np 64 --detector fs ftbench detect --json
   ftbench suite
   ftbench suite --only scatter --ranks 16,64 --repeats 3`

func main() {
	testhosts.Main()
	if os.Getenv("FTRUN_SIZE") != "" {
		rank.Main(runRank)
	}
	err := newApp(os.Stdout, nil).Run(os.Args)
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "ftbench:", err)
	if status, ok := errors.AsType[statusError](err); ok {
		os.Exit(status.status)
	}
	os.Exit(1)
}

// runRank parses the command line inside the job, so that help, a usage error and
// a result all appear once.
func runRank(w *rank.World) error {
	var out strings.Builder
	if err := newApp(&out, w).Run(os.Args); err != nil {
		return err
	}
	w.SetResult(out.String())
	return nil
}

// newApp returns the command line of one rank, or with a nil world that of a
// process which ftrun did not start.
func newApp(out io.Writer, w *rank.World) *cli.App {
	app := &cli.App{
		Name: "ftbench", HelpName: "ftbench", Usage: "measure ftrun, and compare it with Open MPI",
		UsageText: "ftbench command [flags]", Description: examples,
		Writer: out, DisableSliceFlagSeparator: true, OnUsageError: onUsageError,
		// By default, an error with an exit code would exit inside Run.
		ExitErrHandler: func(*cli.Context, error) {},
		Flags:          []cli.Flag{jsonFlag()},
		Commands:       append(benchmarkCommands(w), suiteCommand(), encryptionCommand(), renderCommand()),
	}
	var names []string
	for _, command := range app.Commands {
		names = append(names, command.Name)
		command.OnUsageError, command.HideHelpCommand = onUsageError, true
		if !command.Args {
			command.Before = refuseArguments
		}
		if w != nil && command.Category == categorySuite {
			command.Action = func(*cli.Context) error {
				return usagef("run \"ftbench %s\" by itself, not under ftrun", command.Name)
			}
		}
	}
	app.Action = func(c *cli.Context) error {
		if c.Args().Present() {
			return usagef("unknown command %q: choose one of %s", c.Args().First(), strings.Join(names, ", "))
		}
		return usagef("choose a command: %s (see ftbench --help)", strings.Join(names, ", "))
	}
	return app
}

// A statusError ends the program, or the job, with its own exit status.
type statusError struct {
	error
	status int
}

func (e statusError) ExitCode() int { return e.status }

func usagef(format string, args ...any) error {
	return statusError{fmt.Errorf(format, args...), 2}
}

func onUsageError(c *cli.Context, err error, _ bool) error {
	return usagef("%w (see %s --help)", err, c.Command.HelpName)
}

func refuseArguments(c *cli.Context) error {
	if c.Args().Present() {
		return usagef("%s takes only flags, not %q", c.Command.Name, c.Args().First())
	}
	return nil
}
